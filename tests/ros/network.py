"""Nodes in processes of their own, and a probe that knows them only as any ROS program would."""

import contextlib
import ctypes
import fcntl
import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import rclpy
from builtin_interfaces.msg import Duration
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from std_srvs.srv import SetBool, Trigger
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

ROOT = Path(__file__).parents[2]
PATIENCE = 90

_NEW_NETWORK, _SET_FLAGS, _UP = 0x40000000, 0x8914, 0x41


@contextlib.contextmanager
def own_network():
    """Put this thread, and the threads and processes that it starts, in a network namespace, if that is allowed."""
    libc = ctypes.CDLL(None)
    with Path("/proc/thread-self/ns/net").open() as home, pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        patch.setenv("ROS_DOMAIN_ID", str(20 + os.getpid() % 80))
        patch.delenv("UKEMI_NETWORK", raising=False)
        moved = libc.unshare(_NEW_NETWORK) == 0
        try:
            if moved:
                with socket.socket() as handle:
                    fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
            yield
        finally:
            assert not moved or libc.setns(home.fileno(), _NEW_NETWORK) == 0


def until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.01)
    return result


def ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


class Program:
    """A process in a folder, with its output in a file there."""

    def __init__(self, folder, command, **options):
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / f"output_{len(list(folder.glob('output_*')))}.txt"
        with self._path.open("w") as file:
            self.process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=file, stderr=file, **options)

    @property
    def output(self):
        return self._path.read_text()

    def wait_for(self, text):
        until(lambda: text in self.output or self.process.poll() is not None)
        assert text in self.output

    def finish(self, code=0, patience=PATIENCE):
        assert self.process.wait(patience) == code
        return self.output

    def pid(self, node):
        return int(until(lambda: re.findall(rf"Started {node} as process (\d+)", self.output))[-1])

    def kill(self, node):
        os.kill(self.pid(node), signal.SIGKILL)

    def close(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait(PATIENCE)
        print(self.output)


class Probe:
    """Plain rclpy, spun on a thread."""

    def __init__(self, namespace=""):
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("probe", namespace=namespace, context=self._context)
        self._executor, self._clients, self._done = SingleThreadedExecutor(context=self._context), {}, False
        self._executor.add_node(self.node)
        self.statuses = self.hear_json("ukemi/status")
        self.events = self.hear_json("ukemi/events")
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self):
        while not self._done:
            self._executor.spin_once(0.05)

    def close(self):
        self._done = True
        self._thread.join()
        self.node.destroy_node()
        self._context.shutdown()

    def hear(self, kind, topic, latched=False, convert=lambda message: message):
        heard, durability = [], DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        quality = QoSProfile(depth=1000, durability=durability)
        self.node.create_subscription(kind, topic, lambda message: heard.append(convert(message)), quality)
        return heard

    def hear_json(self, topic):
        return self.hear(String, topic, latched=True, convert=lambda message: json.loads(message.data))

    def publisher(self, kind, topic):
        publisher = self.node.create_publisher(kind, topic, 10)
        until(publisher.get_subscription_count)
        time.sleep(0.3)  # The subscriber must have matched too.
        return publisher

    def call(self, kind, service, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        until(self._clients[service].service_is_ready)
        future = self._clients[service].call_async(kind.Request(**fields))
        until(future.done)
        return future.result()

    def ask(self, service, data=None):
        """Call a Trigger or a SetBool, and return its success and its message."""
        response = self.call(Trigger, service) if data is None else self.call(SetBool, service, data=data)
        return response.success, response.message

    def send(self, service, **arguments):
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in arguments.items()]
        result = self.call(SetParametersAtomically, service, parameters=parameters).result
        return result.successful, result.reason

    def reach(self, state, **keys):
        """Wait for a status."""
        wanted = {"state": state, **keys}.items()
        return until(lambda: self.statuses and wanted <= (status := self.statuses[-1]).items() and status)

    def refusal(self, words):
        until(lambda: any(event["kind"] == "refused" and words in event["details"]["reason"] for event in self.events))


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def trajectory(names, positions):
    point = JointTrajectoryPoint(positions=positions, time_from_start=Duration(nanosec=500_000_000))
    return JointTrajectory(joint_names=names, points=[point])


@contextlib.contextmanager
def repeating(action, period=0.03):
    """Do something again and again on a thread, as a sensor or a joystick does."""
    done = threading.Event()

    def repeat():
        while not done.wait(period):
            action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def wait_ticks(heard, count):
    last = len(heard) + count
    until(lambda: len(heard) >= last)


class Lab:
    """Starts things, and ends them in the reverse order."""

    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack

    def start(self, *command, where="", **options):
        program = Program(self.folder / where, command, **options)
        self._stack.callback(program.close)
        return program

    def ukemi(self, *arguments, **options):
        return self.start(sys.executable, "-m", "ukemi_cli", *arguments, **options)

    def launch(self, name, where="", **arguments):
        pairs = (f"{key}:={value}" for key, value in arguments.items())
        return self.ukemi("launch", ROOT / "launch" / f"{name}.launch.xml", *pairs, where=where)

    def device(self, *arguments):
        """Serve a virtual robot in real time, and return its port, which the nodes take for hardware."""
        self.ukemi("virtual", "--link", self.folder / "tty", *arguments).wait_for("Serving")
        return self.folder / "tty"

    def probe(self, namespace=""):
        probe = Probe(namespace)
        self._stack.callback(probe.close)
        return probe
