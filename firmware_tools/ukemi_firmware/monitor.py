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
class State:
    """A servo's latest counts by register, its alarms, and how many reads of it have failed."""

    device: Device
    counts: dict[str, int] = field(default_factory=dict)
    alarms: tuple[str, ...] = ()
    silent: bool = False
    lost: int = 0


def watch(bench: Workbench, ids: Sequence[int] = (), duration: float = math.inf) -> Iterator[list[State]]:
    """Yield the state of some servos, by default all, five times a second. A silent one keeps its last values."""
    if not duration >= 0:
        raise InputError(f"The duration must be 0 s or more, not {duration:g}.")
    states = [State(device.configured()) for device in bench.devices(ids) if "position" in device.table]
    if not states:
        raise HardwareError("No servo answers. Check their power, or run `ukemi servo scan`.")
    blocks = [Block(one.device.table, tuple(name for name in _WATCHED if name in one.device.table)) for one in states]
    clock = states[0].device.line.clock
    end = clock.now() + duration
    while True:
        due = clock.now() + INTERVAL
        for state, block in zip(states, blocks, strict=True):
            reply = state.device.bus.read_block(state.device.id, block.address, block.length)
            state.silent, state.lost = reply is None, state.lost + (reply is None)
            if reply:
                state.counts = dict(zip(block.names, block.decode(reply.data), strict=True))
                state.alarms = state.device.table.fault_names(state.counts.pop("hardware_error", reply.error))
        yield states
        if due > end:
            return
        clock.sleep_until(due)
