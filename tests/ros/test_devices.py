"""The robot node on a port that it takes for hardware: a virtual robot that is served in real time."""

import contextlib
import subprocess
import threading

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose, PoseStamped, Vector3
from sensor_msgs.msg import Imu, JointState
from trajectory_msgs.msg import JointTrajectory

from tests.ros.network import trajectory, until, wait_ticks
from ukemi_core.errors import HardwareError
from ukemi_core.trial import load_trial
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import table_of


def torque_is_on(port):
    def opened():
        with contextlib.suppress(HardwareError):  # The station may not have let go of the port yet.
            return Bus(str(port))

    with until(opened) as bus:
        return bus.read(1, table_of("AX-12A")["torque_enable"])


@pytest.mark.slow
def test_every_trial_waits_for_the_operator_and_a_killed_node_leaves_the_robot_limp(lab):
    port = lab.device("--robot", "pendulum")
    launch, probe = lab.launch("robot", robot="pendulum", port=port), lab.probe()
    commands = probe.hear(JointState, "joint_commands")
    probe.reach("limp")
    assert probe.ask("robot/go_ahead", True) == (False, "The robot is not awaiting go-ahead.")
    assert probe.ask("robot/start_trial")[0]
    assert "Run track" in probe.reach("awaiting_go_ahead")["question"]
    assert probe.ask("robot/go_ahead", False)[0]
    assert "no go-ahead" in probe.reach("limp")["reason"]
    assert not commands

    operator = lab.ukemi("ros", "operator", stdin=subprocess.PIPE)
    assert probe.ask("robot/start_trial")[0]
    operator.wait_for("[y/N]")
    assert not commands
    with operator.process.stdin as keyboard:
        keyboard.write(b"y\n")
    wait_ticks(commands, 150)
    launch.kill("robot")
    launch.finish(1)
    folder = lab.folder / "trials/pendulum/trial_001"
    until(lambda: (trial := load_trial(folder)).complete and trial.event("stop"))
    assert not torque_is_on(port)


@pytest.mark.slow
def test_an_imu_and_a_pose_come_from_topics(lab):
    lab.launch("robot", imu_topic="imu/raw", pose_topic="mocap")
    probe = lab.probe()
    probe.reach("limp")
    success, reason = probe.ask("robot/set_torque", True)
    assert not success and "imu/raw" in reason
    imu, pose = probe.publisher(Imu, "imu/raw"), probe.publisher(PoseStamped, "mocap")
    sample, place, done = Imu(linear_acceleration=Vector3(z=9.5)), Point(x=3.0), threading.Event()
    noise = np.random.default_rng(0)

    def feed():
        while not done.wait(0.01):
            sample.angular_velocity.x = noise.normal(0, 1e-3)  # One that never changes is taken for frozen.
            imu.publish(sample)
            pose.publish(PoseStamped(pose=Pose(position=place)))

    (thread := threading.Thread(target=feed)).start()
    try:
        heard = probe.hear(Imu, "imu/data")
        assert until(lambda: heard)[-1].linear_acceleration.z == pytest.approx(9.5)
        commands = probe.hear(JointState, "joint_commands")
        assert probe.ask("robot/start_trial")[0]
        wait_ticks(commands, 10)
        place.x += 0.42
        assert probe.reach("limp", trial_open=False)["result"]["speed"] == pytest.approx(0.42 / 5)
    finally:
        done.set()
        thread.join()


@pytest.mark.slow
def test_in_mixed_mode_a_servo_on_another_bus_moves_and_is_watched(lab):
    port = lab.device("--robot", "pendulum")  # Its one AX-12A has the ID of the Bioloid's right shoulder.
    assert "l_elbow" in lab.launch("robot", port=port, real_joints="r_shoulder_pitch,l_elbow").finish(1)
    launch, probe = lab.launch("robot", port=port, real_joints="r_shoulder_pitch", torque="true"), lab.probe()
    states = probe.hear(JointState, "joint_states")
    status = probe.reach("holding")
    assert status["unit"] is None and "r_shoulder_pitch" in status["port"]
    probe.publisher(JointTrajectory, "robot/joint_trajectory").publish(trajectory(["r_shoulder_pitch"], [1.0]))
    until(lambda: states[-1].position[0] > 0.9)
    assert len(states[-1].position) == 16
    launch.close()
    assert not torque_is_on(port)


@pytest.mark.slow
def test_calibrating_an_imu_topic_reads_its_samples_and_not_the_boards(lab):
    imu, done = lab.probe().node.create_publisher(Imu, "/imu/raw", 10), threading.Event()
    sample = Imu(linear_acceleration=Vector3(z=9.8))

    def drive():
        while not done.wait(0.01):
            sample.angular_velocity.x += 1e-6  # A live IMU has noise.
            imu.publish(sample)

    threading.Thread(target=drive, daemon=True).start()
    try:
        command = lab.ukemi("calibrate", "imu", "--standing", "--imu-topic", "/imu/raw")
        command.wait_for("The IMU felt no sway")
    finally:
        done.set()
