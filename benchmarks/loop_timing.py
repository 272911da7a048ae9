"""Does the robot node keep the loop's time, and how soon does an emergency stop reach the wire?

A virtual Bioloid is served in real time, and the robot node takes it for hardware.
"""

import contextlib
import importlib.util
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from benchmarks.common import Check, Result, Skipped, beside
from ukemi_control.live.process import PRIORITY, raise_priority
from ukemi_core.errors import HardwareError
from ukemi_core.robot import load_robot
from ukemi_core.side_channel import socket_path
from ukemi_core.trial import load_trial
from ukemi_core.types import Array
from ukemi_sim.virtual.server import VirtualRobot
from ukemi_sim.virtual.unit import Unit

FLOOD_RATE = 2000
"""Trajectories a second, ten times what the node takes."""

_NAMESPACE = f"loop_timing_{os.getpid()}"
_PATIENCE = 60  # s
_STARTS = 3


def serve_and_tell_releases(link: Path, seed: int, line: Connection) -> None:
    """Be the robot, and tell when the packet arrives that switches torque off. It alone may look inside."""
    robot = load_robot("bioloid_gp")
    virtual = VirtualRobot(robot, Unit.draw(robot, 0), seed)
    receive = virtual.wire.receive
    servos = virtual.wire.devices[: len(robot.joints)]

    def watched(data: bytes, now: float, baud_rate: int) -> None:
        powered = servos[0]["torque_enable"]
        receive(data, now, baud_rate)
        if powered and not servos[0]["torque_enable"] and not any(servo["torque_enable"] for servo in servos):
            line.send(time.monotonic())

    virtual.wire.receive = watched  # type: ignore[method-assign]
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(socket_path(link)))
        listener.listen()
        link.symlink_to(virtual.port)
        line.send(None)
        virtual.serve_real_time(listener)


def _bare_loop(period: float, line: Connection) -> None:
    """Sleep to absolute deadlines, and on request send when it woke. It outranks the loop, which cannot delay it."""
    real_time = raise_priority(PRIORITY + 1)
    woke = []
    deadline = time.monotonic()
    while not line.poll():
        deadline += period
        time.sleep(max(0.0, deadline - time.monotonic()))
        woke.append(time.monotonic())
    line.send((real_time, woke))


@contextlib.contextmanager
def _robot_node(link: Path) -> Iterator[subprocess.Popen]:
    arguments = [f"port:={link}", f"trials:={link.parent}", f"namespace:={_NAMESPACE}", "yes:=true"]
    with (link.parent / "output.txt").open("w") as output:
        command = [sys.executable, "-m", "ukemi_cli", "launch", "robot", "network:=localhost", *arguments]
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait()


class _Client:
    """Subscribes to every stream of the robot node, and puts it through its paces."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        from rclpy import try_shutdown
        from rclpy.node import Node
        from sensor_msgs.msg import Imu, JointState
        from std_msgs.msg import Float64, Float64MultiArray
        from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

        from ukemi_ros.client import RobotClient
        from ukemi_ros.running import Spinning, init

        init([])
        stack.callback(try_shutdown)
        node = Node("client", namespace=_NAMESPACE)
        self.robot = RobotClient(node)
        self.periods: list[tuple[float, float]] = []
        streams = {"joint_states": JointState, "joint_commands": JointState, "imu/data": Imu}
        for topic, kind in (streams | {"ukemi/joint_ages": Float64MultiArray}).items():
            node.create_subscription(kind, topic, lambda _: None, 50, raw=True)
        node.create_subscription(
            Float64, "ukemi/loop_period", lambda period: self.periods.append((time.monotonic(), period.data)), 50
        )
        self._motions = node.create_publisher(JointTrajectory, "robot/joint_trajectory", 10)
        self._motion = JointTrajectory(joint_names=["l_elbow"], points=[JointTrajectoryPoint(positions=[0.0])])
        stack.enter_context(Spinning(node))

    def trial(self, flooded: bool) -> tuple[float, float]:
        """Record a walk, and return when it was asked for and when it had ended."""
        start = time.monotonic()
        name = self.robot.trigger("start_trial")
        while (status := self.robot.status()).trial != name or status.trial_open:
            self.wait(0.05, flooded)
            if time.monotonic() > start + _PATIENCE:
                raise RuntimeError(f"The trial does not end: {status}")
        if not status.result:
            raise RuntimeError(f"The trial failed: {status.reason}")
        return start, time.monotonic()

    def emergency_stop(self, wire: Connection, delay: float, flooded: bool) -> float:
        """Return the time from calling the service to the packet's arrival at the servos [s]."""
        self.robot.switch("set_torque", True)
        self.wait(delay, flooded)
        while wire.poll():
            wire.recv()
        called = time.monotonic()
        self.robot.trigger("emergency_stop")
        latency = wire.recv() - called if wire.poll(_PATIENCE) else np.inf
        self.robot.trigger("reset_emergency_stop")
        return latency

    def wait(self, seconds: float, flooded: bool) -> None:
        start = time.monotonic()
        sent = 0
        while (elapsed := time.monotonic() - start) < seconds:
            for _ in range(round(elapsed * FLOOD_RATE * flooded) - sent):
                self._motions.publish(self._motion)
                sent += 1
            time.sleep(0.002 if flooded else max(0.0, seconds - elapsed))


