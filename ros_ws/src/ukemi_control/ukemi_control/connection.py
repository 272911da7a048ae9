"""Opening `--port`: a serial device, or a virtual robot in a process of its own."""

import contextlib
import importlib.util
import re
import socket
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass

from ukemi_control.side_channel import LockstepClock, SideChannel, VirtualOperator
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.files import parse_json
from ukemi_core.operator import ConsoleOperator, Operator
from ukemi_core.robot import Robot
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.models import check_drivable

DEFAULT_UNIT = 0


@dataclass(frozen=True)
class Connection:
    """A robot that has answered on `port`, and whoever stands beside it."""

    port: str
    chain: Chain
    operator: Operator


def virtual_unit(port: str) -> int | None:
    """Return the unit that `virtual[:N]` names, or None for a device."""
    if port != "virtual" and not port.startswith("virtual:"):
        return None
    match = re.fullmatch(r"virtual(?::([0-9]{1,18}))?", port)
    if match is None:
        raise InputError(f"{port!r} names no virtual unit. Use a whole number from 0, as in virtual:7.")
    return int(match[1] or DEFAULT_UNIT)


@contextlib.contextmanager
def connect(
    robot: Robot, port: str = "virtual", *, seed: int = 0, operator: Operator | None = None
) -> Iterator[Connection]:
    """Open a port and check that the robot is on it.

    Args:
        robot: What should answer.
        port: A serial device, or `virtual[:N]` for unit N in lockstep.
        seed: Picks a virtual robot's noise and its operator's errors, but not its unit.
        operator: The person beside a device; by default whoever is at the terminal.
    """
    check_drivable(robot)
    unit = virtual_unit(port)
    with contextlib.ExitStack() as stack:
        if unit is None:
            bus = stack.enter_context(Bus(port, robot.baud_rate))
            operator = operator or ConsoleOperator()
            if channel := SideChannel.join(port):  # Nobody else can put a served virtual robot on its feet.
                stack.callback(channel.close)
                operator = VirtualOperator(channel, operator)
        else:
            path, channel = stack.enter_context(_start_virtual_robot(robot, unit, seed))
            bus = stack.enter_context(Bus(path, robot.baud_rate, LockstepClock(channel)))
            operator = VirtualOperator(channel)
        yield Connection(port, Chain(robot, bus), operator)


@contextlib.contextmanager
def _start_virtual_robot(robot: Robot, unit: int, seed: int) -> Iterator[tuple[str, SideChannel]]:
    if not all(importlib.util.find_spec(name) for name in ("ukemi_sim", "mujoco", "numba")):
        raise InputError("A virtual robot needs the simulator: pip install '.[sim]'. Or name a device with --port.")
    ours, theirs = socket.socketpair()
    command = [sys.executable, "-m", "ukemi_sim.virtual", str(unit), str(seed), str(theirs.fileno())]
    # A session of its own keeps Ctrl-C from reaching the robot, which must outlive the safe stop.
    with theirs:
        process = subprocess.Popen(
            [*command, str(robot.folder or "")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
    try:
        output = process.stdout
        assert output is not None and process.stdin is not None
        with contextlib.suppress(BrokenPipeError), process.stdin:
            process.stdin.write(robot.model_dump_json().encode())
        with output:
            greeting = output.readline().decode()
        if not greeting:
            raise HardwareError("The virtual robot did not start. Its own message stands above.")
        answer = parse_json(greeting, "The virtual robot's greeting")
        if "error" in answer:
            raise InputError(answer["error"])
        yield answer["port"], SideChannel(ours)
    finally:
        ours.close()
        process.terminate()
        process.wait()
