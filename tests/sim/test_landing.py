"""Falling from a height and landing."""

import json
import math
from pathlib import Path

import mujoco
import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.policy import load_policy
from ukemi_core.errors import InputError
from ukemi_sim.bodies.adult.landing import condition
from ukemi_sim.bodies.adult.landing.character import FEET, HANDS, MASS, TIMESTEP
from ukemi_sim.bodies.adult.landing.land import Land
from ukemi_sim.bodies.adult.landing.pendulum import capture_point
from ukemi_sim.bodies.adult.landing.poses import Scales, diverse_poses
from ukemi_sim.bodies.adult.landing.starts import PUBLISHED, Shove, Start
from ukemi_sim.bodies.adult.landing.stepping import Notes
from ukemi_sim.bodies.adult.landing.table import FLIGHT, THRUST, parameters, table_of
from ukemi_sim.bodies.adult.landing.verdict import stress_of, verdict_of
from ukemi_sim.report import write_report

EXAMPLES = Path(__file__).parents[2] / "examples" / "landing"
TABLE = table_of({})


@pytest.fixture(scope="module")
def body():
    return Land()


@pytest.fixture(scope="module")
def faller(body):
    return body.faller


@pytest.mark.parametrize("start", PUBLISHED, ids=range(1, 9))
def test_a_published_start_rolls_and_stands_with_a_quarter_of_a_rag_dolls_stress(faller, start):
    doll = verdict_of(faller.model, faller.drop(start).notes, FEET)
    fall = faller.fall(TABLE, start)
    verdict = verdict_of(faller.model, fall.notes, fall.limb)
    assert verdict.landed and verdict.head == 0 and 4 * verdict.stress < doll.stress
    assert not doll.standing


def test_only_gravity_and_the_floor_move_the_body(faller):
    notes, data = faller.fall(TABLE, PUBLISHED[4]).notes, mujoco.MjData(faller.model)
    momenta = []
    for step in (0, np.argmax(notes.stage != FLIGHT)):
        data.qpos[:], data.qvel[:] = notes.qpos[step], notes.qvel[step]
        mujoco.mj_forward(faller.model, data)
        mujoco.mj_subtreeVel(faller.model, data)
        momenta.append(data.subtree_angmom[1].copy())
    assert np.linalg.norm(momenta[1] - momenta[0]) < 0.05 * np.linalg.norm(momenta[0])
    assert notes.support.sum(axis=1).mean() == pytest.approx(
        MASS * 9.81, rel=0.03
    )  # It begins and ends without falling.
    assert (faller.model.actuator_trnid[:, 0] > 0).all()


def test_the_stress_is_the_force_that_newton_needs(faller):
    """Only the neck holds the head, so its force is the head's mass times its acceleration, less its weight."""
    notes, model = faller.fall(TABLE, PUBLISHED[5]).notes, faller.model
    data, head, velocities = mujoco.MjData(model), model.body("head").id, []
    peak = int(notes.stress[:, head - 2].argmax())
    for step in (peak, peak + 1):
        data.qpos[:], data.qvel[:] = notes.qpos[step], notes.qvel[step]
        mujoco.mj_forward(model, data)
        mujoco.mj_subtreeVel(model, data)
        velocities.append(data.subtree_linvel[head].copy())
    needed = model.body_mass[head] * np.linalg.norm((velocities[1] - velocities[0]) / TIMESTEP - model.opt.gravity)
    assert notes.stress[peak, head - 2] == pytest.approx(needed, rel=0.05)
    assert stress_of(notes) == pytest.approx(np.mean([joint.max() for joint in notes.stress.T]))


def test_the_verdict_misses_each_thing_that_is_missing(faller):
    notes = faller.fall(TABLE, PUBLISHED[5]).notes
    assert not verdict_of(faller.model, notes, HANDS).as_meant
    crouched = verdict_of(faller.model, Notes(*(rows[: np.argmax(notes.stage == THRUST)] for rows in notes)), FEET)
    assert crouched[:3] == (True, False, False)
    assert verdict_of(faller.model, Notes(*(rows[:-1500] for rows in notes)), FEET)[:3] == (True, True, False)
    handspring = notes._replace(support=notes.support * (np.arange(notes.support.shape[1]) > 2))
    assert verdict_of(faller.model, handspring, FEET)[:3] == (True, False, True)


def test_the_planner_meets_an_angle_that_the_landing_pose_alone_misses(faller):
    assert faller.fall(TABLE, PUBLISHED[1], planned=False).angle_error > 1.0
    fall = faller.fall(TABLE, PUBLISHED[1])
    assert fall.angle_error < 0.15 and len(fall.plans) == pytest.approx(50 * (0.99 - 0.29), abs=2)


