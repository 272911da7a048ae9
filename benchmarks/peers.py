"""One cycle with each client: read every servo's position, speed and load, then send every goal.

Each peer uses the fastest instruction that it has for the servos, and is spared any conversion to units.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ukemi_core.robot import Robot
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.dialects import DIALECTS
from ukemi_dynamixel.models import table_of
from ukemi_dynamixel.table import Block

Cycle = Callable[[], bool]
"""Tells whether every servo was heard."""

_TIMEOUT = 0.05  # pypot's default, and the SDK's is much the same [s].


class Layout:
    """What a robot of one family is asked for, and what it is sent."""

    def __init__(self, robot: Robot) -> None:
        table = table_of(robot.joints[0].servo)
        self.ids = [joint.id for joint in robot.joints]
        self.protocol = table.protocol
        self.second = table.protocol == 2
        self.reads_together = table.knows("sync_read", table["firmware"].default)
        self.state = Block(table, ("position", "speed", "load" if "load" in table else "current"))
        self.goal = table["goal_position"]
        self.centre = round(table.centre)
        self._cycles = 0

    def goals(self) -> list[int]:
        """Return the next cycle's goals, which are a tick or none off centre and never the last cycle's [ticks]."""
        self._cycles += 1
        return [self.centre + (self._cycles >> place & 1) for place in range(len(self.ids))]

    @property
    def floor(self) -> float:
        """The time on the wire of the shortest packets that do a cycle, at 1 Mbaud [s]."""
        count = len(self.ids)
        state = self.state.length
        goal = self.goal.size
        if self.second:  # One fast sync read, its joint reply, and one sync write.
            return (14 + count + 8 + count * (state + 4) + 14 + count * (1 + goal)) * 1e-5
        if self.reads_together:  # One sync read, a reply and a pause for each servo, and one sync write.
            pauses = (count - 1) * DIALECTS[self.protocol].group_reply_gap
            return (8 + count + count * (6 + state) + pauses + 8 + count * (1 + goal)) * 1e-5
        return (count * (8 + 6 + state) + 8 + count * (1 + goal)) * 1e-5


@contextlib.contextmanager
def ukemi(robot: Robot, port: str) -> Iterator[Cycle]:
    """With torque on, and with everything that the control loop gets: units, checks and check-ups."""
    with Bus(port) as bus:
        chain = Chain(robot, bus)
        layout = Layout(robot)
        chain.enable_torque()

        def cycle() -> bool:
            reading = chain.read()
            chain.write_goals((np.array(layout.goals()) - layout.centre) * layout.goal.unit)
            return not reading.stale.any()

        try:
            yield cycle
        finally:
            chain.release_torque()


@contextlib.contextmanager
def sdk(robot: Robot, port: str) -> Iterator[Cycle]:
    """As the SDK's examples do it."""
    import dynamixel_sdk as dxl

    layout = Layout(robot)
    handler = dxl.PortHandler(port)
    packets = dxl.PacketHandler(1.0 + layout.second)
    span = (layout.state.address, layout.state.length)
    handler.openPort()
    reader = dxl.GroupSyncRead(handler, packets, *span)
    writer = dxl.GroupSyncWrite(handler, packets, layout.goal.address, layout.goal.size)
    for device in layout.ids:
        reader.addParam(device)

    def cycle() -> bool:
        if layout.second:
            results = [reader.txRxPacket()]
        else:
            results = [packets.readTxRx(handler, device, *span)[1] for device in layout.ids]
        _send_goals(writer, layout)
        return set(results) == {dxl.COMM_SUCCESS}

    try:
        yield cycle
    finally:
        handler.closePort()


@contextlib.contextmanager
def feetech_sdk(robot: Robot, port: str) -> Iterator[Cycle]:
    """As the examples of Feetech's SDK do it, but with the goal alone in the write."""
    import scservo_sdk as scs

    layout = Layout(robot)
    handler = scs.PortHandler(port)
    packets = scs.sms_sts(handler)
    handler.openPort()
    reader = scs.GroupSyncRead(packets, layout.state.address, layout.state.length)
    writer = scs.GroupSyncWrite(packets, layout.goal.address, layout.goal.size)
    for device in layout.ids:
        reader.addParam(device)

    def cycle() -> bool:
        is_whole = reader.txRxPacket() == scs.COMM_SUCCESS and reader.last_result
        _send_goals(writer, layout)
        return is_whole

    try:
        yield cycle
    finally:
        handler.closePort()


def _send_goals(writer: Any, layout: Layout) -> None:
    """Both makers' SDKs have this class for a sync write."""
    for device, goal in zip(layout.ids, layout.goals(), strict=True):
        writer.addParam(device, list(goal.to_bytes(layout.goal.size, "little")))
    writer.txPacket()
    writer.clearParam()


@contextlib.contextmanager
def pypot(robot: Robot, port: str) -> Iterator[Cycle]:
    """It has no table for the X series, so its class for protocol 2.0 is given the addresses."""
    from pypot.dynamixel import Dxl320IO, DxlIO
    from pypot.dynamixel.io.abstract_io import DxlError

    layout = Layout(robot)
    kind = type("XIO", (Dxl320IO,), {}) if layout.second else DxlIO
    if layout.second:
        _add_x_registers(kind, layout)
    with kind(port, timeout=_TIMEOUT, use_sync_read=layout.second, convert=False) as io:
        read = io.get_x_state if layout.second else io.get_present_position_speed_load
        write = io.set_x_goal if layout.second else io.set_goal_position

        def cycle() -> bool:
            try:
                heard = len(read(layout.ids))
            except DxlError:
                heard = 0
            write({i: (goal, 0) if layout.second else goal for i, goal in zip(layout.ids, layout.goals(), strict=True)})
            return heard == len(layout.ids)

        yield cycle


def _add_x_registers(kind: type, layout: Layout) -> None:
    from pypot.dynamixel.io.abstract_io import _DxlAccess, _DxlControl

    for name, address, size in (
        ("x state", layout.state.address, layout.state.length),
        ("x goal", layout.goal.address, 4),
    ):
        control = _DxlControl(name, address, 2, size // 2, _DxlAccess.readwrite, (), None, None, None, None)
        kind._generate_accessors(control)  # type: ignore[attr-defined]


@contextlib.contextmanager
def rustypot(robot: Robot, port: str) -> Iterator[Cycle]:
    """Rust behind a Python interface."""
    from rustypot import AxPyController, Sts3215PyController, Xl430PyController

    layout = Layout(robot)
    kinds: dict[Any, Any] = {1: AxPyController, 2: Xl430PyController, "sts": Sts3215PyController}
    controller = kinds[layout.protocol](port, 1_000_000, _TIMEOUT)
    span = layout.state.address, layout.state.length
    if layout.second:
        controller.set_fast_sync_read(True)

    def cycle() -> bool:
        try:
            if layout.reads_together:
                replies = controller.sync_read_raw_data(layout.ids, *span)
            else:
                replies = [controller.read_raw_data(device, *span) for device in layout.ids]
        except RuntimeError:
            replies = []
        goals = [list(goal.to_bytes(layout.goal.size, "little")) for goal in layout.goals()]
        controller.sync_write_raw_data(layout.ids, layout.goal.address, goals)
        return len(replies) == len(layout.ids)

    try:
        yield cycle
    finally:
        controller.close()


CLIENTS = {
    "Ukemi": ukemi,
    "dynamixel-sdk": sdk,
    "ftservo-python-sdk": feetech_sdk,
    "pypot": pypot,
    "rustypot": rustypot,
}
