"""Packets of both protocols from the host's side.

The SDK frames what is sent. Replies are parsed here, because the SDK's reader believes a corrupt length, takes a short
reply or an echo for an answer, and drops the error bytes of group reads.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from dynamixel_sdk import COMM_SUCCESS, Protocol1PacketHandler, Protocol2PacketHandler

from ukemi_core.errors import InputError

BROADCAST = 254
FRAMING = {1: 6, 2: 11}
"""Bytes of a reply besides its data, by protocol."""
ALERT = 0x80
"""In protocol 2.0's error byte: the register `hardware_error` holds a fault. The data is good all the same."""

_HEADERS = {1: b"\xff\xff", 2: b"\xff\xff\xfd\x00"}
_UNSTUFFED, _STUFFED = b"\xff\xff\xfd", b"\xff\xff\xfd\xfd"
_STATUS = 0x55
_REFUSALS = {
    1: {2: "goal outside the angle limits", 8: "value out of range", 16: "bad checksum", 64: "unknown instruction"},
    2: {
        1: "could not be carried out",
        2: "unknown instruction",
        3: "bad CRC",
        4: "value out of range",
        5: "data too short",
        6: "value outside a configured limit",
        7: "no access: read-only, or locked while torque is on",
    },
}


class Instruction(IntEnum):
    """What a host can ask."""

    PING = 0x01
    READ = 0x02
    WRITE = 0x03
    FACTORY_RESET = 0x06
    REBOOT = 0x08
    SYNC_READ = 0x82
    SYNC_WRITE = 0x83
    ADAPTER_READ = 0x84
    FAST_SYNC_READ = 0x8A
    BULK_READ = 0x92


class Reply(NamedTuple):
    """A status packet. Its data is good even when `error` reports a fault."""

    device: int
    error: int
    data: bytes


class _Protocol2(Protocol2PacketHandler):
    def addStuffing(self, packet: list[int]) -> list[int]:
        return packet  # The SDK stuffs a copy and sends the original, so `frame` does it.


_FIRST, _SECOND = Protocol1PacketHandler(), _Protocol2()


class _Sheet:
    """Takes a port's place, so that the SDK frames a packet without sending it."""

    is_using, packet = False, b""

    def clearPort(self) -> None:
        pass

    def writePort(self, packet: list[int]) -> int:
        self.packet = bytes(packet)
        return len(packet)


def frame(protocol: int, device: int, instruction: int, parameters: bytes) -> bytes:
    """Return an instruction packet."""
    sheet = _Sheet()
    if protocol == 1:
        result = _FIRST.txPacket(sheet, [0, 0, device, len(parameters) + 2, instruction, *parameters, 0])
    else:
        body = (bytes([instruction]) + parameters).replace(_UNSTUFFED, _STUFFED)
        result = _SECOND.txPacket(sheet, [0, 0, 0, 0, device, *(len(body) + 2).to_bytes(2, "little"), *body, 0, 0])
    if result != COMM_SUCCESS:
        raise InputError(f"A packet of protocol {protocol}.0 cannot hold {len(parameters)} bytes.")
    return sheet.packet


def parse(protocol: int, stream: bytes) -> tuple[list[Reply], bytes]:
    """Return the intact replies in a stream, and its end if that may be the beginning of another."""
    header, second = _HEADERS[protocol], protocol == 2
    lead, replies, searched, unfinished = 7 if second else 4, [], 0, None
    while (start := stream.find(header, searched)) >= 0:
        body, searched = start + lead, start + 1
        end = body + int.from_bytes(stream[body - protocol : body], "little")
        if end > len(stream):  # Its length may be corrupt, so the search goes on.
            unfinished = start if unfinished is None else unfinished
        elif second and end >= body + 4 and stream[body] == _STATUS and _crc(0, stream[start:end]) == 0:
            content = stream[body + 1 : end - 2].replace(_STUFFED, _UNSTUFFED)
            replies.append(Reply(stream[start + 4], content[0], content[1:]))
            stream, searched, unfinished = stream[end:], 0, None
        elif not second and end >= body + 2 and stream[start + 2] != 255 and sum(stream[start + 2 : end]) & 255 == 255:
            replies.append(Reply(stream[start + 2], stream[body], stream[body + 1 : end - 1]))
            stream, searched, unfinished = stream[end:], 0, None
    return replies, stream[-len(header) :] if unfinished is None else stream[unfinished:]


def parse_fast(stream: bytes, lengths: Mapping[int, int]) -> tuple[list[Reply], bool]:
    """Split the joint reply to a fast read of so many bytes from each device.

    Returns:
        The parts up to the first that is missing or corrupt, and whether the packet has arrived in full.
    """
    size = 1 + sum(length + 4 for length in lengths.values())
    header = _HEADERS[2] + bytes([BROADCAST]) + size.to_bytes(2, "little") + bytes([_STATUS])
    if (start := stream.find(header)) < 0:
        return [], False
    replies, at, crc = [], start + len(header), _SECOND.updateCRC(0, header, len(header))
    for device, length in lengths.items():
        part, at = stream[at : at + length + 4], at + length + 4
        if len(part) < length + 4 or part[1] != device or _crc(crc, part):
            break
        crc = _SECOND.updateCRC(int.from_bytes(part[-2:], "little"), part[-2:], 2)
        replies.append(Reply(device, part[0], part[2:-2]))
    return replies, len(stream) >= start + 7 + size


def refusal(protocol: int, error: int) -> str:
    """Say why a device refused an instruction, or return nothing if it did not."""
    if protocol == 1:
        return ", ".join(text for bit, text in _REFUSALS[1].items() if error & bit)
    return f"error {code}, {_REFUSALS[2].get(code, 'unknown')}" if (code := error & ~ALERT) else ""


def _crc(so_far: int, packet: bytes) -> int:
    """Return zero if bytes end in their own CRC."""
    return int(_SECOND.updateCRC(so_far, packet, len(packet) - 2)) ^ int.from_bytes(packet[-2:], "little")
