"""A robot's walk by inverse dynamics, and the controller that plays it."""

from dataclasses import replace

import numpy as np
import pytest

from tests.control.test_kernels import shaken
from tests.control.test_pilot import fly
from tests.rig import SAMPLES
from ukemi_control.live.pilot import Pilot
from ukemi_control.live.tuning import default_tuning, share_of, with_gains, with_policy
from ukemi_control.policy import load_policy
from ukemi_control.tasks import Walk
from ukemi_core.errors import InputError
from ukemi_core.types import quiet
from ukemi_sim.bias import Bias
from ukemi_sim.physics import servos
from ukemi_sim.physics.compiler import compile_kernels
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.planning.biped import BipedModel
from ukemi_sim.planning.inverse import ROOT, inverse_dynamics
from ukemi_sim.planning.walking import design_stride, design_walk
from ukemi_sim.search import refine

WALK = SAMPLES / "strides_v1" / "walk.json"


@pytest.fixture(scope="module")
def prior(bioloid):
    return Bias.prior(bioloid)


def changed(dynamics, **values):
    return replace(dynamics, values=dynamics.values | {name: np.array([value]) for name, value in values.items()})


def test_the_model_has_the_biases_mass_centre_grip_and_strength(bioloid, prior):
    values = {"mass": 1.5, "centre_of_mass_x": 0.01, "centre_of_mass_y": 0.01, "floor_grip": 0.4}
    values["AX.strength"] = prior.dynamics()["AX.strength"][0] / 2
    usual, odd = (BipedModel(bioloid, one, 11.1) for one in (prior.dynamics(), changed(prior.dynamics(), **values)))
    assert odd.weight - usual.weight == pytest.approx(0.5 * 0.628 * 9.81)
    assert odd.model.body_ipos[1] - usual.model.body_ipos[1] == pytest.approx([0.01, 0, 0])
    assert odd.model.pair_friction[0, 0] == 0.4 and odd.model.nv == ROOT + 10
    assert odd.drive(np.full(10, 0.3), np.zeros(10))[1] == pytest.approx(
        2 * usual.drive(np.full(10, 0.3), np.zeros(10))[1]
    )


@pytest.mark.parametrize(("torque", "speed"), [(0.5, 2.0), (-0.4, -3.0), (0.8, -2.0)])
def test_the_goals_make_the_simulators_servo_give_the_torque(bioloid, prior, torque, speed):
    dynamics = changed(prior.dynamics(), **{"AX.backlash": 0.0})
    biped, figures = BipedModel(bioloid, dynamics, 11.1), servos.servo_figures([bioloid], [11.1], dynamics)[0]
    error, one = biped.goals(np.zeros(10), np.full(10, speed), np.full(10, torque))[:1], np.ones(1)
    joint = np.array(bioloid.indices(biped.joints[:1]))
    _, motor, bound = servos.evaluate(figures, 0 * joint, joint, error[None], speed * one, -torque * one, one, one)
    assert (motor - np.sign(speed) * bound).item() == pytest.approx(torque, abs=0.05)


@pytest.mark.slow
def test_a_stride_for_weak_servos_keeps_within_their_limits_with_little_help(bioloid, prior):
    usual, weak = (BipedModel(bioloid, changed(prior.dynamics(), **{"AX.strength": one}), 11.1) for one in (1.0, 0.6))
    peaks = []
    for biped in (usual, weak):
        frames = inverse_dynamics(biped.model, design_stride(biped, 0.2, 0.5).at(np.linspace(0, 0.5, 101)))
        assert np.sqrt((frames.force[:, :3] ** 2).sum(axis=1).mean()) < 0.05 * biped.weight
        peaks.append(np.abs(weak.drive(frames.force[:, ROOT:], frames.velocity[:, ROOT:])[1]).max())
    assert peaks[1] < 1 < peaks[0]