def test_it_replans_after_a_shove(faller):
    start = PUBLISHED[0].model_copy(update={"shove": Shove(time=0.2, spin=(0, -2, 0))})
    assert faller.fall(TABLE, start, blind_after=0.19).angle_error > 0.6
    fall = faller.fall(TABLE, start)
    assert fall.angle_error < 0.2 and verdict_of(faller.model, fall.notes, fall.limb).landed


@pytest.mark.parametrize(("pitch", "limb"), [(0, FEET), (140, HANDS)])
def test_left_to_choose_it_lands_on_what_it_can_reach(faller, pitch, limb):
    assert faller.fall(TABLE, Start(height=3.0, velocity=(3, 0, 0), attitude_degrees=(0, pitch, 0))).limb == limb


def test_the_poses_span_the_inertias():
    scales = Scales()
    inertias = np.array([scales.inertia(angles) for angles in scales.body.angles(diverse_poses())])
    assert len(np.unique(diverse_poses(), axis=0)) == 16
    assert inertias[:, 1, 1].max() > 3.5 * inertias[:, 1, 1].min()


def test_the_capture_point_agrees_with_a_finer_simulation():
    offset, speed, height, rising, low, step = -0.2, 3.0, 0.8, -9.0, 0.45, 1e-5
    expected = capture_point(complex(offset), complex(speed), (0j, 0j), height, rising, low).real
    braking = rising**2 / (2 * (height - low))
    while rising < 0:
        speed, rising = speed + offset / height * (braking + 9.81) * step, rising + braking * step
        offset, height = offset + speed * step, height + rising * step
    lag = math.sqrt(height / 9.81)
    assert expected == pytest.approx((offset + lag * speed) * math.exp(0.15 / lag), abs=0.005)


def test_a_fit_finds_the_plane_amid_the_good_landings():
    random, truth = np.random.default_rng(0), np.array([-0.01, -0.06, -0.03, 0.45])
    tried = [condition.sample(truth + np.array([0, 0.02, 0, 0.2]), FEET, random) for _ in range(1500)]
    good = [one for one in tried if abs(one.angle - truth @ [one.velocity[2], one.velocity[0], one.spin[1], 1]) < 0.3]
    found, margin = condition.fit(good)
    assert found[:3] == pytest.approx(truth[:3], abs=0.006) and found[3] == pytest.approx(0.45, abs=0.06)
    assert margin == pytest.approx(0.27, abs=0.03)


def test_the_shipped_parameters_are_within_their_limits():
    assert all(one.lowest <= one.default <= one.highest for one in parameters().values())


@pytest.mark.slow
def test_a_policy_v1_runs_and_is_reported(body, tmp_path):
    """Never change the sample: add a folder."""
    (result,) = body.run(SAMPLES / "landing_v1" / "policy.json", out=tmp_path)
    assert result.miss <= 1 and result.figures["hands_first"] == 1 and not result.failed
    assert "doll stress" in write_report(result.log, out=tmp_path / "report.html").read_text()


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.json")), ids=lambda path: path.stem)
def test_an_example_meets_the_goal(body, path):
    assert body.attempt(body.resolve(load_policy(path)), 0, 0).score.miss[0] <= 1


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"settings": {"start": {"height": 500}}}, "start.height"),
        ({"settings": {"start": {"height": 3, "spin": [0, 1]}}}, "start.spin"),
        ({"settings": {"start": {"height": 3, "strategy": "head"}}}, "start.strategy"),
        ({"settings": {"version": 2}}, "version"),
        ({"parameters": {"impact_height": 9}}, "impact_height"),
        ({"parameters": {"impact_a": 0}}, "impact_a"),
        ({"joints": ["knee"]}, "joints"),
    ],
)
def test_a_damaged_policy_is_refused(body, tmp_path, change, named):
    (path := tmp_path / "policy.json").write_text(json.dumps(body.first_policy().model_dump(mode="json") | change))
    with pytest.raises(InputError, match=named):
        body.run(path, out=tmp_path)


@pytest.mark.slow
def test_sampling_moves_a_wrong_condition_back(body):
    shipped = parameters()["hands_d"].default
    start = body.first_policy().model_copy(update={"parameters": {"hands_d": shipped + 0.6}})
    found, arrival = body.refine(start=start, generations=3), [-10, 5, 5, 1]
    angles = [table_of(one)[HANDS, -4:] @ arrival for one in (found.parameters, {})]
    assert found.origin["method"] == "landing" and abs(angles[0] - angles[1]) < 0.3


@pytest.mark.slow
def test_cma_es_tunes_what_follows_the_flight(body, monkeypatch):
    monkeypatch.setattr(Land, "population", 4)
    found = body.refine(method="cma-es", generations=1)
    assert "impact_height" in found.parameters and "feet_d" not in found.parameters
    assert found.origin["cost"] <= found.origin["cost_before"] < 1
