"""The files of bodies without servos, and state-space biases. Never change a sample: add a folder."""

import shutil

import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_sim.bias import load_bias
from ukemi_sim.bias.state import load_state_bias
from ukemi_sim.experiments import open_experiment
from ukemi_sim.report import write_report

V1 = SAMPLES / "bodies_v1"


@pytest.mark.slow
def test_a_bodys_experiment_v1_opens_whole(tmp_path):
    (done,) = open_experiment(folder := shutil.copytree(V1 / "experiment", tmp_path / "experiment")).rounds
    assert (done.trial.digest, done.trial.motion.qpos.shape) == ("e2871eb4605afdcb", (35, 9))
    assert done.result.failed == ("too_fast",) and done.result.cost == pytest.approx(993496.58)
    assert "too fast" in write_report(folder, bias=V1 / "bongoboard_bias.json").read_text()


@pytest.mark.parametrize(("name", "last"), [("bongoboard", 8.33108e-3), ("pendulum", -0.1638797)])
def test_state_bias_v1_still_gives_its_correction(name, last):
    bias = load_state_bias(V1 / f"{name}_bias.json")
    *state, mean, spread = bias.points[1]
    assert bias.correction(np.array([state]), np.array([[[mean - spread], [mean + spread]]]))[0, -1] == pytest.approx(
        last, rel=1e-5
    )


def test_a_robots_state_bias_v1_stands_in_for_a_bias(pendulum):
    (bias := load_bias(V1 / "pendulum_bias.json")).check_fits(pendulum)
    assert bias.sample(3, np.random.default_rng(0)).count == 3
