"""The emulated firmware of the AX, the XL-320 and the MX with protocol 1.0, and what the X series shares with it."""

import math
import struct
from functools import partial

from ukemi_dynamixel.models import servo_motor
from ukemi_sim.virtual import motors
from ukemi_sim.virtual.boards import Mounted
from ukemi_sim.virtual.device import Refusal
from ukemi_sim.virtual.plant import Plant

_FULL = 1023
_LAST_TICK, _FARTHEST_GOAL = 4095, 28672  # Of an MX: within one turn, and in multi-turn mode.
_OVERLOAD_TIME = 3.0  # Stalled at full output [s]. ROBOTIS publishes no figure.
_MEASURED = struct.Struct("<HHH")
_I_SCALE, _D_SCALE = 8 * 1000 / 2048, 8 * 0.004  # One count of these gains over one of the P gain [1/s, s].


class EmulatedServo(Mounted):
    """Drives one of the plant's joints, and watches its own supply, heat and load."""

    def __init__(self, plant: Plant, index: int) -> None:
        super().__init__(plant, plant.robot.parts[index])
        self._index = index
        self._motor = plant.servos[index]
        self._sheet = servo_motor(self.part.model)
        self._measured = plant.servos[["speed", "duty", "winding", "temperature", "strained_for", "supply_share"]]
        self._tick = self.table["position"].unit
        self._turn = math.tau / self._tick
        self._speed_unit = self.table["speed"].unit / self._tick
        self._bits = {name: 1 << bit for bit, name in enumerate(self.table.faults)}
        self._latched = 0
        self.boot(0.0)

    def boot(self, now: float) -> None:
        super().boot(now)
        self._latched = self._motor["strained_for"] = 0

    def overload(self, now: float) -> None:
        """Raise the overload alarm, as after a stall."""
        self._latched |= self._bits["overload"]
        self.refresh(now)

    def _measure(self) -> tuple[float, float, float, bool]:
        """Update voltage, temperature and alarms. Return speed [ticks/s], duty, current [A], and if it must stop."""
        speed, duty, current, temperature, strained_for, share = self._measured.item(self._index)
        self["voltage"] = voltage = min(255, round(self._plant.voltage * share * 10))
        self["temperature"] = min(255, round(temperature))
        if strained_for > _OVERLOAD_TIME:
            self._latched |= self._bits["overload"]
        self.alarms = self._latched
        if not self["min_voltage"] <= voltage <= self["max_voltage"]:
            self.alarms |= self._bits["voltage"]
        if temperature > self["temperature_limit"]:
            self.alarms |= self._bits["overheating"]
        if self.table.protocol == 2:
            self["hardware_error"] = self.alarms
        return speed, duty, current, bool(self.alarms and self.alarms & self["shutdown"])

    def _command(self, field: str, value: float, now: float, at_once: bool) -> None:
        """Pass a goal on to the motor, which takes the unit's command delay while torque is on."""
        if at_once:
            self._motor[field] = value
        else:
            self._plant.later(now + self._plant.unit.command_delay, partial(self._motor.__setitem__, field, value))

    def _set_gains(self, i_scale: float, d_scale: float) -> None:
        unit = self._sheet.duty_per_radian * self._tick
        self._motor["p"] = unit * self["p_gain"]
        self._motor["i"], self._motor["d"] = unit * i_scale * self["i_gain"], unit * d_scale * self["d_gain"]


def _sign_magnitude(value: float) -> int:
    size = min(_FULL, round(abs(value)))
    return size + 1024 if value < 0 and size else size


def _signed(word: int) -> int:
    return word - 65536 if word >= 32768 else word


