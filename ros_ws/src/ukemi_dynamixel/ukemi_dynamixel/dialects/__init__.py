"""The wire protocols, by the numbers that control tables give them."""

from ukemi_dynamixel.dialects.base import Dialect
from ukemi_dynamixel.dialects.protocol1 import Protocol1
from ukemi_dynamixel.dialects.protocol2 import Protocol2, parse_fast

DIALECTS: dict[int, Dialect] = {dialect.number: dialect for dialect in (Protocol1(), Protocol2())}

__all__ = ["DIALECTS", "Dialect", "parse_fast"]
