"""The emulated firmware of Feetech's STS and SCS servos. It shares the tables' addresses with the driver, and no code.

It does what the open reimplementation of the STS3215's firmware does. The SCS is taken to do the same.
"""

import math
from collections.abc import Mapping

from ukemi_dynamixel.table import ControlTable
from ukemi_sim.virtual import motors, protocol1
from ukemi_sim.virtual.device import EmulatedDevice, Refusal
from ukemi_sim.virtual.plant import Plant
from ukemi_sim.virtual.protocol1 import BROADCAST, Opcode, Packet
from ukemi_sim.virtual.servos import EmulatedServo

_TURN = 4096
_MIDDLE = 2048
_FULL = 1000
_SIGN_BITS = {"homing_offset": 11, "load": 10, "goal_pwm": 10, "goal_time": 10, "speed": 15, "current": 15}
_STS_SIGN_BITS = _SIGN_BITS | {"position": 15, "goal_position": 15, "goal_speed": 15}
_RESET_TURNS = 0x0A
_CALIBRATE_OFFSET = 0x0B
_REDEFINE_MIDDLE = 128  # In `torque_enable`.
_COUNTS_TURNS = 0x10  # In `phase`.
_POSITION, _VELOCITY, _PWM, _STEP = range(4)
_FULL_BATTERY = 4.2 / 3.7  # Over its rated voltage.
_UNLIMITED = 1e9  # ticks/s²
_D_SCALE = 0.01  # One count of the D gain over one of the P gain: half the 20 ms over which it differentiates [s].
_I_SCALE = 8.0  # Likewise of the I gain [1/s].
_LETS_GO = ("voltage", "overheating", "overcurrent")


class FeetechDevice(EmulatedDevice):
    """Answers Feetech's packets from its memory. Subclasses tie that memory to the physics.

    It checks no range, refuses nothing, and is silent after a bad checksum. A stored setting acts at once, and reaches
    the EEPROM only while the lock is open. The arguments are those of `EmulatedDevice`.
    """

    def __init__(self, table: ControlTable, settings: Mapping[str, int]) -> None:
        self._is_scs = table.protocol == "scs"
        self._sign_bits = _SIGN_BITS if self._is_scs else _STS_SIGN_BITS
        super().__init__(table, settings)
        self.eeprom = bytearray(self.memory)
        """What its stored settings are after a restart."""
        self.eeprom_writes = 0
        """How often a host has written to the EEPROM."""

    def __getitem__(self, name: str) -> int:
        data = self.memory[self._spans[name]]
        if len(data) == 1:
            return data[0]
        word = data[0] << 8 | data[1] if self._is_scs else data[1] << 8 | data[0]
        sign = 1 << self._sign_bits.get(name, 16)
        return -(word & ~sign) if word & sign else word

    def __setitem__(self, name: str, value: int) -> None:
        span = self._spans[name]
        word = value if value >= 0 else -value | 1 << self._sign_bits[name]
        low, high = word & 0xFF, word >> 8 & 0xFF
        pair = [high, low] if self._is_scs else [low, high]
        self.memory[span] = bytes(pair if span.stop - span.start == 2 else [low])

    def store(self, name: str, value: int) -> None:
        self[name] = value
        self.eeprom[self._spans[name]] = self.memory[self._spans[name]]

    def bare_copy(self) -> "FeetechDevice":
        copy = FeetechDevice(self.table, {})
        copy.memory[:] = self.memory
        return copy

    def hears(self, baud_rate: int, protocol: int) -> bool:
        return self["baud"] in self.table.baud_rates and super().hears(baud_rate, protocol)

    def knows(self, instruction: int) -> bool:
        return super().knows(instruction) or (instruction == Opcode.SYNC_READ and not self._is_scs)

    def boot(self, now: float) -> None:
        self._held = None
        self.alarms = 0
        for name, register in self.table.registers.items():
            if register.stored:
                self.memory[self._spans[name]] = self.eeprom[self._spans[name]]
            else:
                self[name] = register.default

    def reset(self, now: float, kept: tuple[str, ...] = ()) -> None:
        """Its factory reset spares the ID."""
        for name, register in self.table.registers.items():
            if register.stored and register.range and name != "id":
                self.store(name, register.default)
        self.boot(now)

    def handle(self, packet: Packet, now: float) -> bytes | None:
        if not packet.intact:
            return None
        self.refresh(now)
        own_id = self["id"]
        is_question = packet.instruction in (Opcode.PING, Opcode.READ)
        data = self._carry_out(packet, now)
        if packet.device == BROADCAST and (packet.instruction != Opcode.PING or self._is_scs):
            return None
        if data is None or not (is_question or self["reply_level"]):
            return None
        return protocol1.status(own_id, self.alarms, data)

    def redefine_position(self, ticks: int) -> None:
        """Store the homing offset with which the present position reads so many ticks."""

    def _carry_out(self, packet: Packet, now: float) -> bytes | None:
        """Return the data of the reply, or None if there is none."""
        given = packet.parameters
        match packet.instruction:
            case Opcode.READ:
                fits = len(given) == 2 and given[0] < len(self.memory)
                return bytes(self.memory[given[0] : given[0] + given[1]]) if fits else None
            case Opcode.WRITE:
                self._take(given, now)
            case Opcode.SYNC_WRITE if len(given) > 2:
                for start in range(2, len(given) - given[1], given[1] + 1):
                    if given[start] == self["id"]:
                        self._take(given[:1] + given[start + 1 : start + 1 + given[1]], now)
            case Opcode.REG_WRITE:
                self._hold(given)
            case Opcode.ACTION:
                held = self._held
                self._hold(None)
                self._take(held or b"", now)
            case Opcode.FACTORY_RESET:
                self.reset(now)
            case Opcode.REBOOT:
                self.restart(now)
                return None
            case instruction if instruction == _RESET_TURNS:
                self.clear_turns()
            case instruction if instruction == _CALIBRATE_OFFSET:
                self.redefine_position(int.from_bytes(given, "little") if given else _MIDDLE)
        return b""

    def _take(self, given: bytes, now: float) -> None:
        """Write bytes from an address on. Those of read-only registers are dropped."""
        if len(given) < 2:
            return
        start = given[0]
        stop = start + len(given) - 1
        names = [name for name in self._registers_in(start, stop) if self.table[name].range]
        for name in names:
            span = self._spans[name]
            first, end = max(span.start, start), min(span.stop, stop)
            self.memory[first:end] = given[1 + first - start : 1 + end - start]
            if self.table[name].stored and not self["lock"]:
                self.store(name, self[name])
                self.eeprom_writes += 1
        self.written(names, now)


