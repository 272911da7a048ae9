"""The walker and the hopper. Never change a sample: add a folder."""

import json

import numpy as np
import pytest

from tests.rig import SAMPLES
from ukemi_control.policy import load_policy
from ukemi_sim.bodies.planar import chain
from ukemi_sim.bodies.planar.ground import Run, drive
from ukemi_sim.bodies.planar.hopper import Hop
from ukemi_sim.bodies.planar.walker import PlanarWalk

V1 = SAMPLES / "cycles_v1"


def test_a_stored_walk_v1_walks_and_falls_without_its_gains(ukemi):
    (trial,) = ukemi("run", V1 / "walk.json", "--json")["trials"]
    assert trial["met"] and trial["speed"] == pytest.approx(2, rel=0.05) and trial["flight"] == 0
    policy = load_policy(V1 / "walk.json")
    assert PlanarWalk().attempt(policy.with_settings({"gains": np.zeros((40, 6, 18)).tolist()}), 0, 0).fell[0]


def test_a_stored_hop_v1_hops_with_a_top_link_that_its_planner_does_not_know():
    body, policy = Hop(), load_policy(V1 / "hop_mpc.json")
    body.duration = 2.0
    runs = body.simulate(policy, body.values(policy, {"top_link": np.array([0.8])}), 0, record=True)
    assert not runs.fell[0] and not runs.failed["no_hops"][0]
    assert runs.score.figures["speed"][0] == pytest.approx(1, abs=0.2)


def test_sliding_tumbling_and_a_headstand_are_not_hopping():
    time = np.arange(151) * 0.02

    def run(foot, pitch=0 * time, top=1.0):
        heights = np.column_stack([0 * time + 0.5, 0 * time + top, foot])
        centre = np.column_stack([time, 0 * time, 0 * time + 0.7])
        return Run(time, np.outer(pitch, np.eye(5)[2]), np.zeros((151, 2)), centre, heights)

    hops = 0.05 * np.sin(5 * np.pi * time) + 0.01
    assert chain.hopping(run(hops)) and chain.upright(run(hops, 0 * time + 2 * np.pi))
    assert not any(chain.hopping(run(foot)) for foot in (0 * time, hops / 10, hops + 0.045))
    assert not chain.upright(run(hops, 2 * time)) and not chain.upright(run(hops, top=-0.001))


def test_tosses_cover_every_attitude_and_keep_to_their_limits():
    xml, random = chain.hopper_xml(), np.random.default_rng(0)
    starts = [chain.tossed(xml, 2.0, random) for _ in range(60)]
    runs = [drive(xml, start, lambda *_: np.zeros(2), 0.001, 0.001, lambda _: False) for start in starts]
    speeds = [np.linalg.norm(run.centre[1] - run.centre[0]) / 0.001 for run in runs]
    assert 1.8 < max(speeds) < 2.02 and 1.8 < max(run.centre[0, 2] for run in runs) <= 2
    assert min(run.heights[0].min() for run in runs) >= 0
    assert np.histogram([start[2] for start in starts], 6, (-np.pi, np.pi))[0].min() >= 4


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("gains", lambda rows: rows[1:], "gains must hold 18 by 2 by 10 numbers"),
        ("states", lambda rows: [rows[0][1:], *rows[1:]], "states must hold 18 by 10 numbers"),
        ("states", lambda rows: (np.array(rows) * 1e4).tolist(), "states must lie within"),
        ("states", lambda rows: rows * 20, "at most 200 items"),
        ("hessians", lambda rows: (-np.array(rows)).tolist(), "curve nowhere downwards"),
        ("levels", lambda _: "high", "levels"),
        ("version", lambda _: 2, "version"),
    ],
)
def test_a_damaged_cycle_is_refused(ukemi, tmp_path, key, change, message):
    policy = load_policy(V1 / "hop_mpc.json")
    policy.with_settings({key: change(policy.settings[key])}).save(tmp_path / "bad.json")
    assert message in ukemi("run", "bad.json", code=2)
    assert not (tmp_path / "trials").exists()


def test_a_method_or_a_controller_of_another_body_is_refused(ukemi, tmp_path):
    assert "limit-cycle" in ukemi("refine", "jog", "--method", "infinite-mpc", "--out", "jog.json", code=2)
    content = json.loads((V1 / "walk.json").read_text()) | {"controller": "infinite_mpc"}
    (tmp_path / "bad.json").write_text(json.dumps(content))
    assert "cycle_feedback" in ukemi("run", "bad.json", code=2)


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [("jog",), ("hop", "--method", "limit-cycle")])
def test_a_transfer_designs_a_cycle_that_holds_on_firm_ground(ukemi, tmp_path, arguments):
    summary = ukemi("transfer", *arguments, "--out", "made", "--json")
    assert summary["reached"] and load_policy(summary["policy"]).origin["helper_force"] < 0.01
    assert (tmp_path / "made" / "report.html").exists()


@pytest.mark.slow
def test_the_hopper_gets_up_from_its_head(ukemi, tmp_path, monkeypatch):
    ukemi("refine", "hop", "--out", "hop.json")
    policy = load_policy(tmp_path / "hop.json")
    policy.model_copy(update={"parameters": {"toss": 2.0}}).save(tmp_path / "hop.json")
    monkeypatch.setattr(
        "ukemi_sim.bodies.planar.hopper.tossed", lambda *_: np.array([0, 1.2, 3, 0.3, 0.3, -1, 0, 0, 0, 0])
    )
    (trial,) = ukemi("run", "hop.json", "--json")["trials"]
    assert trial["met"] and 0.3 < trial["recovery"] < 7
