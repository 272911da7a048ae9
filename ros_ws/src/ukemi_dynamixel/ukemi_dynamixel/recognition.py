"""Telling Feetech's servos from ROBOTIS's. Both answer the packets of protocol 1.0, from tables that differ."""

from ukemi_core.devices import PortFailed
from ukemi_core.errors import HardwareError
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.dialects import DIALECTS
from ukemi_dynamixel.models import model_of, table_of
from ukemi_dynamixel.table import ProtocolId, Register

_ID_ADDRESSES: dict[ProtocolId, int] = {1: 3, "sts": 5, "scs": 5}
_HEAD = 6  # The bytes from address 0 that hold the model number and the ID in each of these tables.


def native_line(bus: Bus, device: int) -> Bus:
    """Return the bus in the dialect of a device's own table.

    That is the one in which the device has its ID at the right address, and if possible a known model number too.

    Args:
        bus: In a protocol in which the device answers.
        device: Its ID.

    Returns:
        The bus as it was given, if the device speaks protocol 2.0 or cannot be read.
    """
    if bus.protocol not in _ID_ADDRESSES:
        return bus
    try:
        head = b"".join(_pair_at(bus, device, address) for address in range(0, _HEAD, 2))
    except PortFailed:
        raise
    except HardwareError:
        return bus
    fitting = [protocol for protocol, address in _ID_ADDRESSES.items() if head[address] == device]
    known = [protocol for protocol in fitting if _is_known(head, protocol)]
    if not known and model_of(DIALECTS[1].model_register.decode(head[:2])):  # An X series that is set to protocol 1.0.
        return bus.speaking(1)
    return bus.speaking(next(iter(known or fitting), 1))


def _pair_at(bus: Bus, device: int, address: int) -> bytes:
    return bus.read_surely(device, Register(address=address, size=2)).to_bytes(2, "little")


def _is_known(head: bytes, protocol: ProtocolId) -> bool:
    register = DIALECTS[protocol].model_register
    model = model_of(register.decode(head[register.address : register.address + register.size]), protocol)
    return model is not None and table_of(model.name).protocol == protocol
