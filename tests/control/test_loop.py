import gc
import signal

import numpy as np
import pytest

from tests.rig import process, size_of, wait_for
from ukemi_control.controllers import Gait, Trajectory
from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.loop import ControlLoop
from ukemi_control.tasks import Walk
from ukemi_core.errors import HardwareError, Stopped, UkemiError
from ukemi_core.trial import Header, Recorder, load_trial
from ukemi_core.types import Command


def run_loop(rig, policy, path, prepare=lambda loop: None):
    loop = ControlLoop(rig.connection().chain)
    prepare(loop)
    with Recorder(path, Header(robot=rig.robot)) as recorder:
        return loop.run(policy.build(rig.robot), 3.0, recorder)


def at_rest(rig):
    return rig.limp and np.abs(rig.angles - rig.robot.pose("rest")).max() < 0.15


def test_a_walk_keeps_its_rate_and_ends_limp_at_rest(make_rig, walk_policy, tmp_path):
    rig = make_rig("bioloid_gp")
    trial = record_trial(rig.connection(), walk_policy, tmp_path / "trial")
    assert np.abs(trial.time - np.arange(251) / 50).max() < 0.002
    assert at_rest(rig)
    assert score_trial(trial).distance == pytest.approx(rig.plant.data.body("l_foot").xpos[0], abs=0.04)


def test_goals_stay_within_joint_and_speed_limits(make_rig, track_policy, tmp_path):
    rig = make_rig()
    wild = track_policy.with_settings({"times": [0, 0.5, 0.51], "positions": [[0], [0], [9.0]]}).build(rig.robot)
    trial = record_trial(rig.connection(), track_policy, tmp_path / "trial", controller=wild)
    assert trial.goal.max() == pytest.approx(2.4, abs=0.003)
    assert np.diff(trial.goal[:, 0]).max() == pytest.approx(0.12, abs=0.006)


def test_lost_packets_are_ridden_out(make_rig, walk_policy, tmp_path):
    trial = record_trial(make_rig("bioloid_gp", packet_loss=0.03).connection(), walk_policy, tmp_path / "trial")
    legs = trial.robot.indices(trial.robot.leg_joint_names)  # A timeout may leave no time for an idle arm.
    assert 0.01 < (trial.age[:, legs] > 0.022).mean() < 0.06
    assert not trial.fell


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("silent=3@3", r"r_shoulder_roll \(ID 3\) stopped answering"),
        ("silent=200@3", "IMU .* stopped answering"),
        ("hot=13@3", r"r_knee \(ID 13\) is at 68 °C"),
        ("supply=9@3", "supply is down to 8"),
    ],
)
def test_lasting_trouble_ends_in_a_safe_stop(make_rig, walk_policy, tmp_path, fault, cause):
    rig = make_rig("bioloid_gp", unit=1, fault=[fault])
    with pytest.raises(HardwareError, match=cause):
        record_trial(rig.connection(), walk_policy, tmp_path / "trial")
    trial = load_trial(tmp_path / "trial")
    assert trial.complete
    assert trial.event("fault")
    assert 0.3 < trial.duration - Gait.stop_time < 2.3
    assert not any(device["torque_enable"] for device in rig.wire.devices[:16] if device.powered)


def test_torque_stays_off_on_a_flat_battery(make_rig, track_policy, tmp_path):
    rig = make_rig(supply=8.0)
    with pytest.raises(HardwareError, match="Torque stays off"):
        record_trial(rig.connection(), track_policy, tmp_path / "trial")
    assert rig.limp
    assert not (tmp_path / "trial").exists()


@pytest.mark.parametrize(
    ("answer", "error"), [([[np.nan]], UkemiError), ([[0, 0]], UkemiError), (None, ZeroDivisionError)]
)
def test_a_broken_controller_leaves_the_robot_at_rest(make_rig, track_policy, tmp_path, monkeypatch, answer, error):
    def step(self, observation):
        return Command(position=np.array([[0.9]] if observation.time < 1 else answer or 1 / 0))

    monkeypatch.setattr(Trajectory, "step", step)
    rig = make_rig()
    with pytest.raises(error):
        run_loop(rig, track_policy, tmp_path / "trial")
    assert at_rest(rig)
    assert load_trial(tmp_path / "trial").event("fault").time == pytest.approx(1, abs=0.02)