def test_a_design_walks_at_the_starts_speed_before_any_search(bioloid, prior):
    policy = design_walk(bioloid, Walk().first_policy(bioloid).with_parameters({"speed": 0.16}), prior, 0, quiet)
    outcome = Rollouts(bioloid, prior.voltage).run(policy, prior.dynamics(), {"speed": np.array([0.16, 0.08, -0.08])})
    assert policy.controller == "strider" and not outcome.fell.any()
    assert outcome.distance / 5 == pytest.approx([0.16, 0.08, -0.08], abs=0.02)


@pytest.mark.slow
def test_refining_a_designed_walk_designs_again_for_the_same_period():
    start = load_policy(WALK).with_parameters({"period": 0.55})
    policy = refine("walk", start=start, nominal=True, generations=1)
    assert (policy.origin["method"], policy.settings["period"]) == ("inverse-dynamics", 0.5)
    assert policy.settings["travel"] != start.settings["travel"] and policy.origin["cost"] < 2


def test_the_stored_walk_follows_velocities_with_no_jump_and_stands_when_they_cease(make_rig):
    rig, policy = make_rig("bioloid_gp"), load_policy(WALK)
    tuning, legs = with_policy(default_tuning(rig.robot), policy), rig.robot.indices(rig.robot.leg_joint_names)
    fell, goals = fly(rig.connection().chain, 6.5, lambda pilot, time: time < 3 and pilot.drive(0.3, 0), tuning=tuning)
    assert not fell
    assert rig.plant.measure_distance() == pytest.approx(0.16 * 3.5, rel=0.25)  # Held to 1.25 of its steady speed.
    assert goals[-1, legs] == pytest.approx(policy.build(rig.robot).start_pose()[0, legs], abs=0.01)
    assert np.abs(np.diff(goals, axis=0)).max() < 0.14 and not np.ptp(goals[-20:], axis=0).any()


def test_live_gains_reach_a_designed_walk_until_a_gait_replaces_it(bioloid, walk_policy):
    policy = load_policy(WALK)
    tuning = with_gains(with_policy(default_tuning(bioloid), policy), {"gait.steer": 0.5})
    assert share_of(tuning, policy)["steer"] == 0.5 and share_of(tuning, policy)["pitch_gain"] == 0.3
    assert tuning.designed == policy and with_policy(tuning, walk_policy).designed is None


def test_a_turn_is_refused_by_the_design_the_policy_and_the_pilot(bioloid):
    policy, turning = load_policy(WALK), {"turn": 0.2}
    pilot = Pilot(bioloid, with_policy(default_tuning(bioloid), policy), bioloid.pose("rest"), timeout=0.5)
    for attempt in (
        lambda: design_walk(bioloid, Walk().first_policy(bioloid).with_parameters(turning), None, 0, quiet),
        lambda: policy.with_parameters(turning).build(bioloid),
        lambda: pilot.drive(0.1, 0.2),
    ):
        with pytest.raises(InputError, match="goes straight"):
            attempt()


def test_a_compiled_batch_of_striders_gives_each_the_very_numbers_of_one_alone(bioloid):
    compile_kernels()
    together = shaken(bioloid, policy := load_policy(WALK), [0, 1, 2], np.zeros(3))
    for member in range(3):
        assert np.array_equal(together[:, [member]], shaken(bioloid, policy, [member], np.zeros(3)))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda settings: settings.clear(), "no stride of its own"),
        (lambda settings: settings.update(speed=0), "speed"),
        (lambda settings: settings["travel"].pop("l_knee"), "travel lacks l_knee"),
        (lambda settings: settings["stepping"].update(l_knee=[1e9] * 9), "stepping.l_knee"),
        (lambda settings: settings.update(travel={name: [0.0] for name in settings["travel"]}), "differ in length"),
    ],
)
def test_a_damaged_walk_is_refused(bioloid, damage, words):
    damage((policy := load_policy(WALK)).settings)
    with pytest.raises(InputError, match=words):
        policy.build(bioloid)
