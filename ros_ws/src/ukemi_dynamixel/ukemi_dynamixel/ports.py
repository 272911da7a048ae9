"""Opening `--port`: serial devices, or a virtual robot in a process of its own."""

import contextlib
import importlib.util
import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ukemi_core.calibration import NO_CALIBRATION, default_path, load_calibration
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.files import PathLike, parse_json
from ukemi_core.mujoco_version import check_installed_mujoco
from ukemi_core.operator import BenchOperator, ConsoleOperator, Operator, as_bench_operator
from ukemi_core.robot import Robot
from ukemi_dynamixel.board import from_shared_axes
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import check_drivable
from ukemi_dynamixel.side_channel import LockstepClock, PacedClock, SideChannel, VirtualOperator, socket_path

DEFAULT_UNIT = 0

_IMU_FAULTS = "imu", "axes", "gyro", "accelerometer"


@dataclass(frozen=True)
class Ports:
    """Open buses by name, whoever stands beside the robot, and the line to it if it is virtual."""

    buses: dict[str, Bus]
    operator: Operator
    channel: SideChannel | None

    @property
    def bench_operator(self) -> BenchOperator:
        """The operator, for work that needs more of them than a trial does."""
        return as_bench_operator(self.operator)


def virtual_unit(port: str) -> int | None:
    """Return the unit that `virtual[:N][+FAULT...]` names, or None for a device."""
    if not re.match(r"virtual($|[:+])", port):
        return None
    match = re.fullmatch(r"virtual(?::([0-9]{1,18}))?(\+.+)?", port)
    if match is None:
        raise InputError(f"{port!r} names no virtual unit. Use a whole number from 0, as in virtual:7.")
    return int(match[1] or DEFAULT_UNIT)


def is_virtual(port: str) -> bool:
    """Tell whether a port leads to a virtual robot: one of its own, or one that `ukemi virtual` serves."""
    return virtual_unit(port) is not None or socket_path(port.split(",")[0]).is_socket()


def calibration_path(robot: Robot, port: str, calibration: PathLike | None = None) -> Path | None:
    """Return the file that `--calibration` means for the robot on a port. It need not exist."""
    if calibration is not None:
        return None if calibration == NO_CALIBRATION else Path(calibration)
    if (unit := virtual_unit(port)) is not None:
        return default_path(robot.name, "+".join([f"virtual{unit}", *port.split("+")[1:]]))
    return default_path(robot.name, f"served-{Path(port.split(',')[0]).name}" * is_virtual(port))


def calibrated(robot: Robot, port: str, calibration: PathLike | None = None) -> Robot:
    """Return the robot with the named calibration; or else with the one it has, or the one that is kept for it."""
    path = calibration_path(robot, port, calibration)
    if calibration is None and (robot.calibration or not (path and path.exists())):
        return robot
    return robot.model_copy(update={"calibration": path and load_calibration(path, robot.name, robot.joint_names)})


def for_imu(robot: Robot, port: str, source: Literal["bus", "topic"]) -> Robot:
    """Return a calibrated robot as it is with the IMU on its bus, or with one on a topic.

    The calibration of the other IMU is left out, and one of version 1 for a real board is migrated.
    """
    calibration = robot.calibration
    if robot.imu is None or calibration is None or calibration.imu is None:
        return robot
    if calibration.imu.source not in (None, source):
        return robot.model_copy(update={"calibration": calibration.with_imu(None)})
    # The virtual board of version 1 had the axes that a board now has by default, so its calibrations hold as they are.
    if calibration.version == 1 and calibration.imu.fits_version_1 and source == "bus" and not is_virtual(port):
        migrated = from_shared_axes(robot.imu.board, calibration.imu)
        return robot.model_copy(update={"calibration": calibration.with_imu(migrated)})
    return robot


def rehearses_a_device(port: str) -> bool:
    """Tell whether a port is a device, or a virtual robot that was asked to have an IMU as unknown as a device's."""
    faults = {re.split("[=@]", fault)[0] for fault in port.split("+")[1:]}
    return virtual_unit(port) is None or not faults.isdisjoint(_IMU_FAULTS)


@contextlib.contextmanager
def open_ports(
    robot: Robot, port: str, *, seed: int = 0, operator: Operator | None = None, paced: bool = False
) -> Iterator[Ports]:
    """Open a robot's buses, without asking anything on them. `ukemi_control.connection.connect` explains the rest."""
    check_drivable(robot)
    unit, names, clock = virtual_unit(port), robot.bus_names, None
    with contextlib.ExitStack() as stack:
        channel: SideChannel | None
        if unit is not None:
            paths, channel = stack.enter_context(_start_virtual_robot(robot, unit, seed, port.split("+")[1:]))
            clock, operator = (PacedClock if paced else LockstepClock)(channel), VirtualOperator(channel)
        else:
            paths, operator = [path.strip() for path in port.split(",")], operator or ConsoleOperator()
            if len(paths) != len(names):
                raise InputError(
                    f"{robot.name} needs one port for each of its buses ({', '.join(names)}), in that order and with "
                    f"commas between, but {port!r} names {len(paths)}."
                )
            if channel := SideChannel.join(paths[0]):  # Nobody else can put a served virtual robot on its feet.
                stack.callback(channel.close)
                operator = VirtualOperator(channel, operator)
        pairs = zip(names, paths, strict=True)
        buses = {name: stack.enter_context(Bus(path, robot.bus(name).baud_rate, clock)) for name, path in pairs}
        yield Ports(buses, operator, channel)


@contextlib.contextmanager
def _start_virtual_robot(
    robot: Robot, unit: int, seed: int, faults: list[str]
) -> Iterator[tuple[list[str], SideChannel]]:
    if not all(importlib.util.find_spec(name) for name in ("ukemi_sim", "mujoco", "numba")):
        raise InputError("A virtual robot needs the simulator: pip install '.[sim]'. Or name a device with --port.")
    check_installed_mujoco()
    ours, theirs = socket.socketpair()
    command = [sys.executable, "-m", "ukemi_sim.virtual", str(unit), str(seed), str(theirs.fileno())]
    # A session of its own keeps Ctrl-C from reaching the robot, which must outlive the safe stop.
    with theirs:
        process = subprocess.Popen(
            [*command, str(robot.folder or ""), *faults],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    try:
        output = process.stdout
        assert output is not None and process.stdin is not None
        with contextlib.suppress(BrokenPipeError), process.stdin:
            process.stdin.write(robot.model_dump_json(exclude={"calibration"}).encode())
        with output:
            greeting = output.readline().decode()
        if not greeting:
            raise HardwareError("The virtual robot did not start. Its own message stands above.")
        answer = parse_json(greeting, "The virtual robot's greeting")
        if "error" in answer:
            raise InputError(answer["error"])
        yield answer["ports"], SideChannel(ours)
    finally:
        ours.close()
        process.terminate()
        process.wait()