def _start_node(stack: contextlib.ExitStack, link: Path, client: _Client) -> None:
    """Start the robot node, and again if it gives up on a robot that a busy core has made too slow."""
    for _ in range(_STARTS):
        node = stack.enter_context(_robot_node(link))
        deadline = time.monotonic() + _PATIENCE
        while client.robot.latest is None and node.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
        if node.poll() is None:
            return
    raise HardwareError(f"The robot node has ended:\n{(link.parent / 'output.txt').read_text()}")


def _within(times: Array, spans: list[tuple[float, float]]) -> Array:
    return np.any([(start <= times) & (times <= end) for start, end in spans], axis=0)


def measure(seed: int, quick: bool) -> Result:
    """Walk with and without a flood of commands, then stop the standing robot at random moments."""
    if not importlib.util.find_spec("rclpy"):
        raise Skipped("It needs the ros extra: pip install '.[ros]'")
    period = 1 / load_robot("bioloid_gp").rate
    random = np.random.default_rng(seed)
    trials, stops = (1, 1) if quick else (8, 20)
    cores = sorted(os.sched_getaffinity(0))
    cases = {"publishing and recording": False, "the same in a flood": True}
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, cores[-1:])  # Real servos do not compete for the computer's cores.
        wire = stack.enter_context(beside(serve_and_tell_releases, link := Path(folder, "tty"), seed))
        os.sched_setaffinity(0, cores[:-1] or cores)
        wire.recv()
        bare = stack.enter_context(beside(_bare_loop, period))
        client = _Client(stack)
        _start_node(stack, link, client)
        client.robot.status(lambda status: status.port, _PATIENCE)
        client.emergency_stop(wire, 0.1, False)  # Finding the services is no part of the time.
        spans = {name: [client.trial(flooded) for _ in range(trials)] for name, flooded in cases.items()}
        latencies = {
            name: [client.emergency_stop(wire, random.uniform(0.2, 0.3), flooded) for _ in range(stops)]
            for name, flooded in cases.items()
        }
        bare.send(None)
        real_time, woke = bare.recv()
        logs = [load_trial(path) for path in sorted(Path(folder).glob("trial_*"))]
    heard, periods = np.transpose(client.periods)
    result = Result(tables={"Milliseconds": []}, details={"real_time_priority": real_time, "cases": {}})
    for index, name in enumerate(cases):
        ours = np.abs(periods[_within(heard, spans[name])] - period) * 1e3
        theirs = np.abs(np.diff(woke)[_within(np.array(woke[1:]), spans[name])] - period) * 1e3
        written = np.concatenate([np.diff(log.time) for log in logs[index * trials : (index + 1) * trials]])
        figures = {
            "period error, p99": np.percentile(ours, 99),
            "bare loop's": np.percentile(theirs, 99),
            "between commands, p99": np.percentile(np.abs(written - period), 99) * 1e3,
            "stop, median": np.median(latencies[name]) * 1e3,
            "stop, longest": max(latencies[name]) * 1e3,
        }
        result.details["cases"][name] = figures | {"ticks": len(ours)}
        row = {heading: f"{value:.2f}" for heading, value in figures.items()}
        result.tables["Milliseconds"].append({"case": name, "ticks": str(len(ours))} | row)
        allowed = max(1.5 * figures["bare loop's"], figures["bare loop's"] + 0.5)
        result.checks += [
            Check(f"p99 period error [ms], {name}", float(figures["period error, p99"]), round(float(allowed), 3)),
            Check(f"longest emergency stop [ticks], {name}", max(latencies[name]) / period, 1.0),
        ]
    return result
