import json
import sys
from pathlib import Path

import pytest

from ukemi_control import plugins
from ukemi_control.policy import load_policy

EXAMPLES = Path(__file__).parents[2] / "examples"
PENDULUM = "--robot", "pendulum", "--json"


@pytest.fixture(autouse=True)
def nothing_loaded(monkeypatch):
    monkeypatch.setattr(plugins, "_files", {})
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.mark.slow
def test_the_example_task_is_transferred_and_later_needs_its_file_only_to_be_scored(ukemi):
    task = EXAMPLES / "own_task.py"
    untuned = ukemi("run", task, *PENDULUM)["trials"][0]
    done = ukemi("transfer", task, "--max-trials", 2, *PENDULUM)
    assert done["reached"] and not untuned["met"] and Path("experiments/own_task/report.html").exists()
    plugins._files.clear()
    assert "--plugin" in ukemi("run", done["policy"], *PENDULUM, code=2)
    assert ukemi("learn", untuned["log"], "--out", "bias.json", "--json")["error_after"] < 0.02
    assert Path(ukemi("report", untuned["log"], "--json")["report"]).exists()
    assert "offset" in ukemi("run", done["policy"], "--plugin", task, *PENDULUM)["trials"][0]


@pytest.mark.slow
def test_the_example_controller_is_refined_for_a_task_of_ukemis(ukemi, monkeypatch):
    file = EXAMPLES / "own_controller.py"
    untuned = ukemi("run", "track", "--controller", file, *PENDULUM)["trials"][0]
    done = ukemi("transfer", "track", "--controller", file, "--max-trials", 1, *PENDULUM)
    assert done["trials"][0]["error"] < 0.7 * untuned["error"]
    assert set(load_policy(done["policy"]).parameters) == {"gain", "lead"}
    assert "among its `tasks`" in ukemi("run", "walk", "--controller", file, code=2)
    plugins._files.clear()
    monkeypatch.setenv("UKEMI_PLUGINS", str(file))
    assert ukemi("run", done["policy"], *PENDULUM)["trials"]


@pytest.mark.slow
def test_entry_points_need_no_flag(ukemi, tmp_path, monkeypatch):
    (info := tmp_path / "site/mine-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    points = "[ukemi.tasks]\nsettle = own_task:Settle\n[ukemi.controllers]\nintegral = own_controller:Integral\n"
    (info / "entry_points.txt").write_text(points)
    monkeypatch.setattr(sys, "path", [*sys.path, str(info.parent), str(EXAMPLES)])
    assert "offset" in ukemi("run", "settle", *PENDULUM)["trials"][0]
    assert "error" in ukemi("run", "track", "--controller", "integral", *PENDULUM)["trials"][0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("import math", "import maths", "line 6: ModuleNotFoundError"),
        ("def goal(self, policy):", "def goal(self, policy)", "SyntaxError"),
        ("def goal(", "def aim(", "Settle lacks goal"),
        ('name = "settle"', 'name = "walk"', "another name"),
        ("Settle(Task)", "Settle", "defines 0 subclasses of Task"),
        ('"derivative"', '"derivate"', "no parameter of trajectory named 'derivate'"),
        ("error.max(axis=1)", "error.max()", "miss must be an array of shape (3,)"),
        ("outcome.position[", "outcome.positions[", "Settle.score_upright fails."),
        ("return super()", "super()", "must return a Policy"),
        ("return 1.5", "return 0", "must last from two ticks"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(ukemi, old, new, cause):
    Path("mine.py").write_text((EXAMPLES / "own_task.py").read_text().replace(old, new))
    assert cause in ukemi("run", "mine.py", *PENDULUM, code=2)


@pytest.mark.parametrize("key", ["task", "controller"])
def test_a_stored_policy_cannot_make_a_file_run(ukemi, track_policy, key):
    Path("mine.py").write_text("open('ran', 'w').close()")
    Path("policy.json").write_text(json.dumps(track_policy.model_dump() | {key: "mine.py"}))
    assert f"no {key} named 'mine.py'" in ukemi("run", "policy.json", *PENDULUM, code=2)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('values["lead"]', 'values["led"]', "line 34: KeyError"), ("return Command(position=", "return (", "a Command")],
)
def test_a_faulty_controller_is_refused_before_the_robot_moves(ukemi, old, new, cause):
    Path("mine.py").write_text((EXAMPLES / "own_controller.py").read_text().replace(old, new))
    assert cause in ukemi("run", "track", "--controller", "mine.py", *PENDULUM, code=2)
    assert not Path("trials").exists()
