"""Feetech's protocol. It has the packets of Dynamixel's protocol 1.0, with other error bits and a sync read."""

from ukemi_core.errors import InputError
from ukemi_dynamixel.dialects.protocol1 import Protocol1
from ukemi_dynamixel.table import Register

_LONGEST_PACKET = 250


class Sts(Protocol1):
    """As the STS and SMS series speak it, with the low byte of a word first.

    A servo refuses nothing. It ignores a packet that it cannot use, and its error byte holds only alarms.
    """

    number = "sts"
    name = "Feetech's protocol"
    model_register = Register(address=3, size=2)
    most_parameters = 122  # Its receive buffer holds 128 bytes.
    alarm_bits = 0b101111
    group_reply_gap = 3
    has_adapter_read = False
    firmware_tool = "Feetech's program FD"
    lock_guards_eeprom = True
    checks_ranges = False
    goal_overrides_alarm = True
    reset_spares_id = True
    reboot_hazard = "The one of that name would enter its bootloader."

    def frame(self, device: int, instruction: int, parameters: bytes) -> bytes:
        if len(parameters) + self.framing > _LONGEST_PACKET:
            raise InputError(f"A packet of {self.name} cannot hold {len(parameters)} bytes.")
        body = bytes((device, len(parameters) + 2, instruction)) + parameters
        return b"%b%b%c" % (self.header, body, ~sum(body) & 0xFF)

    def refusal(self, error: int) -> str:
        return ""


class Scs(Sts):
    """As the SCS series speaks it, with the high byte of a word first."""

    number = "scs"
    model_register = Register(address=3, size=2, byte_order="big")
