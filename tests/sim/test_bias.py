import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.rig import shared
from ukemi_control.deploy import record_trial, run
from ukemi_core.errors import InputError
from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias, learn, load_bias
from ukemi_sim.bias.process import KernelBasis
from ukemi_sim.bias.regression import SymmetricKernel, fit_process
from ukemi_sim.logs import cut, load_logs
from ukemi_sim.replay import mean_error, replay
from ukemi_sim.search import refine
from ukemi_sim.virtual.unit import Unit


def test_a_walk_teaches_a_bias_that_predicts_another_gait(walk_bias, walk_policy, bioloid, tmp_path):
    other = run(walk_policy.with_parameters({"period": 0.55, "lift": 0.11}), out=tmp_path, seed=1)[0]
    legs = bioloid.indices(bioloid.leg_joint_names)
    before, after = (replay(other.log, bias=bias)[0].joint_errors[legs].mean() for bias in (None, walk_bias))
    assert after < 0.25 * before


def test_the_hidden_delay_and_centre_of_mass_are_found(walk_bias, bioloid):
    unit, learned = Unit.draw(bioloid, 0), walk_bias.dynamics()
    assert learned["delay"][0] == pytest.approx(unit.command_delay, abs=0.005)
    assert learned["centre_of_mass_x"][0] == pytest.approx(unit.centre_of_mass_shift[0], abs=0.006)


def test_the_process_recovers_a_function_and_its_length_scales():
    random = np.random.default_rng(0)
    inputs = random.uniform(-0.5, 0.5, (400, 3))
    truth = 0.05 * np.sin(6 * inputs[:, 0]) - np.sign(inputs[:, 1]) * 0.02
    process = fit_process(inputs, truth + random.normal(0, 0.005, 400), inputs, random, 360)
    basis = process.basis(inputs)
    design = basis[:, 0] - np.sign(inputs[:, 1:2]) * basis[:, 1]
    assert np.abs(design @ np.linalg.lstsq(design, truth)[0] - truth).mean() < 0.003
    assert process.torque.length_scales[0] < 0.6 * min(process.torque.length_scales[1:])


@pytest.fixture
def weighted_bias(walk_bias):
    """Held-out stretches may have left the walk's own weights at zero."""
    count = len(walk_bias.quantities)
    return walk_bias.model_copy(update={"mean": walk_bias.mean[:count] + [0.3] * (len(walk_bias.mean) - count)})


def test_torque_is_odd_and_friction_even(weighted_bias):
    inputs = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 3))
    (mean, _), (mirrored, _) = weighted_bias.predict("AX", inputs), weighted_bias.predict("AX", -inputs)
    assert np.abs(mean).max() > 1e-3
    assert mirrored == pytest.approx(mean * [-1, 1])


def test_far_from_the_data_the_bias_is_the_model_and_unsure(weighted_bias):
    process = weighted_bias.processes["AX"]
    near, sure = weighted_bias.predict("AX", np.array(process.inducing_points))
    far, unsure = weighted_bias.predict("AX", np.array([process.reach]))
    assert np.abs(far).max() < 0.02 * np.abs(near).max()
    assert unsure[0] == pytest.approx(np.array([process.torque.scale, process.friction.scale]) / np.sqrt(2), rel=0.25)
    assert (np.median(sure, axis=0) < 0.5 * unsure[0]).all()


def test_a_saved_bias_replays_exactly_as_learned(swing_bias, swung, tmp_path):
    swing_bias.save(tmp_path / "bias.json")
    assert replay(swung.log, bias=tmp_path / "bias.json")[0].error == pytest.approx(swing_bias.error_after)
    assert swing_bias.error_after < 0.25 * swing_bias.error_before


def test_a_bias_carries_over_to_another_basis(swing_bias, pendulum):
    fresh = Bias.prior(pendulum, swing_bias.processes)
    carried = fresh.model_copy(update={"mean": fresh.coordinates_like(swing_bias).tolist()})
    points = np.array(swing_bias.processes["AX"].inducing_points)
    assert carried.predict("AX", points)[0] == pytest.approx(swing_bias.predict("AX", points)[0], abs=1e-3)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [("mean", [0.0], "entries each way"), ("version", 3, "Upgrade"), ("voltage", -1, "voltage")],
)
def test_a_damaged_bias_is_refused(swing_bias, tmp_path, key, value, cause):
    (tmp_path / "bias.json").write_text(json.dumps(swing_bias.model_dump(mode="json") | {key: value}))
    with pytest.raises(InputError, match=cause):
        load_bias(tmp_path / "bias.json")


@pytest.mark.slow
def test_a_fall_is_learned_from(make_rig, walk_policy, tmp_path):
    rig = make_rig("bioloid_gp")
    rig.after(3.0, lambda: rig.plant.topple(0.0))
    trial = record_trial(rig.connection(), walk_policy, tmp_path / "trial")
    bias = learn(trial, gaussian_process=False)
    assert trial.fell
    assert [attempt.fell for attempt in bias.attempts] == [True]
    assert bias.error_after < 0.4 * bias.error_before


def test_a_log_of_a_joint_that_never_moves_leaves_the_process_at_its_prior(swung):
    trial = cut(load_trial(swung.log), 0, 100)
    still = replace(trial, position=trial.position * 0, velocity=trial.velocity * 0, goal=trial.goal * 0)
    assert learn(still).processes["AX"].size == 0


def test_a_log_too_short_to_learn_from_is_refused(swung):
    with pytest.raises(InputError, match="Record a longer trial"):
        learn(cut(load_trial(swung.log), 0, 10))


@pytest.mark.slow
def test_real_xl330_logs_give_a_bias_and_a_better_tracking_policy():
    logs = load_logs(shared("xl330_pendulum"))
    bias, left_out = learn(logs[::2] + logs[1::4]), logs[3::4]
    assert mean_error(replay(left_out, bias=bias)) < 0.3 * mean_error(replay(left_out))
    policy = refine("track", robot="pendulum", bias=bias)
    assert policy.origin["servos"] == ["XL330"]
    assert policy.origin["cost"] < 0.5 * policy.origin["cost_before"]


@pytest.mark.parametrize("parity", [-1, 1])
def test_a_stored_part_has_the_kernel_that_gpytorch_fitted(parity):
    first, second = np.random.default_rng(0).normal(0, 0.5, (2, 7, 3))
    kernel = SymmetricKernel(parity).double()
    kernel.smooth.base_kernel.lengthscale, kernel.smooth.outputscale = torch.tensor([0.25, 0.5, 1.0]), 0.25**2
    expected = kernel.forward(torch.from_numpy(first), torch.from_numpy(second)).detach().numpy()
    stored = KernelBasis(length_scales=(0.25, 0.5, 1.0), scale=0.25)
    assert stored.covariance(parity, first, second) == pytest.approx(expected, abs=1e-9)