class ClassicServo(EmulatedServo):
    """A servo with a torque limit in RAM, which a shutdown sets to zero."""

    _counts_turns = False
    """Whether it is an MX in multi-turn mode."""
    _first_turn = 0
    """The shaft's ticks at the start of the turn from which it counts."""
    _is_open_loop = False
    """Whether it is an AX or an XL-320 in wheel mode."""

    def boot(self, now: float) -> None:
        super().boot(now)
        self._counts_turns = False
        self._follow_angle_limits(now)
        self["torque_limit"] = self["max_torque"]
        self.refresh(now)
        self["goal_position"] = self["position"]
        self._motor["goal"] = self._in_shaft_ticks(self["position"])
        self._apply_settings()

    def refresh(self, now: float) -> None:
        ticks = self._plant.shaft_ticks(self._index, now)
        if self._counts_turns:
            counted = round((ticks - self._first_turn) / self["resolution_divider"]) + self["multi_turn_offset"]
            position = counted % 65536
        elif self.table.circular:
            position = round(ticks) % 4096
        else:  # In the 60 degrees that the potentiometer does not cover, it reads as the nearer end.
            ticks = (ticks - _FULL / 2 + self._turn / 2) % self._turn - self._turn / 2 + _FULL / 2
            position = min(max(round(ticks), 0), _FULL)
        speed, duty, current, stop = self._measure()
        # As a wheel without speed control, it gives its speed in the unit of its moving speed: as a share of output.
        reported = duty * _FULL if self._is_open_loop else speed / self._speed_unit
        counts = position, _sign_magnitude(reported), _sign_magnitude(duty * _FULL)
        _MEASURED.pack_into(self.memory, self._spans["position"].start, *counts)
        self["moving"] = int(abs(speed) > 2 * self._speed_unit and duty != 0)
        if "realtime_tick" in self._spans:
            self["realtime_tick"] = round(now * 1000) % 32768
        if "current" in self._spans:
            self["current"] = self.table.count("current", current)
        if stop:
            self._motor["limit"] = self["torque_limit"] = 0

    def is_in_range(self, name: str) -> bool:
        if self._counts_turns and name == "goal_position":
            return abs(_signed(self[name])) <= _FARTHEST_GOAL
        return super().is_in_range(name)

    def written(self, names: list[str], now: float) -> Refusal:
        refusal = Refusal.NONE
        was_enabled = self["torque_enable"]
        if "min_position" in names or "max_position" in names:
            self._follow_angle_limits(now)
        if "torque_limit" in names:
            self._latched = 0
        if "goal_position" in names or "moving_speed" in names:
            self["torque_enable"] = 1
        if "goal_position" in names:
            goal = self["goal_position"]
            if not self._counts_turns:
                goal = min(max(goal, self["min_position"]), self["max_position"])
            if goal != self["goal_position"] and self["max_position"]:
                refusal = Refusal.LIMIT
            self._command("goal", self._in_shaft_ticks(goal), now, at_once=not was_enabled)
        if names != ["goal_position"] or not was_enabled:
            self._apply_settings()
        return refusal

    def _follow_angle_limits(self, now: float) -> None:
        """Enter or leave multi-turn mode. The count begins in the turn in which the shaft stands."""
        counts_turns = self["min_position"] == self["max_position"] == _LAST_TICK
        if counts_turns and not self._counts_turns:
            self._first_turn = round(self._plant.shaft_ticks(self._index, now)) // 4096 * 4096
        self._counts_turns = counts_turns

    def _in_shaft_ticks(self, ticks: int) -> float:
        """The plant counts on past a turn, and the encoder does so only in multi-turn mode."""
        if self._counts_turns:
            return (_signed(ticks) - self["multi_turn_offset"]) * self["resolution_divider"] + self._first_turn
        return ticks + round((self._motor["sensed"] - self.table.centre) / self._turn) * self._turn

    def _apply_settings(self) -> None:
        motor = self._motor
        speed = self["moving_speed"]
        motor["enabled"] = self["torque_enable"] * self.powered
        motor["limit"], motor["punch"] = self["torque_limit"] / _FULL, self["punch"] / _FULL
        motor["ticks_per_second"] = abs(speed) * self._speed_unit
        if self._sheet.compliance:
            for side in ("cw", "ccw"):
                motor[f"{side}_margin"] = self[f"{side}_margin"]
                motor[f"{side}_slope"] = max(2, 1 << self[f"{side}_slope"].bit_length() >> 1)
        else:
            motor["limit"] *= self._sheet.max_duty
            self._set_gains(_I_SCALE, _D_SCALE)
        if "control_mode" in self._spans:
            wheel = self["control_mode"] == 1
        else:
            wheel = self["min_position"] == self["max_position"] == 0
        self._is_open_loop = wheel and not self.table.circular
        if "torque_mode" in self._spans and self["torque_mode"]:
            motor["law"], motor["effort"] = motors.CURRENT, self.table.value("goal_current", self["goal_current"])
        elif wheel and self.table.circular:
            motor["law"], motor["effort"] = motors.SPEED, speed * self._speed_unit
        elif wheel:
            motor["law"], motor["effort"] = motors.DUTY, speed / _FULL
        else:
            motor["law"] = motors.COMPLIANCE if self._sheet.compliance else motors.PID
