"""The planar diver and the diver. Never change a sample: add a folder."""

import json
from math import pi

import mujoco
import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.spatial.transform import Rotation

from tests.rig import SAMPLES
from ukemi_control.policy import load_policy
from ukemi_control.pulses.models import JointModels
from ukemi_control.pulses.pattern import holding
from ukemi_core.errors import InputError
from ukemi_core.trial import load_body_trial
from ukemi_sim.bodies.diver import descent, linkage, steering
from ukemi_sim.bodies.diver.dives import Jackknife, Pike, Twist
from ukemi_sim.bodies.diver.diving import Diver, turns
from ukemi_sim.bodies.diver.drills import SCALES, drill
from ukemi_sim.bodies.diver.flight import STIFFNESS, Flight
from ukemi_sim.bodies.diver.model import diver_spec
from ukemi_sim.bodies.diver.planar import Somersault
from ukemi_sim.bodies.diver.synergies import DIVES, THROW
from ukemi_sim.report.bodies import body_figures

V1 = SAMPLES / "diving_v1"


@pytest.fixture(scope="module")
def twist():
    return load_policy(V1 / "twist.json")


@pytest.fixture(scope="module")
def joints(twist):
    return Twist().plan_of(twist).joints


def wishing(body, **desired_values):
    return body.first_policy().model_copy(update={"parameters": desired_values})


def test_the_planar_inertia_is_that_of_the_published_constants():
    """The thesis's x axis points backwards, so its angles have the other sign."""
    legs, arms = -(angles := np.random.default_rng(0).uniform(0, pi, (20, 2))).T
    between = -0.207 * np.cos(arms - legs) - 0.04 * np.sin(arms - legs)
    hips, shoulders = 2.299 * np.cos(legs) - 0.343 * np.sin(legs), -0.645 * np.cos(arms) + 0.058 * np.sin(arms)
    published = [11.234 + 2 * (hips + shoulders + between), -3.732 - hips - between, -0.812 - shoulders - between]
    np.testing.assert_allclose(linkage.momentum_terms(angles).T, published, atol=0.03)


@pytest.mark.parametrize("name", ["steering", "descent"])
def test_a_stored_somersault_v1_keeps_its_momentum_in_mujoco(ukemi, name):
    (result,) = ukemi("run", V1 / f"{name}.json", "--json")["trials"]
    assert result["met"] and result["somersault"] == pytest.approx(3 * pi, abs=0.02)
    trial = load_body_trial(result["log"])
    data = mujoco.MjData(model := mujoco.MjModel.from_xml_string(trial.header.model_xml))
    speeds = np.gradient(trial.motion.qpos, trial.motion.time, axis=0)
    for data.qpos[:], data.qvel[:] in zip(trial.motion.qpos[1:-1], speeds[1:-1], strict=True):
        mujoco.mj_forward(model, data)
        mujoco.mj_subtreeVel(model, data)
        assert data.subtree_angmom[1, 1] == pytest.approx(64.4, rel=0.005)
        assert data.subtree_linvel[1, 0] == pytest.approx(0.75, abs=0.02)


def test_steering_takes_the_least_effort_by_the_equations_of_optimal_control():
    def rates(angles):
        terms = linkage.momentum_terms(angles.T).T
        return np.array([64.4 + 0 * terms[0], -terms[1], -terms[2]]) / terms[0]

    def equations(time, state, costate):  # 3.24 and 3.25
        (drift, *fields), speeds = rates(state[1:3]), state[3:]
        by_hips, by_arms = ((rates(state[1:3] + 1e-6 * one[:, None]) - [drift, *fields]) / 1e-6 for one in np.eye(2))
        curl = by_arms[1] - by_hips[2]
        pushes = costate * np.array([curl * speeds[1] - by_hips[0], -curl * speeds[0] - by_arms[0]])
        return np.vstack([drift + (fields * speeds).sum(axis=0), speeds, pushes])

    def ends(first, last, _):
        return np.append(first[:3] - [0, 0, pi], last[:3] - [3 * pi, 0, pi])

    angles, speeds = steering.waves(steering.steer(64.4, 3 * pi, np.random.default_rng(0)))
    guess = np.column_stack([linkage.somersault(angles, speeds, 64.4), angles, speeds]).T
    best = solve_bvp(equations, ends, linkage.TIME, guess, p=[1.0])
    assert best.success and guess[0, -1] == pytest.approx(3 * pi, abs=1e-4)
    assert steering.effort(speeds) == pytest.approx(steering.effort(best.sol(linkage.TIME)[3:].T), rel=0.005)


@pytest.mark.slow
def test_steering_turns_a_diver_without_momentum_but_not_a_whole_turn():
    body = Somersault()
    policies = (body.refine(start=wishing(body, momentum=0, somersault=one), method="steering") for one in (-0.3, 6))
    possible, impossible = (body.attempt(policy, 0, 0).score.miss[0] for policy in policies)
    assert possible < 0.01 and impossible > 1


def test_the_descent_ends_near_the_published_parameters():
    policy = Somersault().refine(seed=2)
    assert policy.origin["cost"] <= descent.CUTOFF < policy.origin["cost_before"]
    assert [policy.parameters[name] for name in descent.PARAMETERS] == pytest.approx(
        [2.085, 0.004, 0.15, 0.86], abs=0.08
    )