class FeetechServo(EmulatedServo, FeetechDevice):
    """Drives a joint along the firmware's profile. Any goal switches its torque on."""

    _first_turn = 0
    """The shaft's ticks at the start of the turn from which it counts."""
    _mode = _POSITION
    _goal = 0
    """In the ticks that it reports."""

    def __init__(self, plant: Plant, index: int) -> None:
        self._strained_since = math.inf
        super().__init__(plant, index)
        supply = self.table.count("voltage", plant.robot.bus(self.part.bus).voltage)
        if supply <= self["max_voltage"] < _FULL_BATTERY * supply:  # Its owner has allowed for a full battery.
            self.store("max_voltage", round(_FULL_BATTERY * supply))
            self.boot(0.0)

    def boot(self, now: float) -> None:
        super().boot(now)
        self._strained_since = math.inf
        if not self._is_scs:
            self["torque_limit"] = self["max_torque"]
        self._mode = self._wanted_mode()
        self.clear_turns()
        self.refresh(now)
        self._goal = self["position"]
        self._apply_settings()

    def clear_turns(self) -> Refusal:
        if not self._is_scs:
            shaft = round(self._plant.shaft_ticks(self._index, self._plant.time))
            self._first_turn = (shaft - self["homing_offset"]) // _TURN * _TURN
        return Refusal.NONE

    def redefine_position(self, ticks: int) -> None:
        if not self._is_scs:
            shaft = round(self._plant.shaft_ticks(self._index, self._plant.time))
            self.store("homing_offset", max((shaft - ticks + _MIDDLE) % _TURN - _MIDDLE, 1 - _MIDDLE))
            self.eeprom_writes += 1
            self.clear_turns()

    def refresh(self, now: float) -> None:
        speed, duty, current, _ = self._measure()
        self["position"] = self._position(now)
        step = self.table["speed"].step
        self["speed"] = round(speed / step) * step
        self["load"] = -round(duty * _FULL)
        self["moving"] = int(abs(speed) > 2 * step and duty != 0)
        if "current" in self._spans:
            self["current"] = self.table.count("current", abs(current))
        self["status"] = self.alarms
        if self.alarms or self._strained_since < math.inf:
            self._apply_settings()

    def written(self, names: list[str], now: float) -> Refusal:
        was_enabled = self["torque_enable"] == 1 and self._motor["enabled"]
        if self["torque_enable"] == _REDEFINE_MIDDLE:
            self.redefine_position(_MIDDLE)
            self["torque_enable"] = 0
        if "homing_offset" in names:
            self.clear_turns()
        if self._wanted_mode() != self._mode:
            self._mode = self._wanted_mode()
            self["torque_enable"] = self["goal_speed"] = 0
            self.clear_turns()
        followed = {_VELOCITY: "goal_speed", _PWM: "goal_time" if self._is_scs else "goal_pwm"}
        if followed.get(self._mode, "goal_position") in names:
            self["torque_enable"] = 1
        if not was_enabled:  # A limp servo's goal follows its shaft, whatever the register says.
            if not self._counts_turns():
                self.clear_turns()
            self._goal = self._position(now)
        if "goal_position" in names:
            self._goal = self._goal + self["goal_position"] if self._mode == _STEP else self._limited_goal()
        if not was_enabled or "goal_position" in names or "homing_offset" in names:
            self._command("goal", self._in_shaft_ticks(self._goal), now, at_once=not was_enabled)
        if self["torque_enable"] != 1:
            self._latched = 0
        if names != ["goal_position"] or not was_enabled:
            self._apply_settings()
        return Refusal.NONE

    def _measure(self) -> tuple[float, float, float, bool]:
        """The overload alarm follows its own registers, and not the time that `EmulatedServo` allows."""
        self._motor["strained_for"] = 0.0
        speed, duty, current, stop = super()._measure()
        now = self._plant.time
        is_strained = abs(duty) * 100 > self["overload_threshold"] and abs(speed * self._tick) < 0.2
        self._strained_since = min(self._strained_since, now) if is_strained else math.inf
        if now - self._strained_since > self["overload_time"] / 100:
            self._latched |= self._bits["overload"]
            self.alarms |= self._latched
        if any(self.alarms & self["shutdown"] & self._bits[name] for name in _LETS_GO):
            self["torque_enable"] = 0
        return speed, duty, current, stop

    def _wanted_mode(self) -> int:
        if self._is_scs:
            return _PWM if self["min_position"] == self["max_position"] == 0 else _POSITION
        return self["control_mode"]

    def _counts_turns(self) -> bool:
        return not self._is_scs and bool(self["phase"] & _COUNTS_TURNS)

    def _position(self, now: float) -> int:
        ticks = round(self._plant.shaft_ticks(self._index, now))
        if self._is_scs:  # Beyond its potentiometer it reads as the nearer end.
            return min(max(ticks, 0), self.table.last_tick)
        ticks -= self["homing_offset"] + self._first_turn
        return min(max(ticks, -32766), 32766) if self._counts_turns() else ticks % _TURN

    def _limited_goal(self) -> int:
        lowest = self["min_position"]
        highest = self["max_position"]
        return self["goal_position"] if lowest == highest else min(max(self["goal_position"], lowest), highest)

    def _in_shaft_ticks(self, ticks: int) -> int:
        return ticks if self._is_scs else ticks + self["homing_offset"] + self._first_turn

    def _apply_settings(self) -> None:
        motor = self._motor
        limit = self["max_torque" if self._is_scs else "torque_limit"] / _FULL
        if self.alarms & self["shutdown"] & self._bits["overload"]:
            limit = min(limit, self["overload_output"] / 100)
        motor["enabled"] = self["torque_enable"] == 1 and self.powered
        motor["limit"] = min(limit, self._sheet.max_duty)
        motor["punch"] = self["punch"] / _FULL
        motor["cw_margin"] = self["cw_margin"]
        motor["ccw_margin"] = self["ccw_margin"]
        self._set_gains(_I_SCALE, _D_SCALE)

        assert self._sheet.profile_speed is not None
        top_speed = self._sheet.profile_speed / self._tick
        motor["ticks_per_second"] = min(abs(self["goal_speed"]) or top_speed, top_speed)
        motor["acceleration"] = self._acceleration()
        if self._mode == _VELOCITY:
            motor["law"] = motors.SPEED
            motor["effort"] = self["goal_speed"]
        elif self._mode == _PWM:
            motor["law"] = motors.DUTY
            motor["effort"] = -self["goal_time" if self._is_scs else "goal_pwm"] / _FULL
        else:
            motor["law"] = motors.PID

    def _acceleration(self) -> float:
        """Return the profile's limit [ticks/s²]. Both registers count in hundreds, and zero leaves it to the other."""
        if self._is_scs:
            return _UNLIMITED
        ceiling = self["max_acceleration"]
        if ceiling:
            self["acceleration"] = min(self["acceleration"], ceiling)
        return 100.0 * (self["acceleration"] or ceiling) or _UNLIMITED
