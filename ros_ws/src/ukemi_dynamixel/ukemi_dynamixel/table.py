"""Control tables, read from the files in `tables/`."""

import math
import struct
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, read_shipped_toml, validate

TABLES = Path(__file__).parent / "tables"
BAUD_TOLERANCE = 0.03

ProtocolId = int | str
"""1 or 2 for Dynamixel's protocols, and `sts` or `scs` for Feetech's."""
ByteOrder = Literal["little", "big"]


class Register(Document):
    """One entry of a control table. `unit` turns its count into SI; it is writable if it has a `range`."""

    address: int
    size: Literal[1, 2, 4] = 1
    encoding: Literal["unsigned", "signed", "sign_magnitude"] = "unsigned"
    sign_bit: int = 10
    """In sign and magnitude, the bit that is set in a negative count."""
    byte_order: ByteOrder = "little"
    stored: bool = False
    """Whether it lies in the EEPROM. A table sets this for all below its `ram_start`."""
    step: int = 1
    """What it measures comes in multiples of this count."""
    default: int = 0
    range: tuple[int, int] | None = None
    unit: float = 1.0
    symbol: str = ""
    centred: bool = False
    zero: float = 0.0
    """The count that stands for 0, in a register that is not `centred`."""
    divider: str = ""
    """The register by whose count this one's resolution is divided."""
    special: dict[int, str] = {}
    """Counts that are not on the register's scale, and what they mean."""
    refused: dict[int, str] = {}
    """Counts outside its range that the device would take as a command, each with a sentence on what that does."""
    choices: dict[int, str] = {}
    """The only counts that it takes, with their names. Beside `bits`, they name what the other bits hold."""
    needs: dict[int, str] = {}
    """Choices that a model has only if it has a certain register."""
    bits: tuple[str, ...] | Literal["faults"] = ()
    """The name of each bit, from bit 0, or the table's `faults`. A bit without a use has an empty name."""
    bounds: tuple[str, ...] = ()
    """The registers that hold its lowest and highest count."""
    limit: str = ""
    """The register that holds its greatest magnitude."""
    relative: bool = False
    """Whether a goal counts from the last one."""
    wakes: bool = False
    """Whether a write switches torque on."""
    resets: tuple[str, ...] = ()
    """The registers that the device resets when this one changes."""
    cuts_supply: bool = False
    """Whether a change cuts the servos' supply, while `servo_power` still reads on."""
    effect: str = ""
    """A sentence for whoever changes it."""

    @property
    def highest(self) -> int:
        """The largest count that may be written, which is 0 if it is read-only."""
        return self.range[1] if self.range else 0

    @property
    def sign_mask(self) -> int:
        """The value of the sign bit in sign and magnitude, and otherwise 0."""
        return 1 << self.sign_bit if self.encoding == "sign_magnitude" else 0

    def takes(self, count: int) -> bool:
        """Tell whether a count may be written."""
        return self.range is not None and self.range[0] <= count <= self.range[1]

    def decode(self, data: bytes) -> int:
        """Return the count that the register's bytes stand for."""
        count = int.from_bytes(data, self.byte_order, signed=self.encoding == "signed")
        return self.sign_mask - count if count & self.sign_mask else count

    def encode(self, count: int) -> bytes:
        """Return the bytes for a count. The SDK would wrap one that is out of range; this refuses it."""
        if self.range is None:
            raise InputError(f"The register at address {self.address} is read-only.")
        if not self.range[0] <= count <= self.range[1]:
            cause = f"The register at address {self.address} takes {self.range[0]} to {self.range[1]}, not {count}."
            raise InputError(f"{cause} {self.refused.get(count, '')}".rstrip())
        if self.sign_mask and count < 0:
            count = self.sign_mask - count
        return int(count).to_bytes(self.size, self.byte_order, signed=self.encoding == "signed")


class Mode(Document):
    """A state of some registers that changes what others mean, or what the device does."""

    when: dict[str, int | str]
    """What each register holds in this mode: a count, or the name of a bit that is set."""
    text: str
    """A sentence that says what the mode does."""
    leaving: str = ""
    """A sentence for whoever ends the mode."""
    goal: str = ""
    """The register that the servo follows, if that is not `goal_position`."""
    ignores: tuple[str, ...] = ()
    """Registers that have no effect in this mode."""
    ignores_beyond: dict[str, int] = {}
    """Registers that have no effect in this mode while their magnitude exceeds a count."""
    enables: tuple[str, ...] = ()
    """Registers that have an effect in this mode only."""
    registers: dict[str, dict[str, Any]] = {}
    """The keys of registers that differ in this mode."""


