"""Tendon rigs through the bus."""

from dataclasses import replace

import numpy as np
import pytest

from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.live.pointer import Pointer
from ukemi_control.loop import ControlLoop
from ukemi_control.tasks import Pose
from ukemi_control.tendons.tension import Spools
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import load_robot
from ukemi_core.trial import Header, Recorder, load_trial
from ukemi_sim.virtual.rig import RigUnit


@pytest.mark.parametrize("name", ["tendon_finger", "tendon_skin"])
def test_activation_becomes_tension_by_stretch_and_by_current(make_rig, name):
    robot = load_robot(name)
    ones = np.ones(len(robot.joints))
    rig = make_rig(
        robot, rig=replace(RigUnit.draw(robot, 0), slack=0 * ones, radius=ones, stiffness=ones, guide_error=0)
    )
    rig.plant.rig.block()
    spools, held = Spools(robot), []

    def steps(goal):
        for activation in np.repeat([0.3, 0.8], 60):
            yield spools.goal(spools.tension(np.full((1, 1), activation)), 0.0)
            held.append(rig.plant.rig.tension)

    ControlLoop(rig.connection().chain).perform(steps)
    assert np.array(held)[[59, 119]] == pytest.approx(spools.tension(np.array([[0.3], [0.8]])), rel=0.15, abs=0.6)


def test_a_trial_holds_the_frames_as_the_loop_saw_them(make_rig, trace_policy, tmp_path):
    rig, ticks = make_rig("tendon_finger", 1), []
    with Recorder(tmp_path / "trial", Header(robot=rig.robot)) as recorder:
        ControlLoop(rig.connection().chain, ticks.append).run(trace_policy.build(rig.robot), 2.0, recorder)
    trial = load_trial(tmp_path / "trial")
    start = next(at for at, tick in enumerate(ticks) if at and tick.observation.time == 0)
    seen, fresh = (
        [tick.observation.markers for tick in ticks[start : start + len(trial.time)]],
        trial.markers.fresh[:, 0],
    )
    assert fresh.tolist() == [one.fresh[0, 0] for one in seen] and 0.25 < fresh.mean() < 0.31
    for field in ("position_in_base", "age"):
        live = np.concatenate([getattr(one, field) for one in seen])
        assert getattr(trial.markers, field)[fresh.argmax() :] == pytest.approx(live[fresh.argmax() :], abs=1e-8)
    assert trial.markers.age[fresh].min() > 0.01


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("snap=2@1.5", r"The tendon edc \(ID 2\) has snapped"),
        ("block@1.5", "tendon_finger is blocked: no tendon moves it"),
        ("covered@1.5", "lost the marker tip"),
    ],
)
def test_a_fault_is_named_and_leaves_the_tension_under_its_cap(make_rig, trace_policy, tmp_path, fault, cause):
    rig = make_rig("tendon_finger", 2, [fault])
    with pytest.raises(HardwareError, match=cause):
        record_trial(rig.connection(), trace_policy, tmp_path / "trial")
    assert rig.limp and (rig.plant.rig.highest < rig.robot.tendon_values("cap")).all()
    assert load_trial(tmp_path / "trial").event("fault")


@pytest.mark.parametrize("name", ["tendon_finger", "tendon_skin"])
def test_the_cap_holds_when_the_strongest_servos_wind_against_a_block(make_rig, name):
    robot = load_robot(name)
    ones = np.ones(len(robot.joints))
    best = {
        "strength": 1.08 * ones,
        "supply": 1.12 * robot.voltage,
        "dry_friction": 0.012 * ones,
        "drive_friction": 0.05 * ones,
    }
    rig = make_rig(robot, fault=["block"], rig=replace(RigUnit.draw(robot, 0), radius=0.96 * ones), **best)
    ControlLoop(rig.connection().chain).perform(lambda goal: (10 * ones[None] for _ in range(120)))
    share = rig.plant.rig.highest / robot.tendon_values("cap")
    assert share.min() > 0.6 and share.max() < 1


def test_a_loose_tendon_is_reported_and_the_trial_still_counts(make_rig, finger, trace_policy, tmp_path):
    taut = replace(RigUnit.draw(finger, 0), slack=np.zeros(6))
    results = [
        score_trial(record_trial(make_rig(finger, fault=fault, rig=taut).connection(), trace_policy, tmp_path / name))
        for name, fault in (("sound", []), ("loose", ["loose=4"]))
    ]
    assert [result.slack for result in results] == [(), ("fds",)]
    assert "(slack: fds)" in str(results[1])
    assert "`ukemi calibrate tendons`" in str(results[1])


def test_torque_stays_off_without_the_camera(make_rig, tmp_path):
    rig = make_rig("tendon_skin", fault=["covered"])
    with pytest.raises(HardwareError, match="lost the marker brow_right_outer"):
        record_trial(rig.connection(), Pose().first_policy(rig.robot), tmp_path / "trial")
    assert not rig.plant.rig.highest.any() and not (tmp_path / "trial").exists()


def test_the_tip_goes_to_a_live_target_and_stays_when_the_next_is_out_of_reach(make_rig, finger, trace_policy):
    rig, pointer, target, there = make_rig(finger, 1), Pointer(finger, trace_policy), np.array([0.04, 0.01, -0.055]), []

    def ask_too_much():
        with pytest.raises(InputError, match="The target is out of reach"):
            pointer.reach(np.array([0.2, 0.0, 0.0]))

    rig.after(1.0, lambda: pointer.reach(target))
    rig.after(1.5, ask_too_much)
    rig.after(3.5, lambda: there.append(rig.plant.rig.marker_position_in_base[0]))
    ControlLoop(rig.connection().chain).run(pointer, 3.5)
    assert np.linalg.norm(there[0] - target) < 0.0015
    assert pointer.activity == "holding"
