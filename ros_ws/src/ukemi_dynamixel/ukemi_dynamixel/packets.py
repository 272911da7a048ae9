"""What packets of every dialect are made of."""

from enum import IntEnum
from typing import NamedTuple

BROADCAST = 254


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
