"""Control tables, read from the files in `tables/`."""

import math
import struct
from functools import cache
from pathlib import Path
from typing import Literal

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, read_toml, validate

TABLES = Path(__file__).parent / "tables"
BAUD_TOLERANCE = 0.03

_SIGN_BIT = 1024


class Register(Document):
    """One entry of a control table. `unit` turns its count into SI; it is writable if it has a `range`."""

    address: int
    size: Literal[1, 2, 4] = 1
    encoding: Literal["unsigned", "signed", "sign_magnitude"] = "unsigned"
    default: int = 0
    range: tuple[int, int] | None = None
    unit: float = 1.0
    symbol: str = ""
    centred: bool = False

    @property
    def highest(self) -> int:
        """The largest count that may be written, which is 0 if it is read-only."""
        return self.range[1] if self.range else 0

    def decode(self, data: bytes) -> int:
        """Return the count that the register's bytes stand for."""
        count = int.from_bytes(data, "little", signed=self.encoding == "signed")
        return _SIGN_BIT - count if self.encoding == "sign_magnitude" and count & _SIGN_BIT else count

    def encode(self, count: int) -> bytes:
        """Return the bytes for a count. The SDK would wrap one that is out of range; this refuses it."""
        if self.range is None:
            raise InputError(f"The register at address {self.address} is read-only.")
        if not self.range[0] <= count <= self.range[1]:
            raise InputError(
                f"The register at address {self.address} takes {self.range[0]} to {self.range[1]}, not {count}."
            )
        if self.encoding == "sign_magnitude" and count < 0:
            count = _SIGN_BIT - count
        return int(count).to_bytes(self.size, "little", signed=self.encoding == "signed")


class Table(Document):
    """The registers of one family of devices. `tables/ax.toml` explains the keys."""

    protocol: Literal[1, 2]
    size: int
    ram_start: int
    centre: float
    circular: bool = False
    faults: tuple[str, ...]
    baud_rates: dict[int, int]
    instructions: dict[str, int] = {}
    gain: tuple[str, ...] = ()
    startup: dict[str, int] = {}
    registers: dict[str, Register]

    @property
    def last_tick(self) -> int:
        """The encoder's highest count within one turn."""
        return 4095 if self.circular else 1023

    def __getitem__(self, name: str) -> Register:
        if name not in self.registers:
            raise unknown("register", name, self.registers)
        return self.registers[name]

    def __contains__(self, name: str) -> bool:
        return name in self.registers

    def knows(self, instruction: str, firmware: int) -> bool:
        """Tell whether a firmware has one of the instructions that an AX lacks."""
        return firmware >= self.instructions.get(instruction, math.inf)

    def value(self, name: str, count: int) -> float:
        """Turn a register's count into SI."""
        return (count - self.centre * self[name].centred) * self[name].unit

    def count(self, name: str, value: float) -> int:
        """Turn SI into a register's nearest count."""
        return round(value / self[name].unit + self.centre * self[name].centred)

    def baud_count(self, baud_rate: int) -> int | None:
        """Return the value of the `baud` register for a rate, or None if the device has none."""
        close = (count for count, rate in self.baud_rates.items() if abs(rate / baud_rate - 1) <= BAUD_TOLERANCE)
        return next((count for count in close if count <= self["baud"].highest), None)

    def fault_names(self, error: int) -> tuple[str, ...]:
        """Return every fault among some bits; the SDK would name only the first."""
        return tuple(name for bit, name in enumerate(self.faults) if name and error >> bit & 1) if error else ()


class Block:
    """Several registers fetched by one read. A group read may name a device only once, so they form one span."""

    def __init__(self, table: Table, names: tuple[str, ...]) -> None:
        self.names = names
        registers = [table[name] for name in names]
        self.address = min(register.address for register in registers)
        self.length = max(register.address + register.size for register in registers) - self.address
        in_memory = sorted(registers, key=lambda register: register.address)
        layout, end = "<", self.address
        for register in in_memory:
            code = {1: "B", 2: "H", 4: "I"}[register.size]
            layout += f"{register.address - end}x{code.lower() if register.encoding == 'signed' else code}"
            end = register.address + register.size
        self._unpack = struct.Struct(layout).unpack
        self._fields = [(in_memory.index(r), _SIGN_BIT * (r.encoding == "sign_magnitude")) for r in registers]

    def decode(self, data: bytes) -> list[int]:
        """Return the registers' counts, in the order of their names."""
        raw = self._unpack(data)
        return [sign - raw[place] if raw[place] & sign else raw[place] for place, sign in self._fields]


@cache
def load_table(name: str) -> Table:
    """Load a control table by its file's name, such as `ax`."""
    path = TABLES / f"{name}.toml"
    return validate(Table, read_toml(path), path)
