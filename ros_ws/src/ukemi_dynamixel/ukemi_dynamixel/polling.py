"""Reading all servos on one port, by the fastest instruction that they and the adapter have."""

import itertools
import math
import statistics
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ukemi_core.devices import Checkpoint
from ukemi_dynamixel.bus import ADAPTER, Bus
from ukemi_dynamixel.models import models
from ukemi_dynamixel.packets import Instruction, Reply
from ukemi_dynamixel.servo import Servo

RESTART_TIME = 0.1
"""No servo loses power and answers again sooner than this [s]."""

USB2AX = 0x4201
"""The model number of the USB2AX adapter."""

_GROUP_SIZE = 32  # A USB2AX takes no more, and an MX's buffer few more.
_CHECK_UP_INTERVAL = 0.05  # From one servo's check-up to the next servo's [s].
_TRIES = 3
_PATIENCE = 0.02  # Outlasts a USB latency timer that has returned to its factory value [s].
_ROUND_TRIPS = 9


class Group(NamedTuple):
    """Servos of one family, and the instruction that reads them."""

    method: Instruction
    servos: list[Servo]


class Poller:
    """Keeps the servos of one port up to date. Making one times the adapter, and shortens the timeout to suit it."""

    def __init__(self, bus: Bus, servos: Sequence[Servo], period: float) -> None:
        self.bus = bus
        self.servos = servos
        self._period = period
        delays = []
        for servo in servos:
            count = servo.bus.read_surely(servo.id, servo.table["return_delay"])
            delays.append(servo.table.value("return_delay", count))
        self.return_delays = sum(delays)
        """The sum of the servos' return delays [s]."""
        bus.port.return_delay = max(delays)
        self.latency = measure_latency(servos[0].bus, servos[0].id, delays[0])
        """What the adapter and the host add to a round trip [s]."""
        bus.port.latency = 2 * self.latency + 0.002
        self.groups = self._form_groups()
        self._rotation = itertools.cycle(servos)
        self._longest_pause = max(RESTART_TIME - period, 2.5 * period)
        self._next_check_up = -math.inf
        self._finished = -math.inf

    def poll(self, checkpoint: Checkpoint, thorough: bool = False, pass_over: Collection[Servo] = ()) -> None:
        """Read the servos' states, and check up on one.

        Args:
            checkpoint: Called between packets. It may raise.
            thorough: Check up on all, as also happens after a pause.
            pass_over: Those to leave out, unless their check-up is due.
        """
        start = self.bus.clock.now()
        everyone = thorough or start - self._finished > self._longest_pause
        due = {servo for servo in self.servos if everyone or servo.needs_check_up}
        # Servos that are run above their limit all change their alert as the supply sags past it, so they take turns.
        waiting = [servo for servo in self.servos if servo.accepted_overvoltage and servo.alert_is_news]
        if waiting:
            due.add(min(waiting, key=lambda servo: servo.checked))
        if start >= self._next_check_up:
            due.add(next(self._rotation))
            self._next_check_up = start + _CHECK_UP_INTERVAL
        for servo in self.servos:
            servo.passed_over = servo in pass_over and servo not in due
        for method, members in self.groups:
            servos = [servo for servo in members if not servo.passed_over] if pass_over else members
            usual = [servo for servo in servos if servo.missed < 2 and servo not in due]
            if method == Instruction.READ:
                self._read_in_turn(usual, checkpoint)
            elif members[0].bus.dialect.group_reply_gap:
                self._read_in_slots(usual, checkpoint)
            else:
                self._read_together(method, usual, checkpoint)
            if len(usual) == len(servos):
                continue
            for servo in servos:
                if servo not in usual:
                    checkpoint()
                    if servo in due:
                        servo.check_up()
                    else:
                        servo.read()
        overdue = None
        for servo in self.servos:
            if servo.time >= start or servo.passed_over:
                servo.missed = 0
                continue
            servo.missed += 1
            next_chance = start + self._period
            if next_chance - servo.time > RESTART_TIME:
                servo.doubtful = True
            if servo.missed == _TRIES:
                overdue = servo
        if overdue:
            self._allow_for_a_slower_adapter(overdue)
        self._finished = self.bus.clock.now()

    def time_of_read(self, servo: Servo) -> float:
        """Return how long it takes to read one servo's state on its own [s]."""
        question = self.bus.port.time_for(servo.bus.dialect.framing + 2)
        return question + servo.bus.wire_time(servo.state.length) + self.latency

    def _allow_for_a_slower_adapter(self, servo: Servo) -> None:
        """Ask a silent servo with a long timeout. If it answers, the adapter has slowed, so lengthen the timeout."""
        port = self.bus.port
        usual = self.bus.port.latency
        times: list[float] = []
        port.latency = max(usual, _PATIENCE)
        while len(times) < 2:
            start = self.bus.clock.now()
            servo.read()
            if servo.time < start:
                break
            times.append(self.bus.clock.now() - start - servo.bus.wire_time(servo.state.length))
        port.latency = max(usual, 2 * min(times)) if len(times) == 2 else usual

    @staticmethod
    def _read_in_turn(servos: list[Servo], checkpoint: Checkpoint) -> None:
        """Read servos one by one."""
        if not servos:
            return
        block = servos[0].state
        answers = servos[0].bus.read_each([(servo.id, block.address, block.length) for servo in servos], checkpoint)
        _take_states(((reply, at) for reply, at in answers if reply), servos, checkpoint)

    @staticmethod
    def _read_in_slots(servos: list[Servo], checkpoint: Checkpoint) -> None:
        """Read servos by one instruction that gives each a time slot, so that a silent one silences no other."""
        if not servos:
            return
        checkpoint()
        block = servos[0].state
        answers = servos[0].bus.read_in_slots([servo.id for servo in servos], block.address, block.length)
        _take_states(answers, servos, checkpoint)

    def _read_together(self, method: Instruction, servos: list[Servo], checkpoint: Checkpoint) -> None:
        """Read servos by one instruction. A silent one silences those after it, so they are asked again."""
        clock = self.bus.clock
        for _ in range(2):
            if not servos:
                return
            checkpoint()
            block = servos[0].state
            asked = clock.now()
            replies = servos[0].bus.read_group(method, [servo.id for servo in servos], block.address, block.length)
            spacing = (clock.now() - asked) / (len(servos) + 1)
            answered = 0
            for place, servo in enumerate(servos, 1):
                reply = replies.get(servo.id)
                if reply is None:
                    continue
                counts = servo.decode(reply, block)
                if counts:
                    error = None if method == Instruction.ADAPTER_READ else reply.error
                    servo.hear(counts, error, asked + place * spacing)
                    answered = place
            servos = servos[answered + 1 :]

    def _form_groups(self) -> list[Group]:
        adapter_bus = next((servo.bus for servo in self.servos if servo.bus.dialect.has_adapter_read), None)
        has_usb2ax = adapter_bus is not None and adapter_bus.identify(ADAPTER) == USB2AX
        families: dict[str, list[Servo]] = {}
        for servo in self.servos:
            families.setdefault(models()[servo.joint.servo].table, []).append(servo)
        groups = []
        for family in families.values():
            for first in range(0, len(family), _GROUP_SIZE):
                servos = family[first : first + _GROUP_SIZE]
                groups.append(Group(_fastest(servos, has_usb2ax), servos))
        return groups


