"""What a dialect is: one wire protocol, from the host's side.

The SDK frames what is sent to a Dynamixel. Replies are parsed here, because the SDK's reader believes a corrupt length,
takes a short reply or an echo for an answer, and drops the error bytes of group reads.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from dynamixel_sdk import COMM_SUCCESS

from ukemi_core.errors import InputError
from ukemi_dynamixel.packets import Reply
from ukemi_dynamixel.table import ProtocolId, Register


class Dialect(ABC):
    """Frames instructions, parses replies, and says what the devices that speak it can be relied on for."""

    number: ClassVar[ProtocolId]
    """What control tables and users call it."""
    name: ClassVar[str]
    """What messages call it."""
    model_register: ClassVar[Register] = Register(address=0, size=2)
    """Where every device that speaks it has its model number."""
    header: ClassVar[bytes]
    length_field: ClassVar[slice]
    """Where a packet tells how many bytes follow. It is the last field before them."""
    framing: ClassVar[int]
    """Bytes of a reply besides its data."""
    most_parameters: ClassVar[int]
    """Bytes that one instruction may carry."""
    address_size: ClassVar[int]
    """Bytes of an address, and of a length."""
    group_reply_gap: ClassVar[int] = 0
    """For how many bytes' time the wire rests between two replies to a group read.

    If it rests at all, each device has a time slot, and waits for no other.
    """
    ping_length: ClassVar[int]
    """Bytes of data in the answer to a ping."""
    alarm_bits: ClassVar[int]
    """The bits of the error byte that tell of the servo, and not of the last packet."""
    alert_bit: ClassVar[int]
    """The bit that only says that the register `hardware_error` holds a fault, or zero. The data is good even so."""
    has_weak_checksum: ClassVar[bool]
    """Whether corrupt replies pass often enough that a surprising one should be asked for again."""
    has_broadcast_ping: ClassVar[bool]
    """Whether all devices answer one ping in turn."""
    has_adapter_read: ClassVar[bool]
    """Whether a USB2AX can gather reads of it."""
    can_reboot: ClassVar[bool]
    """Whether an instruction restarts a device, which is then also the only way to clear an alarm."""
    can_reset_in_part: ClassVar[bool]
    """Whether a factory reset can spare the ID and the baud rate."""
    torque_locks_settings: ClassVar[bool]
    """Whether stored settings can be written only while torque is off."""
    framed_as: ClassVar[int]
    """The Dynamixel protocol whose packets it has."""
    firmware_tool: ClassVar[str] = "ROBOTIS's DYNAMIXEL Wizard"
    """The maker's program for updating firmware."""
    lock_guards_eeprom: ClassVar[bool] = False
    """Whether the register `lock` keeps a write from the EEPROM alone. The setting then acts until the power goes."""
    checks_ranges: ClassVar[bool] = True
    """Whether a device refuses a count that its register is not made for."""
    goal_overrides_alarm: ClassVar[bool] = False
    """Whether a goal gives torque back to a servo that has let go after an alarm."""
    reset_spares_id: ClassVar[bool] = False
    """Whether a factory reset always keeps the ID, and never the baud rate."""
    reboot_hazard: ClassVar[str] = ""
    """A sentence that says why the reboot instruction must not be sent, if that is so."""

    @abstractmethod
    def frame(self, device: int, instruction: int, parameters: bytes) -> bytes:
        """Return an instruction packet. Raises `InputError` if the parameters do not fit into one."""

    @abstractmethod
    def unpack(self, packet: bytes) -> Reply | None:
        """Return the reply in one whole packet, or None if it is corrupt or no reply."""

    @abstractmethod
    def refusal(self, error: int) -> str:
        """Say why a device refused an instruction, given its error byte, or return nothing if it did not."""

    @abstractmethod
    def bulk_read(self, devices: Sequence[int], address: int, length: int) -> bytes:
        """Return the parameters of a bulk read of the same bytes from some devices."""

    def is_whole_reply(self, chunk: bytes, device: int, length: int) -> bool:
        """Tell without parsing whether some bytes have the shape of a device's reply with so much data."""
        return False

    def is_echo(self, reply: Reply, instruction: int, parameters: bytes) -> bool:
        """Tell whether what passed for a reply is the host's own instruction."""
        return False

    def addresses(self, *numbers: int) -> bytes:
        """Return addresses and lengths as parameters."""
        return b"".join([number.to_bytes(self.address_size, "little") for number in numbers])

    def parse(self, stream: bytes) -> tuple[list[Reply], bytes]:
        """Return the intact replies in a stream, and its end if that may be the beginning of another."""
        length_start = self.length_field.start
        length_end = self.length_field.stop
        replies = []
        searched = 0
        unfinished = None
        while (start := stream.find(self.header, searched)) >= 0:
            searched = start + 1
            end = start + length_end + int.from_bytes(stream[start + length_start : start + length_end], "little")
            if end > len(stream):  # Its length may be corrupt, so the search goes on.
                unfinished = start if unfinished is None else unfinished
            elif reply := self.unpack(stream[start:end]):
                replies.append(reply)
                stream = stream[end:]
                searched = 0
                unfinished = None
        return replies, stream[-len(self.header) :] if unfinished is None else stream[unfinished:]

    def _framed_by_sdk(self, handler: Any, blank: list[int], parameters: bytes) -> bytes:
        """Have one of the SDK's packet handlers fill in a packet's header and checksum."""
        port = _CapturingPort()
        if handler.txPacket(port, blank) != COMM_SUCCESS:
            raise InputError(f"A packet of {self.name} cannot hold {len(parameters)} bytes.")
        return port.packet


class _CapturingPort:
    """Takes a port's place, so that the SDK frames a packet without sending it."""

    is_using = False
    packet = b""

    def clearPort(self) -> None:
        pass

    def writePort(self, packet: list[int]) -> int:
        self.packet = bytes(packet)
        return len(packet)
