"""A device on the bus: a control table in memory, and the instructions that act on it."""

from collections.abc import Iterable, Mapping

from ukemi_dynamixel.table import Table
from ukemi_sim.virtual.protocol1 import BROADCAST, Error, Instruction, Packet, status

_AX_INSTRUCTIONS = frozenset(Instruction) - {Instruction.REBOOT, Instruction.BULK_READ, Instruction.ADAPTER_SYNC_READ}
_WRITABLE_WHILE_LOCKED = range(24, 36)
_BAUD_TOLERANCE = 0.03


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
        self._owners = {address: n for n, span in self._spans.items() for address in range(span.start, span.stop)}
        self._factory = {name: register.default for name, register in table.registers.items()} | dict(factory)
        self._instructions = _AX_INSTRUCTIONS | set(extra_instructions)
        self._held: bytes | None = None
        for name, value in {**self._factory, **settings}.items():
            self[name] = value

    def __getitem__(self, name: str) -> int:
        return int.from_bytes(self.memory[self._spans[name]], "little")

    def __setitem__(self, name: str, value: int) -> None:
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
        device, level = self["id"], self["status_return_level"]
        if packet.device != BROADCAST:
            self.refresh(now)
        error, data = self._execute(packet, now) if packet.intact else (Error.CHECKSUM.value, b"")
        needed = 0 if packet.instruction == Instruction.PING else 1 if packet.instruction == Instruction.READ else 2
        return status(device, error | self.alarms, data) if packet.device != BROADCAST and level >= needed else None

    def knows(self, instruction: int) -> bool:
        """Tell whether the firmware has an instruction."""
        return instruction in self._instructions

    def _execute(self, packet: Packet, now: float) -> tuple[int, bytes]:
        instruction, parameters = packet.instruction, packet.parameters
        if not self.knows(instruction):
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
        if len(parameters) < 2 or parameters[0] + len(parameters) - 1 > len(self.memory):
            return Error.RANGE
        addresses = range(parameters[0], parameters[0] + len(parameters) - 1)
        if "lock" in self._spans and self["lock"] and not all(a in _WRITABLE_WHILE_LOCKED for a in addresses):
            return Error.RANGE
        changed = self.memory.copy()
        changed[addresses.start : addresses.stop] = parameters[1:]
        names = list(dict.fromkeys(self._owners[address] for address in addresses if address in self._owners))
        for name in names:
            allowed = self._table[name].range
            if allowed is None or not allowed[0] <= int.from_bytes(changed[self._spans[name]], "little") <= allowed[1]:
                return Error.RANGE
        for name in names:
            self.memory[self._spans[name]] = changed[self._spans[name]]
        return self.written(names, now)
