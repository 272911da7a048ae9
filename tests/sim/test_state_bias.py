"""The state-space bias, on a damped spring that its model takes for undamped, and on the virtual pendulum."""

import gpytorch
import numpy as np
import pytest
import torch

from ukemi_core.errors import InputError
from ukemi_sim.bias.state import StateBias, learn_state_bias, load_state_bias
from ukemi_sim.bias.state.regression import StateRegression

DT, NOISE = 0.01, 0.002


def step(states, inputs, damping=0.0):
    speed = states[:, 1] + DT * (inputs[:, 0] - 20 * states[:, 0] - damping * states[:, 1])
    return np.column_stack([states[:, 0] + DT * speed, speed])


def swing(seed):
    """Return true states, measured ones, and inputs."""
    random, time = np.random.default_rng(seed), np.arange(800) * DT
    inputs = 5 * np.sin(np.outer(time, random.uniform(1, 9, 3)) + random.uniform(0, 6, 3)).sum(axis=1, keepdims=True)
    states = [np.zeros((1, 2))]
    for force in inputs[:-1]:
        states.append(step(states[-1], force[None], damping=3.0))
    states = np.concatenate(states)
    return states, states + random.normal(0, NOISE, states.shape), inputs


@pytest.fixture(scope="module")
def bias():
    runs = [swing(seed) for seed in (0, 1)]
    runs[0][1][400] += 50  # A sensor's error, which criterion 7 must leave out.
    return learn_state_bias([run[1] for run in runs], [run[2] for run in runs], step, ticks=5)


def test_the_bias_predicts_what_the_model_lacks_on_another_run(bias, tmp_path):
    states, _, inputs = swing(2)
    starts = np.arange(0, 790, 5)
    forces, predicted = inputs[starts[:, None] + np.arange(5)], states[starts]
    for tick in range(5):
        predicted = step(predicted, forces[:, tick])
    bias.save(tmp_path / "bias.json")
    lacking, correction = states[starts + 5] - predicted, load_state_bias(tmp_path / "bias.json").correction
    assert (np.std(lacking - correction(states[starts], forces), axis=0) < 0.25 * lacking.std(axis=0)).all()
    assert bias.sensor_noise == pytest.approx([NOISE, NOISE], rel=0.2)


def test_away_from_the_samples_the_mean_is_weighted_by_equation_55(bias):
    states, inputs = np.outer([0.5, 6, 9, 100], [0, 1]), np.zeros((4, 1))
    mean, variance = bias.predict(states, inputs)
    weight = np.exp(-bias.fading * (variance / [one.scale**2 for one in bias.processes]) ** 2)
    assert bias.correction(states, inputs) == pytest.approx(weight * mean)
    assert weight[0, 1] > 0.99 and weight[-1, 1] < 1e-4 and (np.diff(weight[:, 1]) < 0).all()


def test_the_exported_processes_agree_with_gpytorch():
    random = np.random.default_rng(0)
    queries, asked = (random.normal(size=(count, 4)) * [1, 30, 0.1, 0] for count in (80, 20))
    targets = np.column_stack([np.sin(queries[:, 0]), queries[:, 1] * queries[:, 2]]) + random.normal(0, 0.05, (80, 2))
    regression = StateRegression(queries, targets, np.arange(16))
    regression.fit()
    fixed = {"states": ("a", "b"), "inputs": ("u",), "ticks": 1, "fading": 1, "sensor_noise": (0, 0), "samples": 80}
    ours = StateBias(points=queries[:16].tolist(), processes=regression.export(), **fixed)
    mean, variance = ours.predict(asked[:, :2], asked[:, 2:3])
    with torch.no_grad(), gpytorch.settings.sgpr_diagonal_correction(False):
        x, kernel = torch.tensor(asked / regression.query_unit).expand(2, -1, -1), regression.eval().kernel
        theirs, beyond_points = regression(x), kernel.base_kernel(x, diag=True) - kernel(x, diag=True)
        whole = (theirs.variance + beyond_points).numpy().T
        assert mean == pytest.approx(theirs.mean.numpy().T * regression.target_unit, rel=1e-3, abs=1e-4)
        assert variance == pytest.approx(whole * regression.target_unit**2, rel=1e-3, abs=1e-5)
    assert ours.processes[0].length_scales[0] < ours.processes[1].length_scales[0]


def test_runs_that_cannot_be_used_are_refused():
    _, states, inputs = swing(0)
    for words, arguments, options in [
        ("two lists", (states, inputs, step), {}),
        ("NaN", ([states * np.nan], [inputs], step), {}),
        ("must return the next states", ([states], [inputs], lambda x, u: u), {}),
        ("Only 0 samples", ([states[:3]], [inputs[:3]], step), {"ticks": 20}),
        ("Only 0 samples", ([states], [inputs], step), {"keep": lambda x: x[:, 0] > 99}),
    ]:
        with pytest.raises(InputError, match=words):
            learn_state_bias(*arguments, **options)


@pytest.mark.slow
def test_the_pendulums_bias_serves_replay_refine_and_report(ukemi, swung, tmp_path):
    ukemi("learn", swung.log, "--kind", "state", "--out", "state.json")
    other = ukemi("run", "track", "--robot", "pendulum", "--seed", 1, "--json")["trials"][0]["log"]
    before, after = (ukemi("replay", other, *bias, "--json")["error"] for bias in ([], ["--bias", "state.json"]))
    assert after < 0.6 * before
    search = "refine", "track", "--robot", "pendulum", "--generations", 1, "--out", "policy.json", "--json"
    nominal, corrected = (ukemi(*search, *flags)["cost_before"] for flags in (["--nominal"], ["--bias", "state.json"]))
    assert abs(corrected - swung.cost) < 0.5 * abs(nominal - swung.cost)
    ukemi("report", "state.json")
    assert "swing.velocity" in (tmp_path / "state.html").read_text()
    assert "not 'bioloid_gp'" in ukemi("refine", "walk", "--bias", "state.json", "--out", "walk.json", code=2)
    assert "not on this bongoboard" in ukemi("refine", "balance", "--bias", "state.json", "--out", "b.json", code=2)


def test_a_robot_that_no_encoder_shows_whole_is_refused(ukemi, walked):
    assert "needs the whole state" in ukemi("learn", walked.log, "--kind", "state", "--out", "state.json", code=2)
