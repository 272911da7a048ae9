"""One device on a bus, by the names of its registers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from ukemi_core.errors import HardwareError
from ukemi_dynamixel.bus import ADAPTER, MODEL_NUMBER, Bus, PortFailed
from ukemi_dynamixel.models import Model, model_name, model_of, table_of
from ukemi_dynamixel.packets import ALERT
from ukemi_dynamixel.polling import USB2AX
from ukemi_dynamixel.table import Register, Table

ADDRESS = ("id", "baud", "protocol")
"""The registers that change how a device is reached."""

_PINGS = 4
_PROBES = 12
_FIRMWARE = Register(address=2), Register(address=6)  # On older devices, and on those with the X series' layout.
_TROUBLES = {
    "shared": "sends garbled replies: two servos share the ID, or a cable is bad. Connect them one at a time.",
    "mute": "answers pings only, so its status return level is 0. `ukemi servo doctor --fix` raises it.",
}


@dataclass(frozen=True)
class Device:
    """Something that answered. Its `number` is its model's, unless `trouble` kept that from being read."""

    line: Bus
    bus_name: str
    baud_rate: int
    id: int
    number: int | None = None
    firmware: int | None = None
    trouble: Literal["", "shared", "mute"] = ""
    configured_table: Table | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.model_name} at ID {self.id} ({self.line.port.port_name}, {self.baud_rate} baud)"

    @property
    def bus(self) -> Bus:
        """Its bus, tuned to its rate."""
        self.line.tune(self.baud_rate)
        return self.line

    @property
    def model(self) -> Model | None:
        """Its model, if Ukemi knows it."""
        return None if self.number is None else model_of(self.number, self.line.protocol)

    @property
    def model_name(self) -> str:
        """What it is, for people."""
        if self.number is None:
            return "device"
        return "USB2AX" if self.number == USB2AX else model_name(self.number, self.line.protocol)

    @property
    def is_servo(self) -> bool:
        """Whether it is a servo that Ukemi knows."""
        return bool(self.model and self.model.motor)

    @property
    def obstacle(self) -> str:
        """Why its registers cannot be used, or nothing."""
        if self.trouble:
            return f"ID {self.id} on {self.line.port.port_name} {_TROUBLES[self.trouble]}"
        return "" if self.model else f"Ukemi has no control table for the {self}."

    @property
    def table(self) -> Table:
        """Its registers. They allow for its modes only after `configured`."""
        if self.obstacle or self.model is None:
            raise HardwareError(self.obstacle)
        return self.configured_table or table_of(self.model.name)

    def configured(self, changes: Mapping[str, int] | None = None) -> Self:
        """Read its modes, and return it with a table whose registers mean what they do in those.

        Args:
            changes: Counts to assume in place of those that it holds, to see what a write would lead to.
        """
        plain = replace(self, configured_table=None)
        counts = {name: plain.read(name) for name in plain.table.mode_registers}
        return replace(self, configured_table=plain.table.configured({**counts, **(changes or {})}))

    def read(self, name: str) -> int:
        """Return a register's count."""
        return self.bus.read_surely(self.id, self.table[name])

    def value(self, name: str) -> float:
        """Return a register in SI units."""
        return self.table.value(name, self.read(name))

    def write(self, name: str, count: int) -> None:
        """Write a register unless it holds the count, and read it back. Protocol 2.0's EEPROM needs torque off."""
        table = self.table
        if self.read(name) != count:
            if table[name].address < table.ram_start:
                self.unlock()
            self.bus.write(self.id, table[name], count)

    def unlock(self) -> None:
        """Switch torque off, if the EEPROM is locked while it is on."""
        if self.table.protocol == 2 and "torque_enable" in self.table:
            self.write("torque_enable", 0)

    def alarms(self) -> tuple[str, ...]:
        """Return what it says is wrong with it."""
        table = self.table
        if "hardware_error" in table:
            return table.fault_names(self.read("hardware_error"))
        errors = [self.bus.fetch(self.id, 0, 2).error for _ in range(2)]
        found = table.fault_names(errors[0] & errors[1] & ~ALERT)
        return found or (("shutdown",) if "torque_limit" in table and not self.read("torque_limit") else ())

    def to_json(self) -> dict[str, Any]:
        """Return the entry that `--json` prints."""
        return {
            "bus": self.bus_name,
            "id": self.id,
            "model": None if self.number is None else self.model_name,
            "model_number": self.number,
            "firmware": self.firmware,
            "protocol": self.line.protocol,
            "baud_rate": self.baud_rate,
            "trouble": self.trouble or None,
        }


def probe(line: Bus, bus_name: str, baud_rate: int, device: int) -> Device | None:
    """Return what is at an ID, in the protocol that `line` speaks. One stray reply is not enough to count."""
    line.tune(baud_rate)
    signs = 0
    for attempt in range(2 * _PINGS):
        answered = line.ping(device) if attempt % 2 else line.read_block(device, 0, 2)
        signs += bool(answered or line.garbled)
        if signs == 2 or (attempt == _PINGS and not signs):
            break
    if not signs:
        return None
    try:
        number = line.read_surely(device, MODEL_NUMBER)
    except PortFailed:
        raise
    except HardwareError:
        number = None
    model = None if number is None else model_of(number, line.protocol)
    table = table_of(model.name) if model else None
    # Two servos of one model may say the same in step, but hardly of where they are.
    span = (table["position"].address, table["position"].size) if table and "position" in table else (0, 2)
    if sum(not line.read_block(device, *span) and line.garbled for _ in range(_PROBES)) >= _PROBES / 3:
        return Device(line, bus_name, baud_rate, device, trouble="shared")
    if number is None:
        mute = sum(line.ping(device) for _ in range(_PINGS)) >= 2
        return Device(line, bus_name, baud_rate, device, trouble="mute") if mute else None
    register = table["firmware"] if table else _FIRMWARE[line.protocol == 2 and device != ADAPTER]
    return Device(line, bus_name, baud_rate, device, number, line.read_surely(device, register))
