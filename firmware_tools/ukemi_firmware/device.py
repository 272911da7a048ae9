"""One device on a bus, by the names of its registers."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from ukemi_core.devices import PortFailed
from ukemi_core.errors import HardwareError
from ukemi_dynamixel.bus import ADAPTER, Bus
from ukemi_dynamixel.dialects import DIALECTS, Dialect
from ukemi_dynamixel.models import DeviceModel, model_name, model_of, models, table_of, winding_of, windings
from ukemi_dynamixel.polling import USB2AX
from ukemi_dynamixel.recognition import native_line
from ukemi_dynamixel.table import ControlTable, ProtocolId, Register

ADDRESS = ("id", "baud", "protocol")
"""The registers that change how a device is reached."""

_PINGS = 4
_STORE_TRIES = 3
_PROBES = 12
# Where a device of each protocol usually has it.
_FIRMWARE: dict[ProtocolId, Register] = {
    1: Register(address=2),
    2: Register(address=6),
    "sts": Register(address=1),
    "scs": Register(address=1),
}
_TROUBLES = {
    "shared": "sends garbled replies: two servos share the ID, or a cable is bad. Connect them one at a time.",
    "mute": "answers pings only, so its status return level is 0. `ukemi servo doctor --fix` raises it.",
}


@dataclass(frozen=True)
class Device:
    """A servo, board or adapter that answered on a bus. `Workbench.scan` and `Workbench.find` return these."""

    line: Bus
    """Its bus, in the protocol that it answered in. Use `bus` to talk to it, which also sets the baud rate."""
    bus_name: str
    """The name of that bus in the robot file."""
    baud_rate: int
    """The rate at which it answered [baud]."""
    id: int
    """Its ID."""
    number: int | None = None
    """Its model number, or None if `trouble` kept that from being read."""
    firmware: int | None = None
    """The version of its firmware, or None if `trouble` kept that from being read."""
    trouble: Literal["", "shared", "mute"] = ""
    """`shared` if its replies are garbled, as when two servos share an ID; `mute` if it answers only pings."""
    configured_table: ControlTable | None = field(default=None, compare=False, repr=False)
    """Its control table in its present modes, once `configured` has read them."""
    firmware_major: int | None = None
    """The first part of a version that has two, as Feetech's 3.10 has. `firmware` is then the second."""
    voltage_limit: int | None = field(default=None, compare=False)
    """Its count of `max_voltage`, if only that tells which winding of its model it is."""

    def __str__(self) -> str:
        return f"{self.model_name} at ID {self.id} ({self.line.port.port_name}, {self.baud_rate} baud)"

    @property
    def bus(self) -> Bus:
        """Its bus, tuned to its rate."""
        self.line.tune(self.baud_rate)
        return self.line

    @property
    def model(self) -> DeviceModel | None:
        """Its model, if Ukemi knows it."""
        model = None if self.number is None else model_of(self.number, self.line.protocol)
        return winding_of(model, self.voltage_limit) if model and self.voltage_limit is not None else model

    @property
    def model_name(self) -> str:
        """The name of its model, or `device` if its model number could not be read."""
        if self.number is None:
            return "device"
        if model := self.model:
            return model.name
        return "USB2AX" if self.number == USB2AX else model_name(self.number, self.line.protocol)

    @property
    def version(self) -> str:
        """The version of its firmware as its maker writes it, or `?` if that could not be read."""
        parts = [part for part in (self.firmware_major, self.firmware) if part is not None]
        return ".".join(map(str, parts)) or "?"

    @property
    def native_dialect(self) -> Dialect:
        """The protocol of its control table. It may have been set to answer in another."""
        return DIALECTS[self.table.protocol]

    @property
    def is_servo(self) -> bool:
        """Whether it is a servo that Ukemi knows."""
        return bool(self.model and self.model.motor)

    @property
    def obstacle(self) -> str:
        """A sentence that says why its registers cannot be used. It is empty if they can."""
        if self.trouble:
            return f"ID {self.id} on {self.line.port.port_name} {_TROUBLES[self.trouble]}"
        return "" if self.model else f"Ukemi has no control table for the {self}."

    @property
    def table(self) -> ControlTable:
        """Its control table, which allows for its modes only after `configured`.

        Raises:
            HardwareError: Its registers cannot be used; see `obstacle`.
        """
        if self.obstacle or self.model is None:
            raise HardwareError(self.obstacle)
        return self.configured_table or table_of(self.model.name)

    def winding_advice(self, expected: str) -> str:
        """Say what to do if the device was taken for the wrong winding of its model.

        Args:
            expected: The name of the model that it should be.

        Returns:
            Two sentences, or nothing unless it is another winding of that model.
        """
        model = self.model
        if model is None or model.name == expected or models()[expected] not in windings(model):
            return ""
        table = table_of(expected)
        limit = table.value("max_voltage", table["max_voltage"].default)
        return (
            f"Only max_voltage tells the two apart. If its label says that it is an {expected}, run "
            f"`ukemi servo write {self.id} max_voltage {limit:g}V`."
        )

    def configured(self, changes: Mapping[str, int] | None = None) -> Self:
        """Read the device's modes, such as wheel mode, on which the meaning of other registers depends.

        Args:
            changes: Counts by register to assume in place of those that it holds, to see what a write would lead to.

        Returns:
            A copy of the device, whose `table` gives each register the meaning that it has in those modes.

        Raises:
            HardwareError: The device does not answer, or its registers cannot be used.
        """
        plain = replace(self, configured_table=None)
        counts = {name: plain.read(name) for name in plain.table.mode_registers}
        counts.update(changes or {})
        return replace(self, configured_table=plain.table.configured(counts))

    def read(self, name: str) -> int:
        """Read a register as a count.

        Args:
            name: Ukemi's name for the register.

        Returns:
            The integer that it holds.

        Raises:
            InputError: The device has no such register.
            HardwareError: The device does not answer, or its registers cannot be used.
        """
        return self.bus.read_surely(self.id, self.table[name])

    def value(self, name: str) -> float:
        """Read a register as a quantity.

        Args:
            name: Ukemi's name for the register.

        Returns:
            What it holds, in SI units.

        Raises:
            InputError: The device has no such register.
            HardwareError: The device does not answer, or its registers cannot be used.
        """
        return self.table.value(name, self.read(name))

    def write(self, name: str, count: int) -> None:
        """Write a register and read it back, unless it holds the count already.

        Unlike `ukemi_firmware.registers.write`, this neither asks the operator nor saves a backup. In protocol 2.0, a
        write to the EEPROM switches torque off first. A Feetech's stored setting is written in any case, with the lock
        open, because what it shows may be in its RAM only.

        Args:
            name: Ukemi's name for the register.
            count: The integer that it is to hold.

        Raises:
            InputError: The device has no such register.
            HardwareError: The device does not answer, or does not keep the count.
        """
        register = self.table[name]
        if self.holds(name, count):
            return
        if not register.stored:
            self.bus.write(self.id, register, count)
            return
        with self.storing():
            if self.native_dialect.lock_guards_eeprom:  # Reading back cannot tell whether the write arrived.
                any(self.bus.write_once(self.id, register, count) for _ in range(_STORE_TRIES))
            self.bus.ensure(self.id, register, count)

    def holds(self, name: str, count: int) -> bool:
        """Tell whether a register is known to hold a count, so that writing it would change nothing.

        Args:
            name: Ukemi's name for the register.
            count: The integer.

        Returns:
            False for every stored setting of a Feetech, whose EEPROM cannot be read.

        Raises:
            InputError: The device has no such register.
            HardwareError: The device does not answer, or its registers cannot be used.
        """
        is_hidden = self.table[name].stored and self.native_dialect.lock_guards_eeprom
        return not is_hidden and self.read(name) == count

    def may_show_unstored_settings(self) -> bool:
        """Tell whether a run may have left settings in the servo's RAM that differ from those in its EEPROM.

        Returns:
            True for a Feetech that has had a goal since its power came on.

        Raises:
            HardwareError: The device does not answer, or its registers cannot be used.
        """
        return self.native_dialect.lock_guards_eeprom and self.read("goal_position") != 0

    @contextlib.contextmanager
    def storing(self, moved: Self | None = None) -> Iterator[None]:
        """Let writes reach the EEPROM while a block lasts. A Feetech's lock is opened, and closed again in any case.

        Args:
            moved: The device as it is reached after the block, if that changes its ID or its rate.

        Raises:
            HardwareError: The device does not answer.
        """
        self.unlock()
        if not self.native_dialect.lock_guards_eeprom:
            yield
            return
        try:
            self.write("lock", 0)
            yield
        except BaseException:
            with contextlib.suppress(HardwareError):  # The first error says more. A restart closes the lock too.
                self.write("lock", 1)
            raise
        (moved or self).write("lock", 1)

    def unlock(self) -> None:
        """Switch torque off if the device locks its EEPROM while torque is on, as those of protocol 2.0 do.

        Raises:
            HardwareError: The device does not answer.
        """
        if self.native_dialect.torque_locks_settings and "torque_enable" in self.table:
            self.write("torque_enable", 0)

    def alarms(self) -> tuple[str, ...]:
        """Read which alarms the device raises.

        Returns:
            Their names, such as `overheating`. A servo of protocol 1.0 that raises none but has a torque limit of 0
            gives `shutdown`.

        Raises:
            HardwareError: The device does not answer, or its registers cannot be used.
        """
        table = self.table
        if "hardware_error" in table:
            return table.fault_names(self.read("hardware_error"))
        first, second = (self.bus.fetch(self.id, 0, 2).error for _ in range(2))
        if faults := table.fault_names(first & second & ~self.line.dialect.alert_bit):
            return faults
        if "torque_limit" in table and not self.read("torque_limit"):
            return ("shutdown",)
        return ()

    def to_json(self) -> dict[str, Any]:
        """Describe the device as `--json` prints it.

        Returns:
            Its `bus`, `id`, `model`, `model_number`, `firmware`, `protocol`, `baud_rate` and `trouble`. A Feetech
            also has `firmware_major`.
        """
        content = {
            "bus": self.bus_name,
            "id": self.id,
            "model": None if self.number is None else self.model_name,
            "model_number": self.number,
            "firmware": self.firmware,
            "protocol": self.line.protocol,
            "baud_rate": self.baud_rate,
            "trouble": self.trouble or None,
        }
        return content if self.firmware_major is None else content | {"firmware_major": self.firmware_major}


