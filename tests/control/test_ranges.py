import json
from dataclasses import replace

import numpy as np
import pytest

from ukemi_control.controllers import Gait
from ukemi_control.controllers.ranged_gait import RangedGait
from ukemi_control.live.pilot import Pilot
from ukemi_control.live.tuning import default_tuning, with_gains, with_policy
from ukemi_control.policy import load_policy, parse_policy
from ukemi_control.representations.ranges import Range
from ukemi_core.errors import InputError
from ukemi_core.types import Observation

CURVES = Range(parameter="speed", lowest=0.06, highest=0.14, points={"period": (0.7, 0.4), "steer": (0.2, 0.4)})


@pytest.fixture
def ranged(walk_policy):
    return walk_policy.model_copy(update={"parameters": {"speed": 0.1}, "range": CURVES})


def upright(time):
    still = np.zeros((1, 16))
    joints = {"position": still, "velocity": still, "load": still, "age": still, "stale": still > 0}
    seen = Observation(time=time, **joints, angular_velocity_in_torso=np.zeros((1, 3)))
    return replace(seen, orientation_torso_in_world=np.array([[1.0, 0, 0, 0]]))


def test_parameters_follow_what_is_wanted(ranged, bioloid):
    assert [ranged.at(speed).value("period") for speed in (0.06, 0.1, 0.14)] == pytest.approx([0.7, 0.55, 0.4])
    batch = ranged.build(bioloid, 2, {"speed": np.array([0.06, 0.14])})
    assert batch.values["period"] == pytest.approx([0.7, 0.4])
    cubic = Range(parameter="speed", lowest=0, highest=2, points={"lift": (0, 8, 0, 0)})
    assert (cubic.kind, cubic.at(1.0)["lift"]) == ("cubic", 3)
    with pytest.raises(InputError, match=r"covers a speed from 0\.06 to 0\.14, not 0\.2"):
        ranged.at(0.2)


def test_a_range_survives_its_file_and_its_absence_leaves_no_trace(ranged, walk_policy, bioloid, tmp_path):
    ranged.save(tmp_path / "policy.json")
    assert load_policy(tmp_path / "policy.json", bioloid) == ranged
    assert "range" not in json.loads(walk_policy.model_dump_json())


def test_a_changed_gain_shifts_its_curve(ranged):
    changed = ranged.with_parameters({"steer": 0.4})
    assert changed.range.points["steer"] == pytest.approx((0.3, 0.5))
    assert changed.range.points["period"] == pytest.approx(CURVES.points["period"])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("points", {"period": [0.5, 0.6, 0.7]}, "two values for every parameter, or four"),
        ("points", {}, "two values for every parameter, or four"),
        ("points", {"period": [0.5, 5.0]}, "period is 5; it must lie"),
        ("points", {"pace": [0.5, 0.6]}, "pace"),
        ("points", {"speed": [0.1, 0.1]}, "cannot depend on itself"),
        ("parameter", "turn", "parameters must give turn"),
        ("lowest", 0.2, "less than highest"),
        ("lowest", 0.12, "covers a speed from 0.12"),
    ],
)
def test_a_bad_range_is_refused_with_its_cause(ranged, bioloid, key, value, message):
    content = ranged.model_dump(mode="json")
    content["range"][key] = value
    with pytest.raises(InputError, match=message):
        parse_policy(json.dumps(content), "policy.json").build(bioloid)


def test_driven_at_one_speed_the_gait_is_the_one_that_trials_run(ranged, bioloid):
    live = RangedGait(bioloid, ranged.batch_values(Gait.parameters, 1), CURVES, 0.13)
    tried = ranged.at(0.13).build(bioloid)
    for gait in (live, tried):
        gait.reset(upright(0.0))
    live.set_velocity(0.13, 0.0)
    for time in np.arange(60) * 0.02:
        assert live.step(upright(time)).position == pytest.approx(tried.step(upright(time)).position, abs=1e-9)


def test_a_new_velocity_changes_the_cadence_without_a_jump(ranged, bioloid):
    tuning = with_gains(with_policy(default_tuning(bioloid), ranged), {"gait.roll_gain": 0.0})
    pilot, goals = Pilot(bioloid, tuning, bioloid.pose("stand"), timeout=0.5), []
    pilot.reset(upright(0.0))
    for tick in range(1500):
        pilot.drive(0.05 if tick < 1000 else 0.2, 0.0)
        goals.append(pilot.step(upright(tick * 0.02)).position[0])
    sway = np.array(goals)[:, bioloid.indices(["l_hip_roll"])[0]]
    periods = [
        1 / np.fft.rfftfreq(400, 0.02)[1 + abs(np.fft.rfft(part))[1:].argmax()]
        for part in (sway[600:1000], sway[1100:])
    ]
    assert periods == pytest.approx([0.7, 0.4], rel=0.05)
    assert abs(np.diff(sway[995:1100])).max() < 1.05 * abs(np.diff(sway[1100:])).max()