def _take_states(answers: Iterable[tuple[Reply, float]], servos: list[Servo], checkpoint: Checkpoint) -> None:
    """Hand servos their replies. An implausible state is read again at the end, when the bus is free."""
    by_id = {servo.id: servo for servo in servos}
    surprises = []
    for reply, at in answers:
        servo = by_id[reply.device]
        counts = servo.decode(reply, servo.state)
        if counts is None:
            continue
        if servo.could_be(counts, at):
            servo.take(counts, reply.error, at)
        else:
            surprises.append((servo, counts, reply.error, at))
    for servo, counts, error, at in surprises:
        checkpoint()
        servo.hear(counts, error, at)


def measure_latency(bus: Bus, device: int, return_delay: float) -> float:
    """Return the median time of a short read beyond its time on the wire and the device's return delay [s]."""
    times: list[float] = []
    for _ in range(4 * _ROUND_TRIPS):
        if len(times) == _ROUND_TRIPS:
            break
        start = bus.clock.now()
        if bus.read_block(device, 0, 2):
            times.append(bus.clock.now() - start - bus.port.time_for(len(bus.port.sent)))
    wire = bus.wire_time(2) - bus.port.return_delay + return_delay
    return max(0.0, statistics.median(times) - wire) if times else bus.port.latency


def _fastest(servos: list[Servo], adapter: bool) -> Instruction:
    """Return the best read that the firmware lists and that works: a pass-through board may not know it."""
    if len(servos) == 1:
        return Instruction.READ
    bus = servos[0].bus
    block = servos[0].state
    firmware = [(servo.table, bus.read_surely(servo.id, servo.table["firmware"])) for servo in servos]
    methods = [Instruction.ADAPTER_READ] if adapter and bus.dialect.has_adapter_read else []
    methods += [
        method
        for method in (Instruction.FAST_SYNC_READ, Instruction.SYNC_READ, Instruction.BULK_READ)
        if all(table.knows(method.name.lower(), version) for table, version in firmware)
    ]
    ids = [servo.id for servo in servos]
    for method in methods:
        if any(ids[-1] in bus.read_group(method, ids, block.address, block.length) for _ in range(_ROUND_TRIPS)):
            return method
    return Instruction.READ