def probe(line: Bus, bus_name: str, baud_rate: int, device: int) -> Device | None:
    """Find out what answers to one ID. A single stray reply does not count as an answer.

    Args:
        line: The bus, in the protocol to ask in.
        bus_name: Its name in the robot file.
        baud_rate: The rate to ask at [baud].
        device: The ID.

    Returns:
        The device, or None if nothing answers.

    Raises:
        InputError: The adapter does not have the rate.
        HardwareError: The port failed, or the device fell silent while it was read.
    """
    line.tune(baud_rate)
    signs = 0
    for attempt in range(2 * _PINGS):
        answered = line.ping(device) if attempt % 2 else line.read_block(device, 0, 2)
        signs += bool(answered or line.garbled)
        if signs == 2 or (attempt == _PINGS and not signs):
            break
    if not signs:
        return None
    line = native_line(line, device)
    try:
        number = line.read_surely(device, line.dialect.model_register)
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
    register = table["firmware"] if table else _FIRMWARE[1 if device == ADAPTER else line.protocol]
    found = Device(line, bus_name, baud_rate, device, number, line.read_surely(device, register))
    if table and "firmware_major" in table:
        found = replace(found, firmware_major=found.read("firmware_major"))
    if model and len(windings(model)) > 1:
        found = replace(found, voltage_limit=found.read("max_voltage"))
    return found
