"""Protocol 2.0 from the devices' side, written apart from the SDK so that each checks the other."""

from collections.abc import Sequence

from ukemi_sim.virtual.protocol1 import BROADCAST, Packet

FRAMING = 10

_HEADER = b"\xff\xff\xfd\x00"
_STATUS = 0x55
_LONGEST = 1024
_ABANDON_AFTER = 0.1  # The manual says 1.5 ms, which a busy host's scheduler would overstep [s].


def _remainder(byte: int) -> int:
    value = byte << 8
    for _ in range(8):
        value = (value << 1 ^ 0x8005 * (value >> 15)) & 0xFFFF
    return value


_REMAINDERS = [_remainder(byte) for byte in range(256)]


def crc(data: bytes, value: int = 0) -> int:
    """Return the CRC-16 of some bytes, or carry one on."""
    for byte in data:
        value = (value & 0xFF) << 8 ^ _REMAINDERS[value >> 8 ^ byte]
    return value


def packet(device: int, body: bytes) -> bytes:
    """Stuff and frame an instruction byte with what follows it."""
    body = body.replace(b"\xff\xff\xfd", b"\xff\xff\xfd\xfd")
    content = _HEADER + bytes([device]) + (len(body) + 2).to_bytes(2, "little") + body
    return content + crc(content).to_bytes(2, "little")


def status(device: int, error: int, data: bytes = b"") -> bytes:
    """Encode a status packet."""
    return packet(device, bytes([_STATUS, error]) + data)


def joint_status(lengths: Sequence[int], parts: Sequence[bytes]) -> bytes:
    """Encode the reply to a fast read, as far as servos added their error, ID and data. It is never stuffed."""
    content = _HEADER + bytes([BROADCAST]) + (1 + sum(lengths) + 4 * len(lengths)).to_bytes(2, "little") + b"\x55"
    value = crc(content)
    for part in parts:
        check = (value := crc(part, value)).to_bytes(2, "little")
        content = content + part + check
        value = crc(check, value)
    return content


class Protocol2Parser:
    """Finds packets in a stream that may hold noise, parts of packets, or several at once."""

    def __init__(self) -> None:
        self._pending = b""
        self._heard = 0.0

    def feed(self, data: bytes, now: float) -> list[Packet]:
        """Take bytes that arrived at a time [s], and return the packets that they complete."""
        stream = data if now - self._heard > _ABANDON_AFTER else self._pending + data
        self._heard = now
        packets = []
        while (start := stream.find(_HEADER)) >= 0 and len(stream := stream[start:]) >= 7:
            end = 7 + int.from_bytes(stream[5:7], "little")
            if not FRAMING <= end <= _LONGEST or _HEADER in stream[7 : end - 2]:  # Stuffing keeps it out of a packet.
                stream = stream[1:]
            elif len(stream) < end:
                break
            else:
                whole = stream[:end]
                stream = stream[end:]
                body = whole[7:-2].replace(b"\xff\xff\xfd\xfd", b"\xff\xff\xfd")
                intact = crc(whole[:-2]) == int.from_bytes(whole[-2:], "little")
                packets.append(Packet(whole[4], body[0], body[1:], intact))
        self._pending = stream if start >= 0 else stream[-3:]
        return packets
