"""A virtual robot in the test's own process, where the test can see and upset it. Packets still cross a real pty."""

import contextlib
import select
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.common import Skipped, real_data
from benchmarks.robots import bench_of as bench_of
from ukemi_calibration.sitting import CalibrationSession
from ukemi_control.connection import Connection
from ukemi_control.devices.camera import WithCamera
from ukemi_core.calibration import Calibration
from ukemi_core.robot import load_robot
from ukemi_core.rotations import up_in_body
from ukemi_core.side_channel import LockstepClock, Request, VirtualCamera, VirtualOperator
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.models import table_of
from ukemi_dynamixel.ports import Ports
from ukemi_firmware.workbench import Workbench
from ukemi_sim.virtual.device import EmulatedDevice
from ukemi_sim.virtual.plant import TIMESTEP
from ukemi_sim.virtual.server import VirtualRobot
from ukemi_sim.virtual.unit import Unit
from ukemi_sim.virtual.wire import Wire

SAMPLES = Path(__file__).parent / "formats" / "samples"


class Rig:
    def __init__(self, robot="pendulum", unit=0, fault=(), **changes):
        self.robot = load_robot(robot)
        hidden = replace(Unit.draw(self.robot, unit), **{"packet_loss": 0.0, **changes})
        self.virtual = VirtualRobot(self.robot, hidden, fault=fault)
        self.plant, self.wire = self.virtual.plant, self.virtual.wire
        self.devices = {device.part.id: device for device in self.virtual.devices}
        self.clock = LockstepClock(self)
        ports = zip(self.robot.bus_names, self.virtual.ports, strict=True)
        self.buses = {name: Bus(path, self.robot.bus(name).baud_rate, self.clock) for name, path in ports}
        self.bus = self.buses["main"]

    def ask(self, request, argument=0.0, payload=b""):
        return self.virtual.serve(request, argument, payload)

    def connection(self, robot=None):
        robot = robot or self.robot
        chain = Chain(robot, self.buses)
        devices = WithCamera(robot, chain, VirtualCamera(robot, self)) if robot.camera else chain
        return Connection("virtual", devices, VirtualOperator(self))

    def workbench(self, backups, operator=None):
        ports = Ports(self.buses, VirtualOperator(self, operator), None)
        return Workbench(self.robot, ports, self.robot.bus_names, backups=backups)

    def sitting(self, path):
        so_far, camera = (
            Calibration(robot=self.robot.name),
            lambda: contextlib.nullcontext(VirtualCamera(self.robot, self)),
        )
        return CalibrationSession(self.robot, "virtual", self.buses, VirtualOperator(self), path, so_far, camera=camera)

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
        for bus in self.buses.values():
            bus.close()
        self.virtual.close()


def edited(robot, **changes):
    """Return a robot with its first joint changed."""
    robot = load_robot(robot)
    return robot.model_copy(update={"joints": (robot.joints[0].model_copy(update=changes), *robot.joints[1:])})


def bare_wire(model, registers):
    """Return devices without physics, given their registers by ID, and their wire."""
    table = table_of(model)
    fast = {"baud": table.baud_count(1_000_000)}
    devices = {number: EmulatedDevice(table, {"id": number, **fast, **values}) for number, values in registers.items()}
    return devices, Wire(list(devices.values()), lambda now: None, np.random.default_rng(0), usb2ax=True)


def exchange(wire, packet):
    wire.replies.clear()
    wire.receive(bytes.fromhex(packet) if isinstance(packet, str) else packet, 0.0, 1_000_000)
    return [reply.hex(" ").upper() for _, reply in wire.replies]


def tamper(rig, change):
    """Pass the next reply, as (arrival, bytes), through `change`, which returns a list of them."""
    receive = rig.wire.receive

    def once(*arguments):
        waiting = len(rig.wire.replies)
        receive(*arguments)
        if len(rig.wire.replies) > waiting:
            rig.wire.receive = receive
            rig.wire.replies.extend(change(*rig.wire.replies.pop()))

    rig.wire.receive = once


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


class Release:
    """Notes how a rig's robot stood at the moment when its torque went off."""

    def __init__(self, rig):
        self.from_rest = self.tilt = None
        self._rig, self._was_on = rig, False
        self._look()

    def _look(self):
        plant = self._rig.plant
        on = bool(plant.servos["enabled"].any())
        if self._was_on and not on:
            shaft = self._rig.angles + plant.data.qpos[plant.servos["gap_qpos"]]
            self.from_rest = np.degrees(np.abs(shaft - plant.robot.pose("rest")).max())
            self.tilt = np.degrees(np.arccos(up_in_body(plant.data.qpos[3:7])[2])) if plant.robot.biped else 0.0
        self._was_on = on
        plant.later(plant.time + TIMESTEP / 2, self._look)


@contextlib.contextmanager
def served(rig):
    """Serve a rig's robot in real time on a thread, as a device without an operator's line, and yield its port."""
    for bus in rig.buses.values():
        bus.close()
    done = threading.Event()

    def serve():
        epoch = time.monotonic() - rig.virtual.now
        while not done.is_set():
            select.select([terminal for terminal in rig.virtual.terminals if terminal.open], [], [], 0.0005)
            rig.virtual.now = time.monotonic() - epoch
            rig.virtual.run_until(rig.virtual.now)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield rig.virtual.port
    finally:
        done.set()
        thread.join()
