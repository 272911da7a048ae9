"""Protocol 1.0, which the AX and the older MX speak."""

from collections.abc import Sequence
from typing import ClassVar

from dynamixel_sdk import Protocol1PacketHandler

from ukemi_dynamixel.dialects.base import Dialect
from ukemi_dynamixel.packets import Reply
from ukemi_dynamixel.table import ProtocolId

_REFUSALS = {2: "goal outside the angle limits", 8: "value out of range", 16: "bad checksum", 64: "unknown instruction"}
_HANDLER = Protocol1PacketHandler()


class Protocol1(Dialect):
    """A reply is FF FF, ID, length, error, data, checksum."""

    number: ClassVar[ProtocolId] = 1
    name = "protocol 1.0"
    framed_as = 1
    header = b"\xff\xff"
    length_field = slice(3, 4)
    framing = 6
    most_parameters = 137  # Older servos have a receive buffer of 143 bytes.
    address_size = 1
    ping_length = 0
    alarm_bits = 0b100101
    alert_bit = 0
    has_weak_checksum = True  # It passes one corrupt reply in 256.
    has_broadcast_ping = False
    has_adapter_read = True
    can_reboot = False
    can_reset_in_part = False
    torque_locks_settings = False

    def frame(self, device: int, instruction: int, parameters: bytes) -> bytes:
        blank = [0, 0, device, len(parameters) + 2, instruction, *parameters, 0]
        return self._framed_by_sdk(_HANDLER, blank, parameters)

    def unpack(self, packet: bytes) -> Reply | None:
        if len(packet) < self.framing or packet[2] == 0xFF or sum(packet[2:]) & 0xFF != 0xFF:
            return None
        return Reply(packet[2], packet[4], packet[5:-1])

    def refusal(self, error: int) -> str:
        return ", ".join(text for bit, text in _REFUSALS.items() if error & bit)

    def bulk_read(self, devices: Sequence[int], address: int, length: int) -> bytes:
        return b"\0" + b"".join(bytes([length, device, address]) for device in devices)

    def is_whole_reply(self, chunk: bytes, device: int, length: int) -> bool:
        return len(chunk) == length + self.framing and chunk[2] == device

    def is_echo(self, reply: Reply, instruction: int, parameters: bytes) -> bool:
        """An instruction has a reply's layout, so an echo that came in pieces parses as one."""
        return bool(parameters) and reply.error == instruction and reply.data == parameters

    def addresses(self, *numbers: int) -> bytes:
        return bytes(numbers)
