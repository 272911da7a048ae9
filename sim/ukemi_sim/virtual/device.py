"""A device on the bus: a control table in memory, and the instructions that act on it."""

import functools
from collections.abc import Iterable, Mapping

from ukemi_dynamixel.table import Table
from ukemi_sim.virtual.protocol1 import BROADCAST, Error, Instruction, Packet, status

_AX_INSTRUCTIONS = frozenset(Instruction) - {Instruction.REBOOT, Instruction.BULK_READ, Instruction.ADAPTER_SYNC_READ}
_UNLOCKED = 24, 36  # The addresses that stay writable under the lock.
_BAUD_TOLERANCE = 0.03
_LEVELS: dict[int, int] = {Instruction.PING: 0, Instruction.READ: 1}  # The status return level that answers each.


class Device:
    """Answers packets from its memory. Subclasses tie that memory to the physics.

    Args:
        table: Its registers.
        factory: Values that differ from the table's defaults, and return at a factory reset.
        settings: Values that its owner has stored since.
        extra_instructions: Those that it knows beyond an AX's.
    """

    def __init__(
        self,
        table: Table,
        factory: Mapping[str, int],
        settings: Mapping[str, int],
        extra_instructions: Iterable[Instruction] = (),
    ) -> None:
        self.memory = bytearray(table.size)
        self.alarms = 0
        self.powered = True
        self._table = table
        self._spans = {name: slice(r.address, r.address + r.size) for name, r in table.registers.items()}
        self._ranges = {name: register.range for name, register in table.registers.items()}
        self._bytes = {name: register.address for name, register in table.registers.items() if register.size == 1}
        self._registers_in = functools.cache(self._find_registers)
        self._factory = {name: register.default for name, register in table.registers.items()} | dict(factory)
        self._instructions = _AX_INSTRUCTIONS | set(extra_instructions)
        self._held: bytes | None = None
        for name, value in {**self._factory, **settings}.items():
            self[name] = value

    def __getitem__(self, name: str) -> int:
        address = self._bytes.get(name)
        return int.from_bytes(self.memory[self._spans[name]], "little") if address is None else self.memory[address]

    def __setitem__(self, name: str, value: int) -> None:
        if name in self._bytes:
            self.memory[self._bytes[name]] = value
        else:
            span = self._spans[name]
            self.memory[span] = value.to_bytes(span.stop - span.start, "little")

    def hears(self, baud_rate: int) -> bool:
        """Tell whether packets at this rate make sense to the device."""
        return self.powered and abs(baud_rate * (self["baud"] + 1) / 2e6 - 1) <= _BAUD_TOLERANCE

    def boot(self, now: float) -> None:
        """Set the RAM as at power-up."""
        self._held, self.alarms = None, 0
        for name, span in self._spans.items():
            if span.start >= self._table.ram_start:
                self[name] = self._factory[name]

    def refresh(self, now: float) -> None:
        """Bring the measured registers and the alarms up to date."""

    def written(self, names: list[str], now: float) -> int:
        """React to registers that the host has written, and return error bits."""
        return 0

    def handle(self, packet: Packet, now: float) -> bytes | None:
        """Carry out a packet meant for this device, and return the status packet if one is due."""
        if packet.device == BROADCAST:
            if packet.intact:
                self._execute(packet, now)
            return None
        level = self["status_return_level"]
        self.refresh(now)
        error, data = self._execute(packet, now) if packet.intact else (Error.CHECKSUM, b"")
        return status(packet.device, error | self.alarms, data) if level >= _LEVELS.get(packet.instruction, 2) else None

    def knows(self, instruction: int) -> bool:
        """Tell whether the firmware has an instruction."""
        return instruction in self._instructions

    def _execute(self, packet: Packet, now: float) -> tuple[int, bytes]:
        instruction, parameters = packet.instruction, packet.parameters
        if instruction not in self._instructions:
            return Error.INSTRUCTION, b""
        if instruction == Instruction.READ:
            if len(parameters) != 2 or sum(parameters) > len(self.memory):
                return Error.RANGE, b""
            return 0, bytes(self.memory[parameters[0] : sum(parameters)])
        if instruction == Instruction.WRITE:
            return self._write(parameters, now), b""
        if instruction == Instruction.SYNC_WRITE and len(parameters) > 2:
            step = parameters[1] + 1
            start = 2 + step * parameters[2::step].find(self["id"])
            if start >= 2 and start + step <= len(parameters):
                self._write(parameters[:1] + parameters[start + 1 : start + step], now)
        elif instruction == Instruction.REG_WRITE:
            self._hold(parameters)
        elif instruction == Instruction.ACTION:
            held = self._held
            self._hold(None)
            return Error.INSTRUCTION if held is None else self._write(held, now), b""
        elif instruction == Instruction.FACTORY_RESET and packet.device != BROADCAST:
            for name, value in self._factory.items():
                self[name] = value
            self.boot(now)
        elif instruction == Instruction.REBOOT:
            self.boot(now)
        return 0, b""

    def _hold(self, parameters: bytes | None) -> None:
        self._held = parameters
        if "registered" in self._spans:
            self["registered"] = int(parameters is not None)

    def _write(self, parameters: bytes, now: float) -> int:
        """Apply a write whole, or refuse it whole."""
        start, stop = (parameters[0], parameters[0] + len(parameters) - 1) if parameters else (0, 0)
        locked = "lock" in self._spans and self["lock"] and not _UNLOCKED[0] <= start < stop <= _UNLOCKED[1]
        if locked or not start < stop <= len(self.memory):
            return Error.RANGE
        names, before = self._registers_in(start, stop), self.memory[start:stop]
        self.memory[start:stop] = parameters[1:]
        for name in names:
            allowed = self._ranges[name]
            if allowed is None or not allowed[0] <= self[name] <= allowed[1]:
                self.memory[start:stop] = before
                return Error.RANGE
        return self.written(names, now)

    def _find_registers(self, start: int, stop: int) -> list[str]:
        return [name for name, span in self._spans.items() if span.start < stop and start < span.stop]
