"""Opening `--port`: serial devices, or a virtual robot in a process of its own."""

import contextlib
import importlib.util
import os
import re
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ukemi_core.calibration import NO_CALIBRATION, default_path, load_calibration
from ukemi_core.clock import Clock, RealClock
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.files import PathLike, parse_json
from ukemi_core.mujoco_version import check_installed_mujoco
from ukemi_core.operator import ConsoleOperator, Operator
from ukemi_core.robot import Robot
from ukemi_core.side_channel import LockstepClock, PacedClock, SideChannel, VirtualOperator, socket_path

DEFAULT_UNIT = 0

_IMU_FAULTS = "imu", "axes", "gyro", "accelerometer"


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
    unit = virtual_unit(port)
    if unit is not None:
        return default_path(robot.name, "+".join([f"virtual{unit}", *port.split("+")[1:]]))
    first_device = Path(port.split(",")[0])
    return default_path(robot.name, f"served-{first_device.name}" if is_virtual(port) else "")


def calibrated(robot: Robot, port: str, calibration: PathLike | None = None) -> Robot:
    """Return the robot with the named calibration; or else with the one it has, or the one that is kept for it."""
    path = calibration_path(robot, port, calibration)
    if calibration is None and (robot.calibration or not (path and path.exists())):
        return robot
    return robot.model_copy(update={"calibration": path and load_calibration(path, robot.name, robot.joint_names)})


def rehearses_a_device(port: str) -> bool:
    """Tell whether a port is a device, or a virtual robot that was asked to have an IMU as unknown as a device's."""
    faults = {re.split("[=@]", fault)[0] for fault in port.split("+")[1:]}
    return virtual_unit(port) is None or not faults.isdisjoint(_IMU_FAULTS)


@dataclass(frozen=True)
class Site:
    """Where a robot's buses are, whose time they keep, and who stands beside it."""

    paths: dict[str, str]
    """The serial device of each bus, by the bus's name."""
    clock: Clock
    operator: Operator
    channel: SideChannel | None
    """The line to the robot, if it is virtual."""


@contextlib.contextmanager
def open_site(
    robot: Robot,
    port: str,
    *,
    seed: int = 0,
    operator: Operator | None = None,
    paced: bool = False,
    environment: Mapping[str, str] | None = None,
) -> Iterator[Site]:
    """Find the serial devices that a port means. A virtual robot is started, and ended after the `with` block.

    Args:
        robot: The description.
        port: A serial device for each bus, with commas between; or `virtual[:N][+FAULT...]`.
        seed: Picks a virtual robot's noise.
        operator: The person beside a device; by default whoever is at the terminal.
        paced: Hold a virtual robot back to the speed of the wall clock.
        environment: More variables for a virtual robot's process.

    Raises:
        InputError: If the port names too few or too many devices, or a virtual robot that cannot be made.
    """
    unit = virtual_unit(port)
    names = robot.bus_names
    if unit is not None:
        with _start_virtual_robot(robot, unit, seed, port.split("+")[1:], environment or {}) as (paths, line):
            clock = PacedClock(line) if paced else LockstepClock(line)
            yield Site(dict(zip(names, paths, strict=True)), clock, VirtualOperator(line), line)
        return

    paths = [path.strip() for path in port.split(",")]
    if len(paths) != len(names):
        raise InputError(
            f"{robot.name} needs one port for each of its buses ({', '.join(names)}), in that order and with "
            f"commas between, but {port!r} names {len(paths)}."
        )
    operator = operator or ConsoleOperator()
    with contextlib.ExitStack() as stack:
        channel = SideChannel.join(paths[0])
        if channel:  # Nobody else can put a served virtual robot on its feet.
            stack.callback(channel.close)
            operator = VirtualOperator(channel, operator)
        yield Site(dict(zip(names, paths, strict=True)), RealClock(), operator, channel)


@contextlib.contextmanager
def _start_virtual_robot(
    robot: Robot, unit: int, seed: int, faults: list[str], environment: Mapping[str, str]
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
            env={**os.environ, **environment},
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
