"""Protocol 2.0, which the X series and the newer MX speak."""

from collections.abc import Mapping, Sequence

from dynamixel_sdk import Protocol2PacketHandler

from ukemi_dynamixel.dialects.base import Dialect
from ukemi_dynamixel.packets import BROADCAST, Reply

_UNSTUFFED = b"\xff\xff\xfd"
_STUFFED = b"\xff\xff\xfd\xfd"
_STATUS = 0x55
_REFUSALS = {
    1: "could not be carried out",
    2: "unknown instruction",
    3: "bad CRC",
    4: "value out of range",
    5: "data too short",
    6: "value outside a configured limit",
    7: "no access: read-only, or locked while torque is on",
}


class _Handler(Protocol2PacketHandler):
    def addStuffing(self, packet: list[int]) -> list[int]:
        return packet  # The SDK stuffs a copy and sends the original, so `frame` does it.

    def updateCRC(self, crc: int, data: Sequence[int], size: int) -> int:
        return _crc(data[:size], crc)


_HANDLER = _Handler()
# The SDK builds this table anew for every CRC, which took a fifth of a cycle's processor time.
_CRC_OF_BYTE = [Protocol2PacketHandler().updateCRC(0, [byte], 1) for byte in range(256)]


class Protocol2(Dialect):
    """A reply is FF FF FD 00, ID, length, 55, error, data, CRC. Stuffing keeps the header out of the rest."""

    number = 2
    name = "protocol 2.0"
    framed_as = 2
    header = b"\xff\xff\xfd\x00"
    length_field = slice(5, 7)
    framing = 11
    most_parameters = 480
    address_size = 2
    ping_length = 3
    alarm_bits = 0x80
    alert_bit = 0x80
    has_weak_checksum = False
    has_broadcast_ping = True
    has_adapter_read = False
    can_reboot = True
    can_reset_in_part = True
    torque_locks_settings = True

    def frame(self, device: int, instruction: int, parameters: bytes) -> bytes:
        body = (bytes([instruction]) + parameters).replace(_UNSTUFFED, _STUFFED)
        blank = [0, 0, 0, 0, device, *self.addresses(len(body) + 2), *body, 0, 0]
        return self._framed_by_sdk(_HANDLER, blank, parameters)

    def unpack(self, packet: bytes) -> Reply | None:
        if len(packet) < self.framing or packet[7] != _STATUS or _crc(packet[:-2]) != packet[-2] | packet[-1] << 8:
            return None
        content = packet[8:-2].replace(_STUFFED, _UNSTUFFED)
        return Reply(packet[4], content[0], content[1:])

    def refusal(self, error: int) -> str:
        code = error & ~self.alert_bit
        return f"error {code}, {_REFUSALS.get(code, 'unknown')}" if code else ""

    def bulk_read(self, devices: Sequence[int], address: int, length: int) -> bytes:
        return b"".join(bytes([device]) + self.addresses(address, length) for device in devices)


def parse_fast(stream: bytes, lengths: Mapping[int, int]) -> tuple[list[Reply], bool]:
    """Split the joint reply to a fast read.

    Args:
        stream: What has arrived.
        lengths: How many bytes were asked of each device, by ID and in order.

    Returns:
        The parts up to the first that is missing or corrupt, and whether the packet has arrived in full.
    """
    size = 1 + sum(length + 4 for length in lengths.values())
    header = Protocol2.header + bytes([BROADCAST]) + size.to_bytes(2, "little") + bytes([_STATUS])
    start = stream.find(header)
    if start < 0:
        return [], False
    replies = []
    at = start + len(header)
    crc = _crc(header)
    for device, length in lengths.items():
        part = stream[at : at + length + 4]
        at += length + 4
        crc = _crc(part[:-2], crc)
        if len(part) < length + 4 or part[1] != device or crc != part[-2] | part[-1] << 8:
            break
        crc = _crc(part[-2:], crc)
        replies.append(Reply(device, part[0], part[2:-2]))
    return replies, len(stream) >= start + 7 + size


def _crc(data: Sequence[int], crc: int = 0) -> int:
    """Return the CRC of some bytes, given that of those before them."""
    table = _CRC_OF_BYTE
    for byte in data:
        crc = (crc & 0xFF) << 8 ^ table[crc >> 8 ^ byte]
    return crc
