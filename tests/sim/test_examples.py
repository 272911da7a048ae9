"""The examples extend Ukemi from outside its packages: a method, a prop, a mechanism and a servo family."""

import sys
from pathlib import Path

import numpy as np
import pytest

from ukemi_control import plugins
from ukemi_control.connection import connect
from ukemi_control.deploy import run
from ukemi_control.policy import load_policy
from ukemi_control.tasks import Outcome, Track, load_task
from ukemi_core.errors import InputError
from ukemi_core.robot import load_robot
from ukemi_core.robot.entries import BusSettings
from ukemi_core.trial import load_trial
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.rollout import Rollouts

EXAMPLES = Path(__file__).parents[2] / "examples"
PENDULUM = "--robot", "pendulum", "--json"
QUADRUPED = "--robot", EXAMPLES / "quadruped", "--json"
FAMILY = EXAMPLES / "text_servos" / "family.py"
TEXT_ARM = "--robot", EXAMPLES / "text_servos", "--json"


@pytest.fixture(autouse=True)
def nothing_loaded(monkeypatch):
    monkeypatch.setattr(plugins, "_files", {})
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.mark.slow
def test_a_method_of_ones_own_transfers_a_policy(ukemi, swung):
    done = ukemi("transfer", "track", "--method", EXAMPLES / "own_method.py", "--max-trials", 1, *PENDULUM)
    assert done["reached"] and not swung.met
    assert load_policy(done["policy"]).origin["method"] == "cross-entropy"


def test_a_method_of_ones_own_serves_a_body_too(ukemi):
    arguments = "--plugin", EXAMPLES / "own_method.py", "--method", "cross-entropy", "--generations", 2
    found = ukemi("refine", "jump", *arguments, "--out", "jump.json", "--json")
    assert found["cost"] < found["cost_before"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", "line 5: ZeroDivisionError"),
        ("return first", "must return finite candidates of shape (count, "),
    ],
)
def test_a_mistake_in_a_method_is_named(ukemi, tmp_path, body, words):
    (tmp_path / "mine.py").write_text(
        "from ukemi_sim.methods import Optimiser\nclass Mine(Optimiser):\n    name = 'mine'\n"
        f"    def minimise(self, judge, first, budget, random, progress):\n        {body}\n"
    )
    assert words in ukemi("refine", "track", "--method", "mine.py", "--out", "p.json", *PENDULUM, code=2)


@pytest.mark.slow
def test_a_task_with_a_prop_is_transferred_and_prices_energy(ukemi):
    task = EXAMPLES / "own_prop.py"
    untuned = ukemi("run", task, *PENDULUM)["trials"][0]
    done = ukemi("transfer", task, "--max-trials", 2, "--generations", 6, *PENDULUM)
    assert done["reached"] and not untuned["met"]
    assert done["trials"][-1]["energy"] > untuned["energy"] > 0


def test_a_trial_and_its_simulation_show_a_task_the_same_loads_and_goals(swung, swing_bias, track_policy, pendulum):
    measured = Outcome.of(load_trial(swung.log))
    simulated = Rollouts(pendulum, swing_bias.voltage).run(track_policy, swing_bias.dynamics())
    for field in ("velocity", "load", "goal"):
        assert np.corrcoef(getattr(measured, field).ravel(), getattr(simulated, field).ravel())[0, 1] > 0.8


def test_an_operator_who_cannot_handle_a_prop_is_refused(pendulum):
    with pytest.raises(InputError, match=r"The puck needs an operator with the methods of .*PropOperator"):
        load_task(EXAMPLES / "own_prop.py").prepare(object())


@pytest.mark.slow
def test_a_quadruped_is_transferred(ukemi):
    task = EXAMPLES / "quadruped" / "trot.py"
    untuned = ukemi("run", task, *QUADRUPED)["trials"][0]
    done = ukemi("transfer", task, "--max-trials", 3, *QUADRUPED)
    assert done["reached"] and not untuned["met"]


def test_a_quadruped_falls_in_simulation_and_on_the_robot(ukemi):
    task = load_task(EXAMPLES / "quadruped" / "trot.py")
    robot = load_robot(EXAMPLES / "quadruped")
    rollouts = Rollouts(robot, robot.voltage)
    assert not rollouts.run(task.first_policy(robot), NOMINAL).fell.any()
    assert rollouts.run(task.first_policy(robot), NOMINAL, push=3.0).fell.all()
    assert ukemi("run", "trot", "--port", "virtual+drop=0.3@3", *QUADRUPED)["trials"][0]["fell"]


def test_a_servo_family_of_ones_own_is_driven(ukemi):
    assert "cannot drive the servo 'TEXT-1'" in ukemi("run", "track", *TEXT_ARM, code=2)
    (result,) = ukemi("run", "track", "--plugin", FAMILY, *TEXT_ARM)["trials"]
    trial = load_trial(result["log"])
    assert trial.position.max() == pytest.approx(0.6, abs=0.06)
    assert result["error"] < 0.04 and result["ticks_kept"] > 0.99


def two_families(bus):
    """Return the quadruped with its first joint on a servo of the example's family, on a bus."""
    plugins.load_plugin(FAMILY)
    robot = load_robot(EXAMPLES / "quadruped")
    first, *others = robot.joints
    joints = first.model_copy(update={"servo": "TEXT-1", "bus": bus}), *others
    return robot.model_copy(update={"joints": joints, "buses": {"text": BusSettings(voltage=7.4, baud_rate=115200)}})


def test_two_families_share_a_robot_but_not_a_bus(tmp_path):
    robot = two_families("text")
    lower = robot.pose("rest") * 1.2
    keyframes = {"times": [0.0, 0.5], "positions": [robot.pose("rest").tolist(), lower.tolist()]}
    policy = super(Track, Track()).first_policy(robot).with_settings(keyframes)
    (result,) = run(policy, robot=robot, out=tmp_path)
    trial = load_trial(result.log)
    assert trial.position[-1] == pytest.approx(lower, abs=0.08)
    assert trial.orientation_torso_in_world is not None
    with pytest.raises(InputError, match="Give each family a bus of its own"), connect(two_families("main")):
        pass
