"""Protocol 1.0 from the devices' side, written apart from the SDK so that each checks the other."""

from enum import IntEnum
from typing import NamedTuple

BROADCAST = 254
FRAMING = 6
"""Bytes of an instruction packet besides its parameters."""

_HEADER = b"\xff\xff"
_ABANDON_AFTER = 0.1  # s of silence within a packet


class Opcode(IntEnum):
    """The instructions of both protocols."""

    PING = 0x01
    READ = 0x02
    WRITE = 0x03
    REG_WRITE = 0x04
    ACTION = 0x05
    FACTORY_RESET = 0x06
    REBOOT = 0x08
    CLEAR = 0x10
    BACKUP = 0x20
    SYNC_READ = 0x82
    SYNC_WRITE = 0x83
    ADAPTER_SYNC_READ = 0x84
    FAST_SYNC_READ = 0x8A
    BULK_READ = 0x92
    BULK_WRITE = 0x93
    FAST_BULK_READ = 0x9A


class Packet(NamedTuple):
    """An instruction packet, `intact` if its checksum was right."""

    device: int
    instruction: int
    parameters: bytes
    intact: bool


def status(device: int, error: int, data: bytes = b"") -> bytes:
    """Encode a status packet."""
    body = bytes([device, len(data) + 2, error]) + data
    return _HEADER + body + bytes([~sum(body) & 0xFF])


class Protocol1Parser:
    """Finds packets in a stream that may hold noise, parts of packets, or several at once."""

    def __init__(self) -> None:
        self._pending = b""
        self._heard = 0.0

    def feed(self, data: bytes, now: float) -> list[Packet]:
        """Take bytes that arrived at a time [s], and return the packets that they complete."""
        stream = data if now - self._heard > _ABANDON_AFTER else self._pending + data
        self._heard = now
        packets = []
        while (start := stream.find(_HEADER)) >= 0 and len(stream := stream[start:]) >= 4:
            device = stream[2]
            length = stream[3]
            if device == 0xFF or length < 2:
                stream = stream[1:]
            elif len(stream) < length + 4:
                break
            else:
                body = stream[2 : length + 4]
                stream = stream[length + 4 :]
                packets.append(Packet(device, body[2], body[3:-1], sum(body) & 0xFF == 0xFF))
        self._pending = stream if start >= 0 else stream[-1:] if stream.endswith(b"\xff") else b""
        return packets
