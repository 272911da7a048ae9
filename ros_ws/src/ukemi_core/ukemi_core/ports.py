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

from ukemi_core import lerobot
from ukemi_core.calibration import NO_CALIBRATION, Calibration, default_path, load_calibration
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
    """Return the file that `--calibration` means for the robot on a port. It need not exist.

    It is never LeRobot's. What Ukemi adds to such a calibration is kept in a file that goes with it.
    """
    if arm := lerobot_calibration(robot, port, calibration):
        return arm.own_path(robot, _virtual_name(port))
    if calibration is not None:
        return None if calibration == NO_CALIBRATION else Path(calibration)
    return default_path(robot.name, _virtual_name(port))


def find_calibration(robot: Robot, port: str, calibration: PathLike | None = None) -> tuple[Path, Calibration] | None:
    """Read the calibration in `calibration_path`, or failing that LeRobot's.

    Args:
        robot: The description.
        port: Where the robot is. A virtual robot gets a real one's file only if that is named.
        calibration: A file of Ukemi or of LeRobot, or `none`. By default the one that either keeps for the robot.

    Returns:
        The file and its content, or None if there is no such file.

    Raises:
        InputError: The file cannot be used for this robot, or several might be meant.
    """
    path = calibration_path(robot, port, calibration)
    if path and path.exists():
        return path, load_calibration(path, robot.name, robot.joint_names, robot.calibration_defaults)
    arm = lerobot_calibration(robot, port, calibration)
    return (arm.path, arm.of_robot(robot, with_offsets=not is_virtual(port))) if arm else None


def calibrated(robot: Robot, port: str, calibration: PathLike | None = None) -> Robot:
    """Return the robot with the named calibration; or else with the one it has, or the one that is kept for it."""
    if calibration is None and robot.calibration:
        return robot
    if found := find_calibration(robot, port, calibration):
        return robot.model_copy(update={"calibration": found[1]})
    if calibration is None:
        return robot
    if calibration != NO_CALIBRATION:
        raise InputError(f"Cannot read {calibration}: No such file or directory. Check the path.")
    return robot.model_copy(update={"calibration": None})


def check_has_zeros(robot: Robot, port: str, calibration: PathLike | None) -> None:
    """Refuse to drive a real arm of LeRobot's without a calibration: its horns are mounted at any angle.

    Args:
        robot: The description, as `calibrated` returns it.
        port: Where the robot is.
        calibration: `none` lets it through.

    Raises:
        InputError: A joint's zero is unknown. The message says how to get it.
    """
    known = robot.calibration.joints if robot.calibration else {}
    missing = [name for name in robot.joint_names if name not in known]
    needs_zeros = robot.lerobot and not any(joint.zero for joint in robot.joints)  # `robot new` may have put them in.
    if needs_zeros and missing and calibration != NO_CALIBRATION and not is_virtual(port):
        raise InputError(
            f"{robot.name} has no calibration of {', '.join(missing)}, so it would move to the wrong angles. Ukemi "
            f"looks for LeRobot's, in {lerobot.usual_place(robot)}. If yours is elsewhere, name it with --calibration "
            f"FILE. If you have none, run `lerobot-calibrate`, or `ukemi calibrate joints --robot {robot.name} --port "
            f"{port}`."
        )


def _virtual_name(port: str) -> str:
    """Return what sets a virtual robot's files apart. It is empty for a real robot."""
    unit = virtual_unit(port)
    if unit is not None:
        return "+".join([f"virtual{unit}", *port.split("+")[1:]])
    first_device = Path(port.split(",")[0])
    return f"served-{first_device.name}" if is_virtual(port) else ""


def lerobot_calibration(robot: Robot, port: str, calibration: PathLike | None) -> lerobot.ArmCalibration | None:
    """Return LeRobot's file for a robot, if it is named or is kept for a real one. See `find_calibration`."""
    if calibration is not None:
        return lerobot.read_arm_calibration(calibration) if lerobot.is_named(calibration) else None
    return None if is_virtual(port) else lerobot.kept_calibration(robot)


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
