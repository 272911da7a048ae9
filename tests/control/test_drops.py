import json
import math
from pathlib import Path

import numpy as np
import pytest

from benchmarks.landing.drops import Case, scenario_of
from benchmarks.pushes import run_pushed
from ukemi_control.deploy import record_trial
from ukemi_control.falling.flight import FLIGHT, landing_side
from ukemi_control.falling.guard import FALLING, Guard
from ukemi_control.falling.library import read_library
from ukemi_control.guarding import guard_policy, guarded, library_of
from ukemi_core.errors import InputError
from ukemi_core.trial import Header, Recorder, load_trial
from ukemi_core.types import Observation
from ukemi_sim.bias import learn
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.falling.estimate import estimate_impact


@pytest.fixture(scope="module")
def library(bioloid):
    return library_of(bioloid)


def events_of(bioloid, library, weights):
    """Return when a guard tells of what, if an upright robot's accelerometer reads so many g at each tick."""
    guard, pose, told = Guard(bioloid, library), bioloid.pose("stand")[None], []
    joints = {"position": pose, "velocity": 0 * pose, "load": 0 * pose, "age": 0 * pose, "stale": pose > 9}
    for tick, weight in enumerate(weights):
        imu = {"angular_velocity_in_torso": np.zeros((1, 3)), "orientation_torso_in_world": np.eye(4)[:1]}
        seen = Observation(time=tick / 50, acceleration_in_torso=np.array([[0, 0, 9.8 * weight]]), **joints, **imu)
        if not tick:
            guard.reset(seen)
        guard.step(seen, pose, pose)
        told += [(tick, kind, details) for kind, details in guard.events()]
    assert (guard.phase[0] == FALLING) == bool(told)
    return told


def test_four_weightless_ticks_are_one_drop_and_three_are_none(bioloid, library):
    assert not events_of(bioloid, library, [1, 0, 0, 0, 1, 0, 0, 0, 1])
    fall, drop = events_of(bioloid, library, [1, *[0.1] * 20])
    assert (fall[:2], drop[:2]) == ((4, "fall"), (4, "drop"))
    assert Guard(bioloid, library).plans[drop[2]["plan"]].down_in_torso == (0, 0, -1)


def test_a_library_without_drops_does_not_notice(bioloid, library):
    assert not events_of(bioloid, library.model_copy(update={"drops": ()}), [1, *[0] * 20])


def test_a_stored_library_of_drops_v1_opens_whole_and_acts(bioloid):
    path = Path(__file__).parents[1] / "formats/samples/drops_v1/carried.json"
    library = library_of(guarded(bioloid, path))
    assert library.model_dump(mode="json", exclude_unset=True) == json.loads(path.read_text())["settings"]
    assert [kind for _, kind, _ in events_of(bioloid, library, [1, *[0] * 9])] == ["fall", "drop"]


def test_a_robot_that_pitches_forwards_is_expected_to_land_on_its_front():
    spin = np.array([[0, math.pi / 2 / (FLIGHT - 0.1), 0]])
    assert landing_side(np.eye(4)[:1], spin, np.array([0.1]))[0] == pytest.approx([1, 0, 0], abs=1e-6)


@pytest.mark.slow
def test_a_carried_robot_is_guarded_once_it_is_let_go_and_its_impact_is_estimated(bioloid, library, tmp_path):
    scenario, carried = scenario_of(Case("dropped", 0)), library.model_copy(update={"carried": True})
    with Recorder(tmp_path / "trial", Header(robot=bioloid)) as recorder:
        run = run_pushed(bioloid, scenario, "guard", carried, recorder=recorder)
    assert run.alarm == run.drop and 0.2 < run.landing - run.drop < 0.3
    assert run.peaks[1] < 0.8 * run_pushed(bioloid, scenario, "hold", carried).peaks[1]
    estimate = estimate_impact(load_trial(tmp_path / "trial"))
    assert estimate.logged.contacts[0][0] == pytest.approx(run.landing - run.drop, abs=0.05)
    assert abs(np.log2(estimate.logged.typical[:2] / run.peaks[:2])).max() < 1


def test_a_robot_that_walks_off_a_table_falls_and_then_drops_and_teaches_nothing(make_rig, walk_policy, tmp_path):
    rig = make_rig("bioloid_gp", 2, ["table=0.75"])
    trial = record_trial(rig.connection(), walk_policy, tmp_path / "trial")
    assert [event.kind for event in trial.events if event.kind != "catch"] == ["fall", "drop", "end"]
    assert trial.event("drop").time > trial.event("fall").time > 1.0
    assert rig.limp and rig.plant.data.qpos[2] < 0.2 and (trial.effort[-1] == 0).all()
    with pytest.raises(InputError, match="No log"):
        learn([trial], gaussian_process=False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drops": [], "carried": True}, "has no drops"),
        ({"drops": [{"times": [1], "poses": [[0] * 16], "down_in_torso": [0, 0, 0]}]}, "length 1"),
        ({"drops": [{"times": [1], "poses": [[0] * 3], "down_in_torso": [0, 0, 1]}]}, "16 joints"),
        ({"drops": [{"times": [9], "poses": [[0] * 16], "down_in_torso": [0, 0, 1]}]}, "lasts 9 s"),
    ],
)
def test_unsound_drops_are_refused(bioloid, change, cause):
    with pytest.raises(InputError, match=cause):
        read_library(bioloid, guard_policy(bioloid).settings | change)


@pytest.mark.slow
def test_a_search_gives_each_side_a_drop_whose_image_is_the_other_sides(bioloid):
    bare = guard_policy(bioloid).with_settings({"drops": []})
    found = read_library(bioloid, plan_falls(start=bare, parts=["drops"], generations=1).settings).drops
    drops = {drop.down_in_torso: drop for drop in found}
    left, right = (drops[0, side, 0].poses[0] for side in (1, -1))
    knees = bioloid.indices(["l_knee", "r_knee"])
    assert len(drops) == 14 and left[knees[0]] == right[knees[1]] != left[knees[1]]
