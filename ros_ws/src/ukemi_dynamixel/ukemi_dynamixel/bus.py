"""Transactions on one servo bus, in protocol 1.0."""

import termios
from collections.abc import Mapping
from typing import NamedTuple, Self

from dynamixel_sdk import BROADCAST_ID, COMM_SUCCESS, INST_READ, INST_SYNC_WRITE, PacketHandler

from ukemi_core.clock import Clock, RealClock
from ukemi_core.errors import HardwareError
from ukemi_dynamixel.port import Port
from ukemi_dynamixel.table import Register

ATTEMPTS = 4

_LATE_REPLY = 0.06  # How long after a timeout a reply may still turn up [s].
_MAX_PARAMETERS = 137  # Older servos have a receive buffer of 143 bytes.
_MODEL = Register(address=0, size=2)


class Reply(NamedTuple):
    """A status packet. Its data is good even when `error` reports a fault."""

    error: int
    data: bytes


class Bus:
    """Reads and writes registers. One thread owns it.

    The SDK frames and checks the packets. This class adds what the SDK leaves out: a reply must have the right
    length, an adapter's echo is no reply, a late reply cannot answer another question, and an exception does not
    leave the port marked as busy.
    """

    def __init__(self, path: str, baud_rate: int = 1_000_000, clock: Clock | None = None) -> None:
        self.clock = clock or RealClock()
        self.port = Port(path, baud_rate, self.clock)
        self._packets = PacketHandler(1.0)
        self._unanswered: dict[int, tuple[list[int], float]] = {}

    def read_block(self, device: int, address: int, length: int) -> Reply | None:
        """Try once to read bytes; return None if the reply is lost or corrupt."""
        return self._transact(device, [INST_READ, address, length], length)

    def identify(self, device: int) -> int | None:
        """Return a device's model number, or None if it does not answer."""
        reply = self._retry(device, [INST_READ, _MODEL.address, _MODEL.size], _MODEL.size)
        return _MODEL.decode(reply.data) if reply else None

    def read(self, device: int, register: Register) -> int:
        """Return a register's count, retrying lost packets."""
        reply = self._retry(device, [INST_READ, register.address, register.size], register.size)
        if reply is None:
            raise HardwareError(f"ID {device} on {self.port.port_name} does not answer. Check its cable and power.")
        return register.decode(reply.data)

    def write(self, device: int, register: Register, count: int) -> None:
        """Write a register and read it back. A sync write needs no acknowledgement, whatever the status level."""
        for _ in range(ATTEMPTS):
            self.sync_write(register, {device: count})
            if (found := self.read(device, register)) == count:
                return
        raise HardwareError(
            f"ID {device} keeps {found} at address {register.address} in place of {count}. "
            "It may be locked or shut down: switch its power off and on."
        )

    def sync_write(self, register: Register, counts: Mapping[int, int]) -> None:
        """Write one register of many devices at once. Nothing answers."""
        entries = [bytes([device]) + register.encode(count) for device, count in counts.items()]
        per_packet = (_MAX_PARAMETERS - 2) // (1 + register.size)
        for start in range(0, len(entries), per_packet):
            data = b"".join(entries[start : start + per_packet])
            self._transact(BROADCAST_ID, [INST_SYNC_WRITE, register.address, register.size, *data], None)

    def close(self) -> None:
        """Release the port."""
        self.port.closePort()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _retry(self, device: int, request: list[int], length: int) -> Reply | None:
        return next(filter(None, (self._transact(device, request, length) for _ in range(ATTEMPTS))), None)

    def _transact(self, device: int, request: list[int], length: int | None) -> Reply | None:
        """Send an instruction with its parameters, and await `length` bytes of data unless that is None."""
        if device in self._unanswered and self._unanswered[device][0] != request:
            self.clock.sleep_until(self._unanswered.pop(device)[1])  # Sending then drops whatever came in.
        packet = [0, 0, device, len(request) + 1, *request, 0]
        try:
            if self._packets.txPacket(self.port, packet) != COMM_SUCCESS:
                raise OSError("it accepts no more bytes")
            if length is None:
                return None
            self.port.setPacketTimeout(length + 6)
            while True:
                status, result = self._packets.rxPacket(self.port)
                if result == COMM_SUCCESS and status[2] == device and status[3] == length + 2 and status != packet:
                    return Reply(status[4], bytes(status[5 : 5 + length]))
                if self.port.isPacketTimeout():
                    self._unanswered[device] = request, self.clock.now() + _LATE_REPLY
                    return None
        except (OSError, termios.error) as error:
            raise HardwareError(
                f"The port {self.port.port_name} failed ({error.args[-1]}). The adapter may be unplugged. "
                "Servos that were on still hold their pose: support the robot and switch off its power."
            ) from None
        finally:
            self.port.is_using = False
