import json
import math

import numpy as np
import pytest

from tests.rig import shared
from ukemi_control.deploy import run
from ukemi_control.motions.importing import import_motions
from ukemi_control.policy import load_policy
from ukemi_control.representations.pages import PagedMotion
from ukemi_control.tasks import Track
from ukemi_core.errors import InputError
from ukemi_core.trial import load_trial
from ukemi_core.types import Observation

TICK = math.radians(300 / 1023)
MTN = """type=motion
version=1.01
enable=0 1 1
page_begin
name=../Wave
compliance=5 7 5
play_param=2 0 2 2.0 32
step=512 600 512 0.200 0.400
page_end
page_begin
name=
play_param=2 4 1 1.0 32
step=512 700 512 0.000 0.500
step=512 400 512 0.000 0.500
page_end
page_begin
name=empty
page_end
page_begin
name=Home
play_param=0 0 1 1.0 32
step=512 450 512 0.000 0.304
page_end
"""
MTNX = """<?xml version="1.0" encoding="utf-8"?>
<Root>
  <DesignRoot><skeleton><joint id="7" enable="true"/><joint id="1" enable="true"/></skeleton></DesignRoot>
  <PageRoot>
    <Page name="Up"><param softness="5 6"/>
      <steps><step frame="64" pose="0 30"/><step frame="128" pose="0 -15,5"/></steps></Page>
    <Page name="None"><steps/></Page>
    <Page name="Down"><steps><step frame="32" pose="9 0"/></steps></Page>
  </PageRoot>
  <FlowRoot>
    <Flow name="Once" return="-1">
      <units><unit main="Up" mainSpeed="2" loop="3" exit=""/><unit main="Down"/></units></Flow>
    <Flow name="Ever" return="1"><units><unit main="Down"/><unit main="Up" exit="Down" exitSpeed="0.5"/></units></Flow>
  </FlowRoot>
</Root>
"""


def imported(tmp_path, name, text, robot="pendulum", **options):
    (tmp_path / name).write_text(text)
    saved = import_motions(tmp_path / name, tmp_path / "out", robot=robot, **options)
    return {one.path.stem: load_policy(one.path) for one in saved}


def played(policy, robot, stop_at=math.inf):
    """Return the times and the goals of a run in which the joints follow at once."""
    controller, duration = policy.build(robot), Track().duration(robot, policy)
    goals, times = [], []
    for time in np.arange(0, duration, 0.002):
        position = controller.course.at(np.array([time]))[0]
        nothing = np.zeros(position.shape)
        seen = Observation(time=time, position=position, velocity=nothing, load=nothing, age=nothing, stale=nothing > 0)
        if not time:
            controller.reset(seen)
        if time >= min(stop_at, duration - controller.stop_time):
            controller.stop()
        goals.append(controller.step(seen).position[0])
        times.append(time)
        if time > stop_at + controller.stop_time:
            break
    return np.array(times), np.array(goals)


def test_pages_play_with_their_rate_pauses_repeats_and_links_and_a_loop_leaves_by_its_exit(tmp_path, pendulum):
    policies = imported(tmp_path, "a.mtn", MTN, loop_time=2.0)
    assert list(policies) == ["001_Wave", "002", "004_Home"]
    time, goals = played(policies["001_Wave"], pendulum)
    expected = {0.0: 600, 0.6: 600, 1.1: 700, 1.6: 400, 2.1: 700, 2.6: 400, 2.904: 450, 3.3: 450}
    assert np.interp([*expected], time, goals[:, 0]) / TICK + 511.5 == pytest.approx([*expected.values()], abs=0.1)
    time, goals = played(policies["001_Wave"], pendulum, stop_at=0.8)
    assert np.interp([1.1, 1.6, 1.904, 2.1], time, goals[:, 0]) / TICK + 511.5 == pytest.approx(
        [700, 400, 450, 450], abs=0.1
    )


