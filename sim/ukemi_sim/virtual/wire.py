"""The bus between the host's adapter and the devices: who hears what, who answers, and when."""

import functools
import itertools
import operator
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ukemi_sim.virtual import protocol1, protocol2
from ukemi_sim.virtual.device import EmulatedDevice
from ukemi_sim.virtual.protocol1 import BROADCAST, Opcode, Packet

USB2AX = 253

_FRAMING = {1: protocol1.FRAMING, 2: protocol2.FRAMING}
_GROUP_READS = {Opcode.SYNC_READ, Opcode.FAST_SYNC_READ, Opcode.BULK_READ, Opcode.FAST_BULK_READ}
_ADAPTER_TABLE = bytes([0x01, 0x42, 4, USB2AX, 50, 4, 100])
_RETURN_DELAY_UNIT = 2e-6
_LATENCY_JITTER = 0.2
_PING_SLOT = 0.003  # For each ID, after a broadcast [s].
_SLOT_GAP = 3  # Between two replies to Feetech's sync read [bytes].
_LATENESS = 0.005, 0.045  # s


class Wire:
    """A half-duplex bus. Times are in seconds.

    Args:
        devices: What is plugged in.
        advance: Brings the physics up to a time, before a device acts.
        random: Draws jitter and losses.
        latency: From a reply's last byte to the host seeing it.
        loss: Share of replies that never arrive.
        usb2ax: Whether the adapter is a USB2AX, which gathers many reads into one reply.
    """

    def __init__(
        self,
        devices: Sequence[EmulatedDevice],
        advance: Callable[[float], None],
        random: np.random.Generator,
        latency: float = 0.0,
        loss: float = 0.0,
        usb2ax: bool = False,
    ) -> None:
        self.devices = list(devices)
        self.latency = latency
        self.loss = loss
        self.usb2ax = usb2ax
        self.corrupt = self.late = 0.0
        """Shares of the replies."""
        self.burst = 1.0
        """How many replies in a row are lost at a time, on average."""
        self.echo = False
        self.replies: deque[tuple[float, bytes]] = deque()
        """Bytes on their way to the host, with the time at which they arrive."""
        self._advance = advance
        self._random = random
        self._first = protocol1.Protocol1Parser()
        self._second = protocol2.Protocol2Parser()
        self._free_at = 0.0
        self._losing = False
        self._baud_rate = 1_000_000
        self._ids: dict[int, list[EmulatedDevice]] | None = None

    def receive(self, data: bytes, now: float, baud_rate: int) -> None:
        """Take bytes that the host sent at `now`. Devices of either protocol hear all of them."""
        self._baud_rate = baud_rate
        if self.echo:
            self.replies.append((max(self._free_at, now) + len(data) * 10 / baud_rate, data))
        packets = [(1, packet) for packet in self._first.feed(data, now)]
        if second := [(2, packet) for packet in self._second.feed(data, now)]:
            # What protocol 1.0 makes of these bytes takes no time of its own, and a host asks only after it has told.
            packets = sorted([entry for entry in packets if entry[1].intact] + second, key=_is_question)
        for protocol, packet in packets:
            self._free_at = max(self._free_at, now) + (len(packet.parameters) + _FRAMING[protocol]) * 10 / baud_rate
            self._advance(self._free_at)
            to_all = packet.intact and packet.device == BROADCAST
            if to_all and packet.instruction in _GROUP_READS:
                self._group_read(protocol, packet)
            elif to_all and packet.instruction == Opcode.PING and protocol == 2:
                self._ping_all()
            elif self.usb2ax and protocol == 1 and packet.intact and self._ask_adapter(packet):
                pass
            elif reply := self._deliver(protocol, packet):
                self._send(reply)
            if packet.instruction != Opcode.READ and packet.instruction not in _GROUP_READS:
                self.forget_ids()

    def forget_ids(self) -> None:
        """Look anew which device has which ID."""
        self._ids = None

    def _listeners(self, protocol: int, device: int) -> list[EmulatedDevice]:
        if self._ids is None:
            self._ids = {BROADCAST: self.devices}
            for candidate in self.devices:
                self._ids.setdefault(candidate["id"], []).append(candidate)
                if "secondary_id" in candidate.table and candidate["id"] != (other := candidate["secondary_id"]) < 253:
                    self._ids.setdefault(other, []).append(candidate)
        return [candidate for candidate in self._ids.get(device, ()) if candidate.hears(self._baud_rate, protocol)]

    def _deliver(self, protocol: int, packet: Packet) -> bytes | None:
        """Let the devices act, take the wire for their answer, and return it."""
        listeners = self._listeners(protocol, packet.device)
        return self._answer(listeners, [device.handle(packet, self._free_at) for device in listeners])

    def _answer(
        self, listeners: list[EmulatedDevice], answers: list[bytes | None], delayed: bool = True
    ) -> bytes | None:
        """Two at once garble each other, unless they happen to say the same in step."""
        if not (replies := list(filter(None, answers))):
            return None
        reply = replies[0]
        if len(replies) > 1:
            skewed = [b"\xff" * self._random.integers(2) + one for one in replies]
            columns = itertools.zip_longest(*skewed, fillvalue=0xFF)
            reply = bytes(functools.reduce(operator.and_, column) for column in columns)
        self._free_at += delayed * listeners[0]["return_delay"] * _RETURN_DELAY_UNIT + len(reply) * 10 / self._baud_rate
        return reply

    def _send(self, reply: bytes) -> None:
        random = self._random
        chance = self.loss
        if self.burst > 1 and chance < 1:  # A two-state chain with that share and that mean length of run.
            chance = 1 - 1 / self.burst if self._losing else chance / (1 - chance) / self.burst
        self._losing = random.random() < chance
        if self._losing:
            return
        arrival = self._free_at + self.latency * (1 + _LATENCY_JITTER * (2 * random.random() - 1))
        if self.corrupt and random.random() < self.corrupt:
            reply = self._corrupted(reply)
        if self.late and random.random() < self.late:
            arrival += random.uniform(*_LATENESS)
        self.replies.append((arrival, reply))

    def _corrupted(self, reply: bytes) -> bytes:
        """Flip one bit, or as often replace a burst of two to six bytes."""
        random = self._random
        changed = bytearray(reply)
        start = int(random.integers(len(reply)))
        if random.random() < 0.5:
            changed[start] ^= 1 << int(random.integers(8))
        else:
            size = min(int(random.integers(2, 7)), len(reply) - start)
            changed[start : start + size] = random.bytes(size)
        return bytes(changed)

    def _ping_all(self) -> None:
        start = self._free_at
        for device in sorted({listener["id"] for listener in self._listeners(2, BROADCAST)}):
            self._free_at = max(self._free_at, start + device * _PING_SLOT)
            if reply := self._deliver(2, Packet(device, Opcode.PING, b"", True)):
                self._send(reply)
        self._free_at = start

    def _group_read(self, protocol: int, packet: Packet) -> None:
        """Each servo waits for the one before, so a missing one silences the rest."""
        given = packet.parameters
        if protocol == 1 and packet.instruction == Opcode.SYNC_READ:
            self._read_in_slots(given[:2], given[2:])
            return
        fast = packet.instruction in (Opcode.FAST_SYNC_READ, Opcode.FAST_BULK_READ)
        if packet.instruction in (Opcode.SYNC_READ, Opcode.FAST_SYNC_READ):
            entries = [(device, given[:4]) for device in given[4:]]
        elif protocol == 1:
            entries = [(given[at + 1], bytes([given[at + 2], given[at]])) for at in range(1, len(given) - 2, 3)]
        else:
            entries = [(given[at], given[at + 1 : at + 5]) for at in range(0, len(given) - 4, 5)]
        spans: dict[int, bytes] = {}
        for device, span in entries:
            spans.setdefault(device, span)
        parts: list[bytes] = []
        for device, span in spans.items():
            able = [one for one in self._listeners(protocol, device) if one.knows(packet.instruction)]
            if fast:
                answers = [one.part_of_fast_reply(span, self._free_at) for one in able]
            else:
                answers = [one.handle(Packet(device, Opcode.READ, span, True), self._free_at) for one in able]
            if (reply := self._answer(able, answers, delayed=not parts)) is None:
                break
            if fast:
                parts.append(reply)
            else:
                self._send(reply)
        lengths = [int.from_bytes(span[2:], "little") for span in spans.values()] if parts else []
        if parts and sum(lengths) < 60_000:
            self._free_at += (8 + 2 * len(parts)) * 10 / self._baud_rate
            clash = any(len(self._listeners(2, device)) > 1 for device in list(spans)[: len(parts)])
            reply = protocol2.joint_status(lengths, parts)
            self._send(self._corrupted(reply) if clash else reply)

    def _read_in_slots(self, span: bytes, devices: bytes) -> None:
        """Answer Feetech's sync read. Each servo times its reply by its place in the list, and waits for no other."""
        start = self._free_at
        for place, device in enumerate(devices):
            slot = (span[1] + protocol1.FRAMING + _SLOT_GAP) * 10 / self._baud_rate
            self._free_at = max(self._free_at, start + place * slot)
            able = [one for one in self._listeners(1, device) if one.knows(Opcode.SYNC_READ)]
            answers = [one.handle(Packet(device, Opcode.READ, span, True), self._free_at) for one in able]
            if reply := self._answer(able, answers, delayed=not place):
                self._send(reply)

    def _ask_adapter(self, packet: Packet) -> bool:
        """Answer as a USB2AX, and tell whether the packet was for it. It fills in 0xFF for a servo that is silent."""
        given = packet.parameters
        if packet.instruction == Opcode.ADAPTER_SYNC_READ and packet.device >= USB2AX:
            if len(given) < 3 or given[1] * len(given[2:]) > 229:
                return True
            data = b""
            for device in given[2:]:
                self._free_at += 8 * 10 / self._baud_rate
                reply = self._deliver(1, Packet(device, Opcode.READ, given[:2], True)) or b""
                self._free_at += 0.001 * (not reply)
                data += reply[5:-1].ljust(given[1], b"\xff")[: given[1]]
            self._send(protocol1.status(USB2AX, 0, data))
        elif packet.device == USB2AX and packet.instruction in (Opcode.PING, Opcode.READ):
            self._send(protocol1.status(USB2AX, 0, _ADAPTER_TABLE[given[0] : sum(given[:2])] if given else b""))
        return packet.device == USB2AX or packet.instruction == Opcode.ADAPTER_SYNC_READ


def _is_question(entry: tuple[int, Packet]) -> bool:
    return entry[1].device != BROADCAST or entry[1].instruction in (*_GROUP_READS, Opcode.ADAPTER_SYNC_READ)
