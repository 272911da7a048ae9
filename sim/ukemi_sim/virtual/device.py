"""A device on the bus: a control table in memory, and the instructions that act on it."""

import functools
from collections.abc import Mapping
from enum import IntEnum

from ukemi_dynamixel.table import BAUD_TOLERANCE, ControlTable
from ukemi_sim.virtual import protocol1, protocol2
from ukemi_sim.virtual.protocol1 import BROADCAST, Opcode, Packet

_BASIC = {"ping", "read", "write", "reg_write", "action", "factory_reset", "sync_write"}
_IN_PROTOCOL_1 = _BASIC | {"reboot", "bulk_read"}
_UNLOCKED = 24, 36  # The addresses that stay writable under the lock.
_LEVELS: dict[int, int] = {Opcode.PING: 0, Opcode.READ: 1}  # The status return level that answers each.
_KEPT_BY_RESET = {b"\xff": (), b"\x01": ("id",), b"\x02": ("id", "baud")}
_CLEAR = b"\x01DXL\x22"
_BACKUP = b"\x01CTRL"
_RESTORE = b"\x02CTRL"
_POINTERS = 168
_INDIRECT = 224
_INDIRECT_END = 252
_ALERT = 0x80


class Refusal(IntEnum):
    """Why an instruction was not carried out, by protocol 2.0's numbers."""

    NONE = 0
    FAILED = 1
    INSTRUCTION = 2
    CHECK = 3
    RANGE = 4
    LENGTH = 5
    LIMIT = 6
    ACCESS = 7


_BITS = {Refusal.NONE: 0, Refusal.INSTRUCTION: 64, Refusal.CHECK: 16, Refusal.LIMIT: 2}  # In protocol 1.0; else 8.