@pytest.mark.slow
def test_a_soft_page_lets_the_joint_sag_further(tmp_path):
    def sag(level):
        text = MTN.replace("5 7 5", f"5 {level} 5").replace("2 0 2 2.0", "0 0 2 0.5").replace(" 600 ", " 800 ")
        policy = imported(tmp_path, "a.mtn", text, only=["1"], force=True)["001_Wave"]
        return (800 - 511.5) * TICK - load_trial(run(policy, robot="pendulum", out=tmp_path)[0].log).position[-1, 0]

    assert sag(7) > 1.3 * sag(5) > 2 * sag(4) > 0


def test_flows_and_pages_of_an_mtnx_are_motions(tmp_path, pendulum):
    policies = imported(tmp_path, "a.mtnx", MTNX, loop_time=2.0)
    assert list(policies) == ["page_001_Up", "page_003_Down", "flow_001_Once", "flow_002_Ever"]
    once, ever = (PagedMotion.read(pendulum, policies[name].settings) for name in ("flow_001_Once", "flow_002_Ever"))
    assert once.pages[0].slopes == [64] and not once.loops and ever.loops
    assert once.performance().ends == [0.5, 1.0, 1.5, 1.75] and ever.performance().ends == [0.25, 1.25, 2.25, 2.75]
    assert np.degrees(once.performance().curve.at(np.array([0.75, 1.0, 1.75]))[0].ravel()) == pytest.approx(
        [30, -15.5, 0], abs=1e-3
    )