@pytest.mark.slow
def test_the_compensator_has_each_limbs_inertia_on_a_fixed_trunk():
    flight, spec, push = Flight(), diver_spec(), np.random.default_rng(0).normal(size=10)
    flight.start(THROW, np.zeros(10))
    flight.fly(holding(THROW + push / STIFFNESS), 0.0, 0.002)
    spec.delete(spec.joints[0])
    spec.option.gravity[:] = 0.0
    data = mujoco.MjData(model := spec.compile())
    data.qpos[flight.dofs - 6], data.qfrc_applied[flight.dofs - 6] = THROW, flight.record[2][0]
    mujoco.mj_forward(model, data)
    np.testing.assert_allclose(data.qacc[flight.dofs - 6], push, atol=1e-6)


def test_turns_are_counted_past_a_whole_one():
    angles = np.linspace(0, 1, 200)[:, None] * [3 * pi, -0.3, 7.0]
    qpos = np.hstack([np.zeros((200, 3)), Rotation.from_euler("YXZ", angles).as_quat(scalar_first=True)])
    assert turns(qpos) == pytest.approx([3 * pi, 7.0, -0.3])


def test_momentum_is_kept_through_a_wild_dive_which_eulers_method_would_not_do(joints):
    diver = Diver(DIVES["twist"], JointModels(joints))
    assert diver.perform(lambda *_: 0.2).miss > 1 and diver.flight.drift() < 1e-4
    assert diver.duration == pytest.approx(1.764, abs=0.005)
    diver.flight.model.opt.integrator = mujoco.mjtIntegrator.mjINT_EULER
    diver.perform(lambda *_: 0.2)
    assert diver.flight.drift() > 1e-3


def test_the_joints_models_predict_moves_that_they_never_saw(joints):
    for brief, mode in JointModels(joints).modes.items():
        controls, speeds, moves = drill(Flight(), brief, 30, np.random.default_rng(5))
        for tried in (controls, mode.controls(moves, speeds)):
            assert (((mode.moves(tried, speeds) - moves) / SCALES) ** 2).sum(axis=1).mean() < 0.025 / 100


def test_a_stored_twist_v1_enters_hands_first_and_the_camera_follows_it(ukemi):
    (result,) = ukemi("run", V1 / "twist.json", "--json")["trials"]
    assert result["met"] and result["twist"] == pytest.approx(2 * pi, abs=0.27) and result["momentum_drift"] < 1e-3
    trial = load_body_trial(result["log"])
    data = mujoco.MjData(model := mujoco.MjModel.from_xml_string(trial.header.model_xml))
    data.qpos[:] = trial.motion.qpos[-1]
    mujoco.mj_kinematics(model, data)
    hands, hips = (data.site("l_hand").xpos + data.site("r_hand").xpos) / 2, data.site("root").xpos
    assert abs(hands[2]) < 0.2 and (hips - hands)[2] / np.linalg.norm(hips - hands) > np.cos(np.radians(10))
    playback = body_figures([trial], None)[0]["playback"]
    assert (
        playback["focus"] is None
        and playback["height"] < 5
        and playback["shapes"][playback["flier"]]["kind"] == "capsule"
    )
    ukemi("report", result["log"])


@pytest.mark.parametrize(("body", "momentum", "watched"), [(Jackknife(), 18.5, 1), (Pike(), 53.0, 12)])
def test_q_learning_mends_what_watching_got_wrong(joints, monkeypatch, body, momentum, watched):
    dives, perform = [], Diver.perform
    monkeypatch.setattr(Diver, "perform", lambda self, choose: dives.append(self) or perform(self, choose))
    policy = body.taught(wishing(body, momentum=momentum), joints, 4, 0)
    assert policy.origin["dives"] == dives.count(dives[0]) + watched == len(dives) + watched
    score = body.attempt(policy, 0, 0).score
    assert score.miss[0] <= 1 and score.figures["entry"][0] < 0.05 < 0.3 < policy.origin["after_watching"]["entry"]


def test_a_diver_that_has_learned_nothing_misses_and_one_with_weak_joints_gives_up(twist):
    assert Pike().attempt(Pike().first_policy(), 0, 0).score.miss[0] > 1
    plan = json.loads(json.dumps(twist.plan))
    plan["joints"]["widths"] |= {"lowest": [-0.5, 0.4, 0.22], "highest": [0.5, 0.6, 0.36]}
    runs = Twist().attempt(twist.model_copy(update={"plan": plan}), 0, 0)
    assert runs.failed["out_of_reach"][0] and runs.score.miss[0] > 1


def test_what_a_diver_cannot_do_is_refused(ukemi, twist):
    assert "q-learning" in ukemi("refine", "pike", "--method", "cma-es", "--out", "no.json", code=2)
    assert "steering" in ukemi("refine", "somersault", "--method", "q-learning", "--out", "no.json", code=2)
    assert "no servos" in ukemi("run", V1 / "twist.json", "--port", "no-such-port", code=2)
    changes = {
        "2 `decisions`": {"plan": twist.plan | {"decisions": twist.plan["decisions"][:1]}},
        "version": {"plan": twist.plan | {"version": 2}},
        "from 62 to 70": {"parameters": {"momentum": 500.0}},
        "other joints": {"joints": ("hip",)},
        "controller": {"controller": "pulser"},
    }
    for message, change in changes.items():
        with pytest.raises(InputError, match=message):
            Twist().resolve(twist.model_copy(update=change))
    with pytest.raises(InputError, match="plan"):
        Somersault().resolve(load_policy(V1 / "steering.json").model_copy(update={"plan": None}))


@pytest.mark.slow
def test_a_transfer_learns_the_joints_and_the_twist(ukemi):
    summary = ukemi("transfer", "twist", "--out", "twist", "--max-trials", 1, "--json")
    origin = load_policy(summary["policy"]).origin
    assert summary["reached"] and origin["dives"] <= 1675 and origin["after_watching"]["entry"] > 0.5