def test_a_stop_in_mid_stride_winds_down_without_a_fall(make_rig, walk_policy, tmp_path):
    rig = make_rig("bioloid_gp")
    with pytest.raises(Stopped):
        run_loop(rig, walk_policy, tmp_path / "trial", lambda loop: rig.after(2.9, loop.stop))
    assert at_rest(rig)
    assert [event.kind for event in load_trial(tmp_path / "trial").events] == ["stop"]


def test_an_emergency_stop_releases_within_a_tick(make_rig, walk_policy, tmp_path):
    rig, limp = make_rig("bioloid_gp"), []

    def prepare(loop):
        rig.after(2.9, lambda: (limp.append(rig.limp), loop.emergency_stop()))
        rig.after(2.92, lambda: limp.append(rig.limp))

    with pytest.raises(Stopped, match="Emergency"):
        run_loop(rig, walk_policy, tmp_path / "trial", prepare)
    rig.wait(0.02)
    assert limp == [False, True]


def test_a_fall_ends_the_trial_with_torque_off(make_rig, walk_policy, tmp_path):
    rig = make_rig("bioloid_gp")
    result = score_trial(
        record_trial(rig.connection(), walk_policy.with_parameters({"speed": 0.3, "stride": 2}), tmp_path / "t")
    )
    assert result.fell
    assert result.cost > 100
    assert rig.limp


def test_a_start_pose_that_topples_is_a_fall_with_a_trial(make_rig, walk_policy, tmp_path):
    rig, lunge = make_rig("bioloid_gp", 2), walk_policy.with_parameters({"shift": 0.16, "lean": 0.4})
    connection = rig.connection()
    loop = ControlLoop(connection.chain, lambda tick: rig.plant.data.xfrc_applied[1].__setitem__(0, 4.0))
    trial = record_trial(connection, lunge, tmp_path / "trial", loop)
    assert score_trial(trial).fell
    assert 0.3 < trial.event("fall").time < 1.5 < trial.duration
    assert rig.limp


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_safely_and_closes_the_trial(tmp_path, number):
    with process("run", "walk", "--repeat", 9, "--out", tmp_path) as child:
        wait_for(lambda: size_of(tmp_path / "trial_001" / "trial.mcap") > 40_000, child)
        child.send_signal(number)
        _, errors = child.communicate()
    assert (child.returncode, errors.strip()) == (130, "ukemi: Stopped: torque is off.")
    trial = load_trial(tmp_path / "trial_001")
    assert trial.complete
    assert [event.kind for event in trial.events] == ["stop"]


def test_what_was_loaded_before_a_run_is_hidden_from_the_garbage_collector_during_it(make_rig, track_policy):
    rig = make_rig()
    hidden = []
    before = gc.get_freeze_count()
    loop = ControlLoop(rig.connection().chain, watch=lambda tick: hidden or hidden.append(gc.get_freeze_count()))
    loop.run(track_policy.build(rig.robot), 0.1)
    assert hidden[0] > max(before, 10_000)
    assert bool(gc.get_freeze_count()) == bool(before)


@pytest.mark.parametrize("waits", [True, False])
def test_the_gyros_bias_is_measured_only_once_the_robot_has_stopped_rocking(make_rig, monkeypatch, tmp_path, waits):
    rig = make_rig("bioloid_gp", gyro_noise=0.005)
    connection = rig.connection()
    sensed = rig.plant.imu
    start = rig.plant.time

    def swaying():
        time = rig.plant.time - start
        return sensed() + np.eye(6)[1] * 2 * np.exp(-1.5 * time) * np.sin(9 * time) * (time < 2.5)

    rig.plant.imu = swaying
    if not waits:
        monkeypatch.setattr("ukemi_control.loop.is_rocking", lambda *_: False)
    standing = Walk().first_policy(rig.robot).with_parameters({"speed": 0.0, "pitch_gain": 0.0, "pitch_damping": 0.0})
    trial = record_trial(connection, standing, tmp_path / "trial")
    error = np.degrees(abs(trial.angular_velocity_in_torso[-25:, 1].mean()))
    assert (error < 0.7) == waits, error
