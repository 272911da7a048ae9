"""The seam for bodies without servos, on a ball that is thrown at a mark."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import Reader

from ukemi_cli.main import main
from ukemi_control import body_registry
from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import Score
from ukemi_core.trial import Motion, load_body_trial
from ukemi_sim.bodies.base import Body, Runs


class Throw(Body):
    name, task, shown = "ball", "throw", {"reach": (" cm", 0.01)}

    def model_xml(self, policy):
        return """<mujoco><worldbody><geom type="plane" size="1 1 1"/><geom type="box" size=".1 .1 .1" pos="1 0 0"/>
          <body><joint name="x" type="slide" axis="1 0 0"/><joint name="z" type="slide"/><geom size=".1"/></body>
        </worldbody></mujoco>"""

    def first_policy(self):
        return Policy(robot=self.name, joints=("x", "z"), task=self.task, controller="arm")

    def parameters(self, policy):
        return {"forward": Parameter(2, 0, 6), "upward": Parameter(3, 1, 6)}

    def goal(self, policy):
        return "2 m within 5 cm"

    def simulate(self, policy, values, seed, record=False):
        flight = 2 * values["upward"] / 9.81
        reach, time = values["forward"] * flight, np.linspace(0, flight[0], 20)
        qpos = np.column_stack([values["forward"][0] * time, 9.81 / 2 * time * (flight[0] - time)])
        miss = abs(reach - 2) / 0.05
        score, motion = Score(cost=miss**2, miss=miss, figures={"reach": reach}), Motion(time=time, qpos=qpos)
        return Runs(score=score, fell=reach > 4, failed={"short": reach < 1.5}, motion=motion if record else None)


@pytest.fixture(autouse=True)
def ball(monkeypatch, tmp_path):
    monkeypatch.setitem(body_registry.registered(), ("ball", "throw"), f"{__name__}:Throw")
    monkeypatch.chdir(tmp_path)


def answer(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_body_runs_records_a_bag_and_is_played_back(capsys, tmp_path):
    (trial,) = answer(capsys, "run throw")["trials"]
    assert (trial["fell"], trial["met"], trial["failed"]) == (False, False, ["short"])
    assert load_body_trial(trial["log"]).states[-1, 0] == pytest.approx(trial["reach"]) == 12 / 9.81
    with Reader(trial["log"]) as reader:
        assert reader.topics["/joint_states"].msgcount == 20
    page = (tmp_path / answer(capsys, "report trials")["report"]).read_text()
    playback = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])["logs"][0]["playback"]
    assert [shape["kind"] for shape in playback["shapes"]] == ["box", "sphere"]
    assert playback["simulated"][-1][9] == 1223


@pytest.mark.parametrize("method", Throw.methods)
def test_each_method_finds_a_policy_that_meets_the_goal(method, capsys):
    Throw().refine(method=method).save("found.json")
    assert answer(capsys, "run found.json")["trials"][0]["met"]


def test_a_transfer_resumes(capsys):
    Throw().first_policy().save("first.json")
    assert not answer(capsys, "transfer throw --out one --start first.json --max-trials 1")["reached"]
    summary = answer(capsys, "transfer throw --out one")
    assert summary["reached"] and len(summary["trials"]) == 2
    assert answer(capsys, "report one")["report"] == "one/report.html"
    assert answer(capsys, f"refine throw --robot ball --start {summary['policy']} --out next.json")["cost"] < 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run throw --port /dev/ttyUSB0", "Use --port virtual"),
        ("run throw --robot pendulum", "is for ball"),
        ("run throw --get-up", "Leave out --get-up"),
        ("run missing.json --robot ball", "Cannot read missing.json"),
        ("refine walk --robot ball --out p.json", "Choose from: throw"),
        ("refine trow --out p.json", "throw"),
        ("refine throw --bias b.json --out p.json", "Leave out --bias"),
    ],
)
def test_what_a_body_cannot_do_is_refused(line, words, capsys, tmp_path):
    assert main(line.split()) == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_trial_that_is_stopped_while_it_is_written_leaves_nothing_to_trip_over(monkeypatch, tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ukemi_core.trial.messages.numbers", stop)
    assert main(["run", "throw"]) == 130
    assert not list((tmp_path / "trials").iterdir())


def test_a_bodys_trial_is_exported(capsys):
    (trial,) = answer(capsys, "run throw")["trials"]
    with Path(answer(capsys, f"export {trial['log']}")["csv"]).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 20
    assert float(rows[-1]["x position [rad]"]) == pytest.approx(trial["reach"])


def test_a_bodys_policies_are_compared(capsys, tmp_path):
    Throw().refine().save("tuned.json")
    (tmp_path / "both.toml").write_text(
        'format = "ukemi.protocol"\nversion = 1\nrepeats = 2\n[policies]\nuntuned = "throw"\ntuned = "tuned.json"\n'
    )
    summary = answer(capsys, "compare both.toml")
    untuned, tuned = summary["comparison"]
    assert (untuned["met"]["mean"], tuned["met"]["mean"], summary["reached"]) == (0, 1, True)
    assert tuned["reach"]["mean"] == pytest.approx(2, abs=0.05)
    assert answer(capsys, "report experiments/both")["report"] == "experiments/both/report.html"


def test_a_body_with_a_search_of_its_own_is_searched_by_that(capsys, monkeypatch):
    def search(self, start, method, span, generations, seed, progress):
        found = Body.search(self, start, "direct", span, generations, seed, progress)
        return found.model_copy(update={"origin": found.origin | {"mine": True}})

    monkeypatch.setattr(Throw, "search", search)
    origin = load_policy(answer(capsys, "transfer throw")["policy"]).origin
    assert (origin["method"], origin["mine"]) == ("direct", True)


def test_the_places_of_a_range_do_not_count_as_an_edit(capsys):
    summary = answer(capsys, "transfer jump --method linear --generations 1 --max-trials 2")
    assert len(summary["trials"]) == 2 and "policy_has_not_run" not in summary
