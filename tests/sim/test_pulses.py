"""Two pulses for a single joint. Never change a sample: add a folder."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.optimize import approx_fprime

from tests.rig import SAMPLES
from ukemi_control.policy import load_policy
from ukemi_control.pulses.network import Network, NetworkFile
from ukemi_control.pulses.pattern import TAIL, course, decode
from ukemi_core.errors import InputError
from ukemi_core.trial import load_trial
from ukemi_core.types import Observation, quiet
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.pulses.design import design_pulses
from ukemi_sim.pulses.training import NetworkTrainer, backward, squares

SAMPLE = SAMPLES / "diving_v1" / "pulses.json"
HOPS = {"times": [0, 0.2, 0.8, 1.1, 1.35, 1.7], "positions": [[0], [0], [1.1], [1.1], [0.8], [0.8]]}


@pytest.mark.parametrize(("brief", "pause"), [(True, 0.0), (False, 0.0), (False, 0.5)])
def test_the_closed_form_is_the_filter_and_two_integrals(brief, pause):
    pattern = decode(np.array([1.3, 0.6, 0.2]), brief, pause, np.array(0.4), np.array(-1.0))
    time = np.arange(0, pattern.duration, 1e-4)
    pulses = (time[:, None] >= pattern.edges - 1e-9) @ pattern.jumps
    poles = np.poly([-65.0, -60.0]).tolist()
    pushed = [signal.lsim(([65.0 * 60.0], poles + [0] * order), pulses, time, interp=False)[1] for order in (2, 1, 0)]
    np.testing.assert_allclose(course(*pattern, time), [0.4 - time + pushed[0], pushed[1] - 1, pushed[2]], atol=1e-6)
    assert pushed[2][-1] / pushed[2].min() == pytest.approx(0.05, abs=0.02)
    first, second = pattern.edges[1::2] - pattern.edges[::2]
    assert (first == pytest.approx(second)) == brief != (pattern.jumps[0] == pytest.approx(pattern.jumps[3]))


def test_equal_pulses_move_a_joint_by_their_reach_and_then_hold_it():
    pattern = decode(np.array([-0.7, 0.5, 0.4]), False, 0.5, np.array(0.2), np.array(0.0))
    assert pattern.duration == pytest.approx(0.4 + TAIL)
    assert course(*pattern, 5.0) == pytest.approx((-0.5, 0, 0), abs=1e-3)


def test_backpropagation_matches_finite_differences():
    random = np.random.default_rng(0)
    parts = [random.normal(size=shape) for shape in ((4, 5), (6, 4), (5, 2), (3, 2), (7, 3))]
    loss = squares(random.normal(size=(7, 2)), np.array([1.0, 3.0]))

    def value(flat, index):
        *layers, direct, inputs = [flat.reshape(one.shape) if i == index else one for i, one in enumerate(parts)]
        return loss(Network(layers, direct)(inputs))[0]

    activations = (network := Network(parts[:3], parts[3])).activations(parts[4])
    by_weights, by_inputs = backward(network, activations, loss(activations[-1])[1])
    for index, gradient in enumerate([*by_weights, by_inputs]):
        np.testing.assert_allclose(gradient.ravel(), approx_fprime(parts[index].ravel(), value, 1e-7, index), atol=1e-4)


def test_a_stored_network_gives_what_was_learned_in_the_units_of_the_examples():
    random = np.random.default_rng(0)
    inputs = random.uniform([100, -0.01], [103, 0.01], (300, 2))
    targets = 50 + np.sin(inputs[:, :1]) + 100 * inputs[:, 1:]
    trainee = NetworkTrainer.of(inputs[:200], targets[:200], (8,), random).trained(
        inputs[:200], squares(targets[:200], 10), 200
    )
    np.testing.assert_allclose(NetworkFile.of(trainee.network()).network()(inputs[200:]), targets[200:], atol=0.01)


def test_a_stored_policy_v1_makes_other_moves_through_the_bus_and_ends_nearer_than_the_servo(ukemi, track_policy):
    errors = []
    for policy in (load_policy(SAMPLE), track_policy):
        policy.with_settings(HOPS).save("hops.json")
        (result,) = ukemi("run", "hops.json", "--robot", "pendulum", "--port", "virtual:1", "--json")["trials"]
        trial = load_trial(result["log"])
        errors.append(np.degrees(np.abs(np.interp([0.8, 1.35], trial.time, trial.position[:, 0]) - [1.1, 0.8])))
    assert errors[0].max() < 0.6 and errors[0].mean() < errors[1].mean() / 2


@pytest.mark.slow
def test_models_learned_on_a_bias_make_up_for_it(pendulum, track_policy, swing_bias):
    rollouts, errors = Rollouts(pendulum, swing_bias.voltage), []
    for bias in (swing_bias, None):
        outcome = rollouts.run(
            design_pulses(pendulum, track_policy.with_settings(HOPS), bias, 0, quiet), swing_bias.dynamics()
        )
        errors.append(np.degrees(np.abs(outcome.position[0, [80, 135], 0] - [1.1, 0.8]).mean()))
    assert errors[0] < min(0.4, errors[1] / 2)


def test_a_move_begins_where_the_joint_is_unless_the_reading_is_stale(pendulum):
    controller, zeros = load_policy(SAMPLE).with_settings(HOPS).build(pendulum, 2), np.zeros((2, 1))
    stale = np.array([[False], [True]])
    seen = Observation(time=0.19, position=zeros - 0.2, velocity=zeros, load=zeros, age=zeros, stale=stale)
    controller.reset(seen)
    np.testing.assert_allclose(controller.step(seen).position, [[-0.2], [0.0]], atol=0.01)
    np.testing.assert_allclose(controller.step(replace(seen, time=1.0)).position, 1.1, atol=0.06)


@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        (("settings",), {"times": [0, 0.1], "positions": [[0], [0.1]]}, "from 0.2 to 2 s"),
        (("settings",), {"times": [0, 3], "positions": [[0], [0.1]]}, "from 0.2 to 2 s"),
        (("settings",), {"times": [0, 0.4], "positions": [[0], [2]]}, "Give it more time"),
        (("plan",), None, "needs its models"),
        (("plan", "version"), 2, "version"),
        (("plan", "models", "widths", "inverse", "direct"), [[0, 0, 0]], "must fit"),
        (("plan", "models", "widths", "forward", "layers", 0, 0), [1], "one length"),
        (("plan", "models", "widths", "highest"), [0, 0.5, 0], "in this order"),
        (("plan", "models", "widths", "highest"), [0.1, 0.51, 2], "beyond what"),
        (("plan", "models", "heights", "scales"), [1, 0, 1], "positive"),
    ],
)
def test_a_policy_that_cannot_run_is_refused(pendulum, tmp_path, where, value, message):
    part = content = json.loads(SAMPLE.read_text())
    for key in where[:-1]:
        part = part[key]
    part[where[-1]] = value
    (path := tmp_path / "policy.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=message):
        load_policy(path, pendulum)


def test_a_robot_with_several_joints_is_refused(bioloid, track_policy):
    with pytest.raises(InputError, match="one joint"):
        design_pulses(bioloid, track_policy, None, 0, quiet)


@pytest.mark.slow
def test_a_transfer_by_pulses_reaches_the_goal(ukemi):
    flags = "--robot", "pendulum", "--method", "pulses", "--generations", 2, "--max-trials", 2
    summary = ukemi("transfer", "track", *flags, "--port", "virtual:1", "--out", "swing", "--json")
    assert summary["reached"] and load_policy(summary["policy"]).controller == "pulser"
