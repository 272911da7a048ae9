"""The wire protocols, by what control tables call them."""

from ukemi_dynamixel.dialects.base import Dialect
from ukemi_dynamixel.dialects.feetech import Scs, Sts
from ukemi_dynamixel.dialects.protocol1 import Protocol1
from ukemi_dynamixel.dialects.protocol2 import Protocol2, parse_fast
from ukemi_dynamixel.table import ProtocolId

DIALECTS: dict[ProtocolId, Dialect] = {kind.number: kind() for kind in (Protocol1, Protocol2, Sts, Scs)}
FRAMINGS = (1, 2)
"""The protocols with packets of their own. Asking in these two reaches every device."""

__all__ = ["DIALECTS", "FRAMINGS", "Dialect", "parse_fast"]
