"""A result claims only what was measured, on the policy that ran, at the rate that it was meant for."""

import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from tests.rig import SAMPLES, bench_of
from ukemi_control.deploy import record_trial, resolve_policy, run, score_trial
from ukemi_control.live.operator import PoseFeed, RemoteOperator, TrackingOperator, distance_at_console
from ukemi_control.loop import ControlLoop
from ukemi_control.tasks import Track
from ukemi_core.operator import ConsoleOperator
from ukemi_sim.transfer import transfer

OWN_TASK = """
from ukemi_control.tasks import Score, Task

class Far(Task):
    name = "{name}"
    controller = "{controller}"

    def first_policy(self, robot):
        policy = super().first_policy(robot)
        return policy if robot.biped else policy.with_settings({{"times": [0.0], "positions": [[0.0]]}})

    def duration(self, robot, policy):
        return 3.0

    def goal(self, policy):
        return "less than a metre"

    def score_upright(self, robot, policy, outcome):
        return Score(cost=outcome.distance, miss=abs(outcome.distance), figures={{"distance": outcome.distance}})
"""


def own_task(folder, controller):
    (path := folder / "far.py").write_text(OWN_TASK.format(name=f"far_{controller}", controller=controller))
    return path


@pytest.mark.parametrize(
    ("typed", "metres", "doubts"),
    [
        (["51"], 0.51, 0),
        (["0.51 m"], 0.51, 0),
        (["0.51", "510", "510mm"], 0.51, 2),
        (["5", "5"], 0.05, 1),
        (["510", ""], None, 1),
    ],
)
def test_an_unlikely_distance_is_asked_for_again(
    make_rig, walk_policy, tmp_path, monkeypatch, capsys, typed, metres, doubts
):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(["y", *typed, ""])))
    connection = replace(make_rig("bioloid_gp").connection(), operator=ConsoleOperator())
    result = score_trial(record_trial(connection, walk_policy, tmp_path / "trial"))
    assert capsys.readouterr().err.count("but the legs estimate") == doubts
    assert result.estimated if metres is None else result.distance == pytest.approx(metres)


def test_an_operator_on_the_network_is_asked_again_too(make_rig, walk_policy, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("0.51\n51\n"))

    def announce(waiting, question):
        if waiting:
            is_go = waiting == "awaiting_go_ahead"
            remote.answer(waiting, is_go or distance_at_console(question, ConsoleOperator()))

    remote = RemoteOperator(announce, lambda: True, yes=False)
    connection = replace(make_rig("bioloid_gp").connection(), operator=TrackingOperator(PoseFeed(), remote))
    assert score_trial(record_trial(connection, walk_policy, tmp_path / "trial")).distance == 0.51
    assert "That is 0.51 cm, but the legs estimate" in capsys.readouterr().err


def test_a_task_that_reads_the_distance_gets_it_measured(tmp_path):
    (result,) = run(own_task(tmp_path, "gait"), out=tmp_path)
    assert result.figures["distance"] > 0.15
    assert result.met and result.to_json()["distance_estimated"] is False


def test_a_distance_that_nobody_knows_confirms_nothing(make_rig, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    connection = replace(make_rig().connection(), operator=ConsoleOperator(yes=True))
    policy = resolve_policy(own_task(tmp_path, "trajectory"), connection.chain.robot)
    result = score_trial(record_trial(connection, policy, tmp_path / "trial"))
    assert str(result).startswith("goal not confirmed (distance not measured)")


def test_a_slow_trial_says_so_and_its_policy_is_tried_again(make_rig, tmp_path):
    robot, delays = bench_of("XM430"), iter([0.024, 0.024, 0.0])
    still = Track().first_policy(robot).with_settings({"times": [1.0], "positions": [[0.0]]})

    def runner(policy, path):
        rig, delay = make_rig(robot), next(delays)
        connection = rig.connection()
        return record_trial(connection, policy, path, ControlLoop(connection.chain, lambda tick: rig.wait(delay)))

    def go_on(trials):
        return transfer("track", tmp_path, robot=robot, start=still, runner=runner, unit=0, max_trials=trials)

    slow = go_on(2)
    assert slow.best.result.miss < 0.8 and 0.7 < slow.best.result.ticks_kept < 0.9
    assert slow.verdict().startswith("Goal not confirmed") and "% of its rate" in slow.verdict()
    assert not slow.summary()["reached"] and not slow.summary()["trials"][0]["met"]
    assert go_on(5).verdict() == "Goal reached on virtual unit 0 in trial 3."


@pytest.fixture
def finished(tmp_path):
    """The arguments that resume a finished experiment."""
    shutil.copytree(SAMPLES / "v1" / "experiment", tmp_path / "done")
    unit = json.loads((tmp_path / "done" / "experiment.json").read_text())["unit"]
    return ["transfer", "track", "--robot", "pendulum", "--port", f"virtual:{unit}", "--out", "done"]


@pytest.mark.slow
def test_a_kept_policy_that_was_edited_has_not_run(ukemi, finished):
    assert "Goal reached" in ukemi(*finished)
    kept = Path(ukemi(*finished, "--json")["policy"])
    content = json.loads(kept.read_text())
    kept.write_text(json.dumps(content))
    assert "Goal reached" in ukemi(*finished), "only the layout has changed"
    content["parameters"]["proportional"] = 2.9
    kept.write_text(json.dumps(content))
    shown, summary = ukemi(*finished), ukemi(*finished, "--json")
    assert "this policy has not run" in shown and "Goal reached" not in shown
    assert not summary["reached"] and not summary["with_margin"] and summary["policy_has_not_run"]
    assert "this policy has not run" in Path(summary["report"]).read_text()


def test_a_resume_names_the_flags_that_it_ignores(finished, tmp_path):
    _, task, _, robot, _, port, _, out = finished
    said = []
    transfer(task, tmp_path / out, robot=robot, port=port, progress=said.append)
    assert not [line for line in said if "Warning" in line]
    bias = tmp_path / out / "biases" / "bias_001.json"
    transfer(task, tmp_path / out, robot=robot, port=port, seed=4, generations=2, bias=bias, progress=said.append)
    assert [line for line in said if "resuming ignores --bias, --generations, --seed," in line]