class EmulatedDevice:
    """Answers packets from its memory. Subclasses tie that memory to the physics.

    Args:
        table: Its registers, with their factory values.
        settings: Values that its owner has stored since.
    """

    def __init__(self, table: ControlTable, settings: Mapping[str, int]) -> None:
        self.table = table
        self.memory = bytearray(table.size)
        self.alarms = 0
        """The bits of the table's `faults`."""
        self.powered = self.plugged = True
        self.booting = 0
        """How many restarts are under way."""
        self._spans = {name: slice(r.address, r.address + r.size) for name, r in table.registers.items()}
        self._bytes = {name: r.address for name, r in table.registers.items() if r.size == 1 and name != "watchdog"}
        self._registers_in = functools.cache(self._find_registers)
        self._held: bytes | None = None
        self._backup: bytes | None = None
        self._indirect = table.size > _INDIRECT_END
        self._forget(0)
        for name, value in settings.items():
            self[name] = value
        known = _BASIC | {name for name in table.instructions if table.knows(name, self["firmware"])}
        self._known = {2: {Opcode[name.upper()] for name in known}}
        self._known[1] = {Opcode[name.upper()] for name in known & _IN_PROTOCOL_1}

    def __getitem__(self, name: str) -> int:
        address = self._bytes.get(name)
        return self.memory[address] if address else self.table[name].decode(bytes(self.memory[self._spans[name]]))

    def __setitem__(self, name: str, value: int) -> None:
        if name in self._bytes:
            self.memory[self._bytes[name]] = value
        else:
            register = self.table[name]
            value = 1024 - value if value < 0 and register.encoding == "sign_magnitude" else value
            self.memory[self._spans[name]] = (value % 256**register.size).to_bytes(register.size, "little")

    @property
    def protocol(self) -> int:
        """The one whose packets it takes now."""
        if "protocol" in self._bytes:
            return self["protocol"]
        return 2 if self.table.protocol == 2 else 1

    def store(self, name: str, value: int) -> None:
        """Change a setting so that it outlasts a restart."""
        self[name] = value

    def bare_copy(self) -> "EmulatedDevice":
        """Return a device with the same memory, and without a motor."""
        copy = EmulatedDevice(self.table, {})
        copy.memory[:] = self.memory
        return copy

    def hears(self, baud_rate: int, protocol: int) -> bool:
        """Tell whether packets at this rate and in this protocol make sense to the device."""
        count = self["baud"]
        by_formula = self.table.protocol == 1 and (count < 250 or count not in self.table.baud_rates)
        own = 2e6 / (count + 1) if by_formula else self.table.baud_rates[count]
        awake = self.powered and self.plugged and not self.booting
        return awake and protocol == self.protocol and abs(baud_rate / own - 1) <= BAUD_TOLERANCE

    def knows(self, instruction: int) -> bool:
        """Tell whether the firmware has an instruction."""
        return instruction in self._known[self.protocol]

    def boot(self, now: float) -> None:
        """Set the RAM as at power-up."""
        self._held = None
        self.alarms = 0
        self._forget(self.table.ram_start)
        if self._backup and self["startup_configuration"] & 2:
            self.memory[76:116], self.memory[_POINTERS:_INDIRECT] = self._backup[76:116], self._backup[_POINTERS:]

    def restart(self, now: float) -> None:
        """Begin anew, as after a reboot instruction."""
        self.boot(now)

    def reset(self, now: float, kept: tuple[str, ...] = ()) -> None:
        """Return to the factory's settings, except for some."""
        values = {name: self[name] for name in (*kept, "model", "firmware")}
        self._forget(0)
        for name, value in values.items():
            self[name] = value
        self.restart(now)

    def refresh(self, now: float) -> None:
        """Bring the measured registers and the alarms up to date."""

    def hear(self, now: float) -> None:
        """Note that a packet has come."""

    def clear_turns(self) -> Refusal:
        """Fold the position into one turn."""
        return Refusal.NONE

    def is_in_range(self, name: str) -> bool:
        """Tell whether a writable register may hold the value that is about to stay in it."""
        lowest, highest = self.table[name].range or (0, 0)
        return lowest <= self[name] <= highest

    def objection(self, name: str) -> Refusal:
        """Say why the value that is about to stay in a register may not."""
        return Refusal.NONE

    def written(self, names: list[str], now: float) -> Refusal:
        """React to registers that the host has written."""
        return Refusal.NONE

    def handle(self, packet: Packet, now: float) -> bytes | None:
        """Carry out a packet meant for this device, and return the status packet if one is due."""
        self.hear(now)
        if packet.device != self["id"]:  # A broadcast, or its secondary ID.
            if packet.intact:
                self._execute(packet, now)
            return None
        level = self["status_return_level"]
        protocol = self.protocol
        self.refresh(now)
        alarms = self.alarms
        refusal, data = self._execute(packet, now) if packet.intact else (Refusal.CHECK, b"")
        if level < _LEVELS.get(packet.instruction, 2):
            return None
        if protocol == 1:
            return protocol1.status(packet.device, _BITS.get(refusal, 8) | alarms, data)
        return protocol2.status(packet.device, refusal | _ALERT * bool(alarms), data)

    def part_of_fast_reply(self, span: bytes, now: float) -> bytes | None:
        """Return the error byte, the ID and the data for an address and a length."""
        self.hear(now)
        self.refresh(now)
        refusal, data = self._read(span)
        silent = refusal or self["status_return_level"] < 1
        return None if silent else bytes([_ALERT * bool(self.alarms), self["id"]]) + data

    def _forget(self, start: int) -> None:
        for name, register in self.table.registers.items():
            if register.address >= start:
                self[name] = register.default
        if self._indirect:
            pointers = b"".join(address.to_bytes(2, "little") for address in range(_INDIRECT, _INDIRECT_END))
            self.memory[_POINTERS:_INDIRECT] = pointers

    def _execute(self, packet: Packet, now: float) -> tuple[Refusal, bytes]:
        instruction = packet.instruction
        parameters = packet.parameters
        width = self.protocol
        if not self.knows(instruction):
            return Refusal.INSTRUCTION, b""
        if instruction == Opcode.READ:
            return self._read(parameters)
        if instruction == Opcode.PING and width == 2:
            return Refusal.NONE, self["model"].to_bytes(2, "little") + bytes([self["firmware"]])
        if instruction == Opcode.WRITE:
            return self._write(parameters, now), b""
        if instruction == Opcode.SYNC_WRITE:
            step = int.from_bytes(parameters[width : 2 * width], "little") + 1
            start = 2 * width + step * parameters[2 * width :: step].find(self["id"])
            if start >= 2 * width and start + step <= len(parameters):
                self._write(parameters[:width] + parameters[start + 1 : start + step], now)
        elif instruction == Opcode.BULK_WRITE:
            while len(parameters) >= (end := 5 + int.from_bytes(parameters[3:5], "little")):
                if parameters[0] == self["id"]:
                    self._write(parameters[1:3] + parameters[5:end], now)
                parameters = parameters[end:]
        elif instruction == Opcode.REG_WRITE:
            self._hold(parameters)
        elif instruction == Opcode.ACTION:
            held = self._held
            self._hold(None)
            return Refusal.INSTRUCTION if held is None else self._write(held, now), b""
        else:
            return self._maintain(packet, now), b""
        return Refusal.NONE, b""

    def _maintain(self, packet: Packet, now: float) -> Refusal:
        instruction = packet.instruction
        parameters = packet.parameters
        if instruction == Opcode.FACTORY_RESET:
            if (kept := _KEPT_BY_RESET.get(parameters) if self.protocol == 2 else ()) is None:
                return Refusal.RANGE
            if kept or packet.device != BROADCAST:
                self.reset(now, kept)
        elif instruction == Opcode.REBOOT:
            self.restart(now)
        elif instruction == Opcode.CLEAR:
            return self.clear_turns() if parameters == _CLEAR else Refusal.RANGE
        elif instruction == Opcode.BACKUP:
            if self["torque_enable"] or not (parameters == _BACKUP or (parameters == _RESTORE and self._backup)):
                return Refusal.FAILED
            if parameters == _BACKUP:
                self._backup = bytes(self.memory[:_INDIRECT])
                self["backup_ready"] = 1
            elif self._backup:
                self.memory[: self.table.ram_start] = self._backup[: self.table.ram_start]
                self.restart(now)
        return Refusal.NONE

    def _hold(self, parameters: bytes | None) -> None:
        self._held = parameters
        if "registered" in self._spans:
            self["registered"] = int(parameters is not None)

    def _read(self, parameters: bytes) -> tuple[Refusal, bytes]:
        width = self.protocol
        start = int.from_bytes(parameters[:width], "little")
        stop = start + int.from_bytes(parameters[width:], "little")
        if len(parameters) != 2 * width or stop > len(self.memory) or (width == 1 and stop - start > 250):
            return Refusal.ACCESS, b""
        if self._indirect and stop > _INDIRECT:
            return Refusal.NONE, bytes(self.memory[self._target(address)] for address in range(start, stop))
        return Refusal.NONE, bytes(self.memory[start:stop])

    def _target(self, address: int) -> int:
        if not _INDIRECT <= address < _INDIRECT_END:
            return address
        pointer = _POINTERS + 2 * (address - _INDIRECT)
        return min(max(int.from_bytes(self.memory[pointer : pointer + 2], "little"), 64), len(self.memory) - 1)

    def _write(self, parameters: bytes, now: float) -> Refusal:
        """Apply a write whole, or refuse it whole."""
        start = int.from_bytes(parameters[: self.protocol], "little")
        data = parameters[self.protocol :]
        stop = start + len(data)
        second = self.table.protocol == 2
        locked = "lock" in self._spans and self["lock"] and not _UNLOCKED[0] <= start < stop <= _UNLOCKED[1]
        busy = second and start < self.table.ram_start and "torque_enable" in self._spans and self["torque_enable"]
        if locked or busy or not start < stop <= len(self.memory):
            return Refusal.ACCESS
        before = bytes(self.memory)
        if self._indirect and stop > _POINTERS:
            targets = [self._target(address) for address in range(start, stop)]
            names = list(dict.fromkeys(name for at in targets for name in self._registers_in(at, at + 1)))
            for address, byte in zip(targets, data, strict=True):
                self.memory[address] = byte
        else:
            names = self._registers_in(start, stop)
            if second and (not names or self._spans[names[0]].start != start):
                return Refusal.ACCESS
            if second and self._spans[names[-1]].stop > stop:
                return Refusal.LENGTH
            self.memory[start:stop] = data
        for name in names:
            if self.table[name].range is None:
                refusal = Refusal.ACCESS
            else:
                refusal = self.objection(name) if self.is_in_range(name) else Refusal.RANGE
            if refusal:
                self.memory[:] = before
                return refusal
        return self.written(names, now)

    def _find_registers(self, start: int, stop: int) -> list[str]:
        return [name for name, span in self._spans.items() if span.start < stop and start < span.stop]
