"""However a launch ends, a served pendulum is left limp at rest. Only a second Ctrl-C drops it."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from tests.ros.network import PATIENCE, ended, trajectory, until, wait_ticks
from ukemi_core.signals import ONE_EVENT
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import table_of
from ukemi_ros.launcher import read_launch
from ukemi_ros.lifetime import STOP_WITH_PARENT

UKEMI_LAUNCH = (sys.executable, "-m", "ukemi_cli", "launch")
PLAIN_LAUNCH = (sys.executable, Path(__file__).with_name("plain_launcher.py"))
REST_TICK = 512
TICKS_OF_3_DEGREES = 10


class Arm:
    """A served pendulum, and a probe that commands and watches it."""

    def __init__(self, lab, robot="pendulum"):
        self.port = lab.folder / "tty"
        self.server = lab.ukemi("virtual", "--link", self.port, "--robot", robot)
        self.server.wait_for("Serving")
        self.arguments = ("robot", f"robot:={robot}", f"port:={self.port}", "torque:=true")
        self.probe = lab.probe()
        self.states = self.probe.hear(JointState, "joint_states")

    def lift(self):
        self.probe.reach("holding")
        self.probe.publisher(JointTrajectory, "robot/joint_trajectory").publish(trajectory(["swing"], [1.2]))
        until(lambda: self.states and self.states[-1].position[0] > 1.1)

    def read_back(self):
        """Return whether torque is on, and whether the arm and its last goal are within 3 degrees of rest.

        A dropped arm swings through rest, but its goal stays where it was released.
        """
        table = table_of("AX-12A")
        with Bus(str(self.port)) as bus:
            torque = bool(bus.read(1, table["torque_enable"]))
            ticks = [bus.read(1, table[register]) for register in ("position", "goal_position")]
        return {"torque": torque, "at_rest": all(abs(tick - REST_TICK) <= TICKS_OF_3_DEGREES for tick in ticks)}

    def assert_stopped_safely(self, node):
        until(lambda: ended(node))
        assert self.read_back() == {"torque": False, "at_rest": True}
        assert "emergency_stop" not in [event["kind"] for event in self.probe.events]


@pytest.fixture
def slow_arm(lab, pendulum):
    """Its way to rest takes seconds, so that a test on a busy machine can still act meanwhile."""
    path = shutil.copytree(pendulum.folder, lab.folder / "slow") / "robot.toml"
    path.write_text(path.read_text().replace("max_speed = 12.0", "max_speed = 0.4"))
    return Arm(lab, path)


def launch_and_lift(lab, arm, launcher):
    launch = lab.start(*launcher, *arm.arguments, process_group=0)
    arm.lift()
    return launch


@pytest.mark.slow
@pytest.mark.parametrize(
    "signals",
    [
        (signal.SIGTSTP, signal.SIGINT, signal.SIGTERM),
        pytest.param((signal.SIGQUIT, signal.SIGQUIT), marks=pytest.mark.slow),
        pytest.param((signal.SIGINT, signal.SIGHUP), marks=pytest.mark.slow),
    ],
    ids=lambda signals: "-".join(number.name for number in signals),
)
def test_signals_to_ukemi_launch_are_one_safe_stop(lab, signals):
    arm = Arm(lab)
    launch = launch_and_lift(lab, arm, UKEMI_LAUNCH)
    for number in signals:
        os.killpg(launch.process.pid, number)
        time.sleep(1.5 * ONE_EVENT)
    assert "Traceback" not in launch.finish(130)
    arm.assert_stopped_safely(launch.pid("robot"))


@pytest.mark.slow
def test_closing_the_terminal_is_a_safe_stop(lab):
    arm = Arm(lab)
    window, terminal = os.openpty()
    command = ["setsid", "--ctty", *UKEMI_LAUNCH, *arm.arguments]
    with subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal, cwd=lab.folder) as launcher:
        os.close(terminal)
        with os.fdopen(window) as screen:
            node = int(screen.readline().split()[-1])
            arm.lift()
        time.sleep(1.5 * ONE_EVENT)
        launcher.send_signal(signal.SIGHUP)  # A shell passes the hang-up on to its jobs.
        assert launcher.wait(PATIENCE) == 130
    arm.assert_stopped_safely(node)


@pytest.mark.slow
def test_the_signals_of_ros2_launch_are_one_safe_stop(lab):
    arm = Arm(lab)
    launch = launch_and_lift(lab, arm, PLAIN_LAUNCH)
    node = launch.pid("robot")
    os.killpg(launch.process.pid, signal.SIGINT)
    time.sleep(0.002)
    os.kill(node, signal.SIGINT)
    time.sleep(1.5 * ONE_EVENT)
    with contextlib.suppress(ProcessLookupError):  # On a busy machine the stop may be over by now.
        os.kill(node, signal.SIGTERM)
    assert "Traceback" not in launch.finish(0)
    arm.assert_stopped_safely(node)


@pytest.mark.slow
def test_the_robot_rests_when_ros2_launch_ends_without_a_word_to_it(lab):
    arm = Arm(lab)
    launch = launch_and_lift(lab, arm, PLAIN_LAUNCH)
    launch.process.terminate()
    arm.assert_stopped_safely(launch.pid("robot"))


@pytest.mark.slow
def test_the_robot_rests_while_ctrl_z_keeps_ros2_launch_suspended(lab):
    arm = Arm(lab)
    launch = launch_and_lift(lab, arm, PLAIN_LAUNCH)
    os.killpg(launch.process.pid, signal.SIGTSTP)
    try:
        arm.assert_stopped_safely(launch.pid("robot"))
    finally:
        os.killpg(launch.process.pid, signal.SIGCONT)
    launch.finish(0)


@pytest.mark.slow
@pytest.mark.parametrize("launcher", [UKEMI_LAUNCH, pytest.param(PLAIN_LAUNCH, marks=pytest.mark.slow)])
def test_a_second_ctrl_c_releases_the_arm_where_it_is(lab, slow_arm, launcher):
    launch = launch_and_lift(lab, slow_arm, launcher)
    os.killpg(launch.process.pid, signal.SIGINT)
    until(lambda: slow_arm.states[-1].position[0] < 1.05)
    time.sleep(1.5 * ONE_EVENT)
    os.killpg(launch.process.pid, signal.SIGINT)
    launch.process.wait(PATIENCE)
    assert "Emergency stop" in launch.output
    assert slow_arm.read_back() == {"torque": False, "at_rest": False}


@pytest.mark.slow
def test_a_fault_on_the_way_to_rest_is_the_last_word(lab, slow_arm):
    launch = launch_and_lift(lab, slow_arm, PLAIN_LAUNCH)
    os.killpg(launch.process.pid, signal.SIGINT)
    until(lambda: slow_arm.states[-1].position[0] < 1.05)
    slow_arm.server.process.kill()
    assert "power" in launch.finish(1).splitlines()[-1]


@pytest.mark.slow
def test_a_node_that_a_script_started_outlives_the_script(lab):
    (node,) = read_launch("robot", {"robot": "pendulum", "torque": "true"}).nodes
    line = '"$@" & echo "Started robot as process $!"; read _'
    script = lab.start("sh", "-c", line, "sh", *node.command, stdin=subprocess.PIPE)
    probe = lab.probe()
    states = probe.hear(JointState, "joint_states")
    try:
        probe.reach("holding")
        script.process.communicate(b"\n")
        wait_ticks(states, 200)
        assert probe.statuses[-1]["state"] == "holding"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.kill(script.pid("robot"), signal.SIGTERM)
    until(lambda: ended(script.pid("robot")))


def test_a_node_does_not_start_if_its_launcher_is_already_gone(lab):
    (node,) = read_launch("robot", {"robot": "no such robot"}).nodes
    launchers_end, nodes_end = os.pipe()
    os.close(launchers_end)
    with os.fdopen(nodes_end) as output:
        options = {"stdout": output, "stderr": output, "timeout": PATIENCE}
        assert subprocess.run(node.command, env=node.environment, **options).returncode == 0
        # Left to itself, the node gets as far as its error, and keeps its exit code although nobody reads the message.
        assert subprocess.run(node.command, **options).returncode == 2


def test_a_slip_in_the_variable_is_refused(lab):
    (node,) = read_launch("robot", {}).nodes
    output = lab.start(*node.command, env=node.environment | {STOP_WITH_PARENT: "yes"}).finish(2)
    assert f"{STOP_WITH_PARENT} named 'yes'" in output