def test_what_pypot_saves_is_played_in_its_own_time(tmp_path, pendulum):
    from pypot.primitive.move import Move

    move = Move(50)
    for time in (10.0, 2.0, 2.5, 3.0):
        move.add_position({"swing": (time * 4, 0.0), "other": (1.0, 0.0)}, time)
    with (tmp_path / "wave.move").open("w") as file:
        move.save(file)
    early = json.dumps({"framerate": 2, "positions": [{"Swing": 8}, {"Swing": 10}, {"Swing": 12}]})
    for name, text in (("wave.move", (tmp_path / "wave.move").read_text()), ("early.move", early)):
        time, goals = played(*imported(tmp_path, name, text).values(), pendulum)
        assert np.degrees(np.interp([0, 0.5, 1], time, goals[:, 0])) == pytest.approx([8, 10, 12], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.mtn", MTN[:-10], "truncated: page 4"),
        ("a.mtn", MTN.replace(" 700 ", " "), "line 13: step must be 5 numbers"),
        ("a.mtn", MTN.replace(" 700 ", " 2048 "), "sends ID 1 to 2048"),
        ("a.mtn", MTN.replace("2 4 1", "9 4 1"), "line 12: play_param needs pages that exist"),
        ("a.mtn", MTN.replace("0 1 1", "0 0 1"), "none of the IDs"),
        ("a.mtn", MTN.replace("2 0 2 2.0", "2 0 99999 2.0"), "up to 3600 s"),
        ("a.mtn", "hello", "no RoboPlus motion"),
        ("a.mtnx", MTNX.replace('main="Down"', 'main="Gone"'), "needs a page 'Gone'"),
        ("a.mtnx", MTNX[:400], "not valid XML"),
        ("a.mtnx", "<a>" * 400, "limit of 300 levels"),
        ("a.mtnx", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        ("a.move", '{"framerate": 50, "positions": {"0": {"m1": [0, 0]}}}', "moves m1, and pendulum has none"),
        ("a.txt", MTN, "must end in"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_motion_file_is_refused_with_its_cause_and_nothing_is_written(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, name, text)
    assert not (tmp_path / "out").exists()


def test_importing_again_spares_a_policy_that_was_changed(tmp_path):
    tuned = imported(tmp_path, "a.mtn", MTN)["004_Home"].with_parameters({"lead": 0.1})
    assert len(imported(tmp_path, "a.mtn", MTN)) == 3
    tuned.save(tmp_path / "out/004_Home.json")
    with pytest.raises(InputError, match="--force"):
        imported(tmp_path, "a.mtn", MTN)
    assert load_policy(tmp_path / "out/004_Home.json") == tuned


def test_every_page_of_the_stock_file_has_its_poses_at_its_times(tmp_path, bioloid):
    file = shared("user_files") / "bio_gp_humanoid_kr.mtn"
    saved = {int(one.path.stem[:3]): one.path for one in import_motions(file, tmp_path)}
    pages = dict(enumerate(file.read_text("utf-8-sig").split("page_begin")[1:], 1))
    assert set(saved) == {number for number, page in pages.items() if "step=" in page} and len(saved) == 73
    for number, path in saved.items():
        rows = [line.split("=") for line in pages[number].splitlines() if "=" in line]
        steps = np.array([value.split() for key, value in rows if key == "step"], dtype=float)
        paused = np.cumsum(steps[:, -2:].sum(axis=1)) / float(dict(rows)["play_param"].split()[3])
        reached = paused - steps[:, -2] / float(dict(rows)["play_param"].split()[3])
        course = load_policy(path, bioloid).build(bioloid).course
        for pose in (course.at(reached)[0], course.at(paused)[0]):
            for joint, angles in zip(bioloid.joints, pose.T, strict=True):
                assert 511.5 + (joint.direction * angles + joint.zero) / TICK == pytest.approx(
                    steps[:, joint.id], abs=0.01
                )


@pytest.mark.slow
def test_the_stock_walk_backwards_ends_in_its_exit_page_on_the_virtual_robot(tmp_path, bioloid):
    file = shared("user_files") / "bio_gp_humanoid_kr.mtn"
    walk, *exits = (
        load_policy(one.path) for one in import_motions(file, tmp_path, only=["b_r1", "17", "18"], loop_time=2)
    )
    result = run(walk, out=tmp_path, port="virtual:2")[0]
    motion = PagedMotion.read(bioloid, walk.settings)
    *before, last = (motion.pages[place].name for place in motion.performance().order)
    assert before[:4] == ["13 b_r1", "15 b_r_l", "16 b_l_r", "15 b_r_l"]
    assert (before[-1], last) in (("15 b_r_l", "18 b_l2"), ("16 b_l_r", "17 b_r2"))
    final = exits[last == "18 b_l2"].settings["pages"][0]["positions"][-1]
    assert not result.fell and np.abs(load_trial(result.log).position[-1] - final).mean() < 0.05


@pytest.mark.slow
def test_a_motion_shown_by_hand_is_recorded_and_then_refined(ukemi, pendulum, track_policy):
    ukemi("motion", "record", "--robot", "pendulum", "--out", "shown.json")
    page = load_policy("shown.json").settings["pages"][0]
    meant = track_policy.build(pendulum).course
    misses = (
        np.abs(meant.at(np.array(page["times"]) + lag)[0] - page["positions"]).mean()
        for lag in np.arange(-0.2, 0.2, 0.01)
    )
    assert min(misses) < math.radians(1)
    assert "--force" in ukemi("motion", "record", "--robot", "pendulum", "--out", "shown.json", code=2)
    untuned = ukemi("run", "shown.json", "--robot", "pendulum", "--json")["trials"][0]
    done = ukemi("transfer", "track", "--motion", "shown.json", "--robot", "pendulum", "--max-trials", 1, "--json")
    assert done["trials"][0]["error"] < 0.7 * untuned["error"]
    assert load_policy(done["policy"]).settings == load_policy("shown.json").settings


def test_what_was_recorded_before_a_servo_fell_silent_is_kept(ukemi):
    cause = ukemi("motion", "record", "--robot", "pendulum", "--port", "virtual+silent=1@2", "--out", "a.json", code=1)
    assert "swing does not answer" in cause and 1 < load_policy("a.json").settings["pages"][0]["times"][-1] < 3
