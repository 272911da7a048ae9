"""A virtual robot in the test's own process, where the test can see and upset it. Packets still cross a real pty."""

import contextlib
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.common import Skipped, real_data
from ukemi_control.connection import Connection
from ukemi_control.side_channel import LockstepClock, Request, VirtualOperator
from ukemi_core.robot import load_robot
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.chain import Chain
from ukemi_sim.virtual.server import VirtualRobot
from ukemi_sim.virtual.unit import Unit

SAMPLES = Path(__file__).parent / "formats" / "samples"


class Rig:
    def __init__(self, robot="pendulum", unit=0, fault=(), **changes):
        self.robot = load_robot(robot)
        hidden = replace(Unit.draw(self.robot, unit), **{"packet_loss": 0.0, **changes})
        self.virtual = VirtualRobot(self.robot, hidden, fault=fault)
        self.plant, self.wire = self.virtual.plant, self.virtual.wire
        self.devices = {device["id"]: device for device in self.wire.devices}
        self.clock = LockstepClock(self)
        self.bus = Bus(self.virtual.port, self.robot.baud_rate, self.clock)

    def ask(self, request, argument=0.0):
        return self.virtual.serve(request, argument)

    def connection(self, robot=None):
        return Connection("virtual", Chain(robot or self.robot, self.bus), VirtualOperator(self))

    def wait(self, seconds):
        self.clock.sleep_until(self.clock.now() + seconds)

    def after(self, seconds, action):
        self.plant.later(self.ask(Request.SLEEP) + seconds, action)

    @property
    def limp(self):
        return not self.plant.servos["enabled"].any()

    @property
    def angles(self):
        return self.plant.data.qpos[self.plant.servos["rotor_qpos"]]

    def close(self):
        self.bus.close()
        with contextlib.suppress(OSError):
            self.virtual.close()


def edited(robot, **changes):
    """Return a robot with its first joint changed."""
    robot = load_robot(robot)
    return robot.model_copy(update={"joints": (robot.joints[0].model_copy(update=changes), *robot.joints[1:])})


def shared(name):
    try:
        return real_data(name)
    except Skipped as reason:
        pytest.skip(str(reason))


@contextlib.contextmanager
def process(*arguments, **options):
    """Run `ukemi` as a process, and end it afterwards."""
    command = [sys.executable, "-m", "ukemi_cli", *map(str, arguments)]
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
    try:
        yield child
    finally:
        child.terminate()
        child.communicate()


def wait_for(condition, child):
    for _ in range(12_000):
        if condition():
            return
        assert child.poll() is None, child.communicate()
        time.sleep(0.01)
    pytest.fail("The process never got there.")


def size_of(path):
    return path.stat().st_size if path.exists() else 0
