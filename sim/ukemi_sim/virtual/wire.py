"""The bus between the host's adapter and the devices: who hears what, who answers, and when."""

import functools
import itertools
import operator
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ukemi_sim.virtual.device import Device
from ukemi_sim.virtual.protocol1 import BROADCAST, Instruction, Packet, Parser, status

USB2AX = 253

_RETURN_DELAY_UNIT = 2e-6
_LATENCY_JITTER = 0.2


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
        devices: Sequence[Device],
        advance: Callable[[float], None],
        random: np.random.Generator,
        latency: float = 0.0,
        loss: float = 0.0,
        usb2ax: bool = False,
    ) -> None:
        self.devices, self.loss = list(devices), loss
        self.replies: deque[tuple[float, bytes]] = deque()
        """Bytes on their way to the host, with the time at which they arrive."""
        self._advance, self._random, self._latency, self._usb2ax = advance, random, latency, usb2ax
        self._parser = Parser()
        self._free_at = 0.0
        self._ids: dict[int, list[Device]] | None = None

    def receive(self, data: bytes, now: float, baud_rate: int) -> None:
        """Take bytes that the host sent at `now`."""
        for packet in self._parser.feed(data, now):
            self._free_at = max(self._free_at, now) + packet.size * 10 / baud_rate
            self._advance(self._free_at)
            if packet.intact and packet.instruction == Instruction.BULK_READ and packet.device == BROADCAST:
                self._bulk_read(packet.parameters, baud_rate)
            elif packet.intact and packet.instruction == Instruction.ADAPTER_SYNC_READ and self._usb2ax:
                self._adapter_read(packet.parameters, baud_rate)
            elif reply := self._deliver(packet, baud_rate):
                self._send(reply)
            if packet.instruction != Instruction.READ:
                self._ids = None

    def _listeners(self, device: int, baud_rate: int) -> list[Device]:
        if self._ids is None:
            self._ids = {BROADCAST: self.devices}
            for candidate in self.devices:
                self._ids.setdefault(candidate["id"], []).append(candidate)
        return [candidate for candidate in self._ids.get(device, ()) if candidate.hears(baud_rate)]

    def _deliver(self, packet: Packet, baud_rate: int) -> bytes | None:
        """Let the devices act, take the wire for their answer, and return it. Two at once garble each other."""
        listeners = self._listeners(packet.device, baud_rate)
        replies = [reply for device in listeners if (reply := device.handle(packet, self._free_at))]
        if not replies:
            return None
        reply = replies[0]
        if len(replies) > 1:
            columns = itertools.zip_longest(*replies, fillvalue=0xFF)
            reply = bytes(functools.reduce(operator.and_, column) for column in columns)
        self._free_at += listeners[0]["return_delay"] * _RETURN_DELAY_UNIT + len(reply) * 10 / baud_rate
        return reply

    def _send(self, reply: bytes) -> None:
        if self._random.random() >= self.loss:
            jitter = _LATENCY_JITTER * (2 * self._random.random() - 1)
            self.replies.append((self._free_at + self._latency * (1 + jitter), reply))

    def _bulk_read(self, parameters: bytes, baud_rate: int) -> None:
        """Each servo waits for the one before, so a missing one silences the rest."""
        for length, device, address in zip(parameters[1::3], parameters[2::3], parameters[3::3], strict=False):
            able = any(listener.knows(Instruction.BULK_READ) for listener in self._listeners(device, baud_rate))
            reply = able and self._deliver(Packet(device, Instruction.READ, bytes([address, length]), True), baud_rate)
            if not reply:
                return
            self._send(reply)

    def _adapter_read(self, parameters: bytes, baud_rate: int) -> None:
        """The adapter drops the servos' error bytes, and fills in 0xFF for one that is silent."""
        if len(parameters) < 3 or parameters[1] * len(parameters[2:]) > 229:
            return
        data = b""
        for device in parameters[2:]:
            self._free_at += 8 * 10 / baud_rate
            reply = self._deliver(Packet(device, Instruction.READ, parameters[:2], True), baud_rate) or b""
            data += reply[5:-1].ljust(parameters[1], b"\xff")
        self._send(status(USB2AX, 0, data))
