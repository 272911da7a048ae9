"""Watching servos without driving them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ukemi_core.errors import HardwareError, InputError
from ukemi_dynamixel.table import Block
from ukemi_firmware.device import Device
from ukemi_firmware.workbench import Workbench

INTERVAL = 0.2
"""[s]"""

_WATCHED = ("position", "speed", "load", "current", "voltage", "temperature", "torque_enable", "hardware_error")


@dataclass
class ServoState:
    """What was last read from one servo."""

    device: Device
    """The servo."""
    counts: dict[str, int] = field(default_factory=dict)
    """Its latest counts by register: position, speed, load or current, voltage, temperature and torque_enable."""
    alarms: tuple[str, ...] = ()
    """The names of the alarms that it raises."""
    silent: bool = False
    """Whether the latest read failed. The counts and alarms are then those of an earlier one."""
    lost: int = 0
    """How many reads have failed so far."""


def watch(bench: Workbench, ids: Sequence[int] = (), duration: float = math.inf) -> Iterator[list[ServoState]]:
    """Read some servos five times a second, without driving them.

    Args:
        bench: The open ports that they are on.
        ids: Their IDs; by default all servos that answer.
        duration: How long to watch [s]. At 0 they are read once.

    Yields:
        The state of each servo. The same objects are updated and yielded each time, so copy what you want to keep.

    Raises:
        InputError: The duration is negative, or an ID is out of range or ambiguous.
        HardwareError: No servo answers at the start, one that was named does not, or a port failed.
    """
    if not duration >= 0:
        raise InputError(f"The duration must be 0 s or more, not {duration:g}.")
    states = [ServoState(device.configured()) for device in bench.devices(ids) if "position" in device.table]
    if not states:
        raise HardwareError("No servo answers. Check their power, or run `ukemi servo scan`.")
    tables = [state.device.table for state in states]
    blocks = [Block(table, tuple(name for name in _WATCHED if name in table)) for table in tables]
    clock = states[0].device.line.clock
    end = clock.now() + duration
    while True:
        due = clock.now() + INTERVAL
        for state, block in zip(states, blocks, strict=True):
            reply = state.device.bus.read_block(state.device.id, block.address, block.length)
            state.silent = reply is None
            if state.silent:
                state.lost += 1
            if reply:
                state.counts = dict(zip(block.names, block.decode(reply.data), strict=True))
                error_bits = state.counts.pop("hardware_error", reply.error)
                state.alarms = state.device.table.fault_names(error_bits)
        yield states
        if due > end:
            return
        clock.sleep_until(due)