class ControlTable(Document):
    """The registers of one family of devices. `tables/ax.toml` explains the keys."""

    protocol: ProtocolId
    series: Literal["classic", "x", "feetech"] = "classic"
    """Servos of one series are switched on and limited in the same way."""
    byte_order: ByteOrder = "little"
    size: int
    ram_start: int
    centre: float
    circular: bool = False
    faults: tuple[str, ...]
    baud_rates: dict[int, int]
    instructions: dict[str, int] = {}
    gain: tuple[str, ...] = ()
    startup: dict[str, int] = {}
    sentinel: str = "led"
    """A register in RAM that is not 0 while Ukemi has torque on. If it is, the servo has restarted."""
    unsure_defaults: tuple[str, ...] = ()
    """Registers whose factory value the sources disagree on."""
    registers: dict[str, Register]
    modes: dict[str, Mode] = {}
    active_modes: dict[str, Mode] = {}
    """The modes that `configured` has applied."""
    supply_button: str = ""
    """The button with which a board cuts the servos' supply."""

    @model_validator(mode="before")
    @classmethod
    def _complete_registers(cls, content: dict[str, Any]) -> dict[str, Any]:
        """Give each register what the table says of all."""
        order = {"byte_order": content.get("byte_order", "little")}
        registers = {
            name: order | {"stored": keys["address"] < content["ram_start"]} | keys
            for name, keys in content["registers"].items()
        }
        return content | {"registers": registers}

    @property
    def mode_registers(self) -> list[str]:
        """The registers whose counts `configured` needs."""
        names = {name for mode in self.modes.values() for name in mode.when}
        names |= {keys.get("divider", "") for mode in self.modes.values() for keys in mode.registers.values()}
        return [name for name in self.registers if name in names]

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
        register = self[name]
        return (count - self._zero(register)) * register.unit

    def count(self, name: str, value: float) -> int:
        """Turn SI into a register's nearest count."""
        register = self[name]
        return round(value / register.unit + self._zero(register))

    def bit_names(self, name: str) -> tuple[str, ...]:
        """Return the names of a register's bits, from bit 0. There are none unless it is a bit field."""
        bits = self[name].bits
        return self.faults if bits == "faults" else bits

    def choices(self, name: str) -> dict[int, str]:
        """Return those of a register's choices that this model has, by count."""
        register = self[name]
        lacking = {count for count, needed in register.needs.items() if needed not in self}
        return {count: choice for count, choice in register.choices.items() if count not in lacking}

    def configured(self, counts: Mapping[str, int]) -> Self:
        """Return the table as it applies to a device with certain settings.

        Args:
            counts: What the device's `mode_registers` hold. A mode is off if one of its registers is missing here.

        Returns:
            A copy with the `active_modes`, whose registers have the units, ranges and meanings of those modes.
        """
        active = {name: mode for name, mode in self.modes.items() if self._is_in(mode, counts)}
        registers = dict(self.registers)
        for mode in active.values():
            for name in mode.registers.keys() & registers.keys():
                registers[name] = Register.model_validate(registers[name].model_dump() | mode.registers[name])
        for name, register in registers.items():
            if (divider := counts.get(register.divider, 1)) > 1:
                scale = {"unit": register.unit * divider, "zero": self._zero(register) / divider, "centred": False}
                registers[name] = register.model_copy(update=scale)
        return self.model_copy(update={"registers": registers, "active_modes": active})

    def baud_count(self, baud_rate: int) -> int | None:
        """Return the value of the `baud` register for a rate, or None if the device has none."""
        close = (count for count, rate in self.baud_rates.items() if abs(rate / baud_rate - 1) <= BAUD_TOLERANCE)
        return next((count for count in close if count <= self["baud"].highest), None)

    def fault_names(self, error: int) -> tuple[str, ...]:
        """Return every fault among some bits; the SDK would name only the first."""
        return tuple(name for bit, name in enumerate(self.faults) if name and error >> bit & 1) if error else ()

    def _zero(self, register: Register) -> float:
        return self.centre if register.centred else register.zero

    def _is_in(self, mode: Mode, counts: Mapping[str, int]) -> bool:
        def holds(name: str, wanted: int | str) -> bool:
            if isinstance(wanted, str):
                return bool(counts[name] >> self.bit_names(name).index(wanted) & 1)
            return counts[name] == wanted

        return all(name in counts and holds(name, wanted) for name, wanted in mode.when.items())


class Block:
    """Several registers fetched by one read. A group read may name a device only once, so they form one span."""

    def __init__(self, table: ControlTable, names: tuple[str, ...]) -> None:
        self.names = names
        registers = [table[name] for name in names]
        self.address = min(register.address for register in registers)
        self.length = max(register.address + register.size for register in registers) - self.address
        in_memory = sorted(registers, key=lambda register: register.address)
        layout = "<" if table.byte_order == "little" else ">"
        end = self.address
        for register in in_memory:
            code = {1: "B", 2: "H", 4: "I"}[register.size]
            layout += f"{register.address - end}x{code.lower() if register.encoding == 'signed' else code}"
            end = register.address + register.size
        self._unpack = struct.Struct(layout).unpack
        self._fields = [(in_memory.index(register), register.sign_mask) for register in registers]

    def decode(self, data: bytes) -> list[int]:
        """Return the registers' counts, in the order of their names."""
        raw = self._unpack(data)
        return [sign - raw[place] if raw[place] & sign else raw[place] for place, sign in self._fields]


@cache
def load_table(name: str) -> ControlTable:
    """Load a control table by its file's name, such as `ax`."""
    path = TABLES / f"{name}.toml"
    return validate(ControlTable, read_shipped_toml(path), path)
