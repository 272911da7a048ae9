"""The emulated firmware of the X series, and of the MX with protocol 2.0."""

import struct

from ukemi_sim.virtual import motors
from ukemi_sim.virtual.device import Refusal
from ukemi_sim.virtual.plant import Plant
from ukemi_sim.virtual.servos import EmulatedServo

_FULL = 885
_TURN = 4096
_POSITION_MODE = 3
_LIMITED_POSITION_MODE = 5
_LAWS = {0: motors.CURRENT, 1: motors.SPEED, 3: motors.PID, 4: motors.PID, 5: motors.PID, 16: motors.DUTY}
_GOALS = {"goal_pwm": "pwm_limit", "goal_current": "current_limit", "goal_speed": "speed_limit", "goal_position": ""}
_RESET_BY_MODE = ("p_gain", "i_gain", "d_gain", "speed_p_gain", "speed_i_gain", "profile_speed", "profile_acceleration")
_PULLS_ON = (
    "XL330",
    "XC330",
    "XC330-T288",
)  # ROBOTIS's forum, thread 4814: in current mode the watchdog trips, and the motor goes on.
_MEASURED = struct.Struct("<HBBhhii")  # From `realtime_tick` to `position`.
_I_SCALE, _D_SCALE = 128 * 1000 / 65536, 128 / 16 / 1000  # The manual gives no sample time; this assumes 1 ms.


class XServo(EmulatedServo):
    """A servo with operating modes and a watchdog. After a shutdown it needs a reboot."""

    _sign, _base = 1, 0
    """Its position is sign times the shaft's ticks, plus base."""
    _fed = 0.0
    _watching = False

    def __init__(self, plant: Plant, index: int) -> None:
        super().__init__(plant, index)
        if self.table.count("voltage", plant.robot.bus(self.part.bus).voltage) > self["max_voltage"]:
            # Whoever runs it on such a supply has had to take the voltage alarm out of `shutdown`.
            self["shutdown"] &= ~self._bits["voltage"]
            self.boot(0.0)

    def boot(self, now: float) -> None:
        super().boot(now)
        self._enabled = False
        self._enter_mode(now)
        if "startup_configuration" in self._spans and not self.booting:
            self["torque_enable"] = self["startup_configuration"] & 1
        self.written(["torque_enable"], now)

    def refresh(self, now: float) -> None:
        speed, duty, current, stop = self._measure()
        speed = round(self._sign * speed / self._speed_unit)
        effort = self._sign * (current / self.table["current"].unit if "current" in self._spans else duty * 1000)
        position = self._sign * round(self._plant.shaft_ticks(self._index, now)) + self._base
        counts = round(self._sign * duty * _FULL), min(max(round(effort), -32768), 32767), speed, position
        _MEASURED.pack_into(self.memory, 120, round(now * 1000) % 32768, abs(speed) > 10, 0, *counts)
        if stop:
            self._latched = self.alarms
            self._motor["enabled"] = self["torque_enable"] = self._enabled = False

    def hear(self, now: float) -> None:
        self._fed = now

    def clear_turns(self) -> Refusal:
        if self["moving"]:
            return Refusal.FAILED
        before = self._base
        self._fold()
        self["goal_position"] += self._base - before
        return Refusal.NONE

    def objection(self, name: str) -> Refusal:
        value = self[name]
        if name == "operating_mode" and (value not in _LAWS or (value in (0, 5) and "current" not in self._spans)):
            return Refusal.RANGE
        if name == "torque_enable" and value and self._latched & self["shutdown"]:
            return Refusal.FAILED
        if name not in _GOALS:
            return Refusal.NONE
        if self["watchdog"] < 0:
            return Refusal.RANGE
        if limit := _GOALS[name]:
            return Refusal.LIMIT if abs(value) > self[limit] else Refusal.NONE
        free = self["operating_mode"] != _POSITION_MODE or self["min_position"] <= value <= self["max_position"]
        return Refusal.NONE if free else Refusal.LIMIT

    def written(self, names: list[str], now: float) -> Refusal:
        if "operating_mode" in names:
            for name in _RESET_BY_MODE:
                self[name] = self.table[name].default
        if not {"operating_mode", "drive_mode", "homing_offset"}.isdisjoint(names):
            self._enter_mode(now)
        only_goals = all(name in _GOALS for name in names)
        if only_goals and self["drive_mode"] & 8 and not self._latched:
            self["torque_enable"] = 1
        was_enabled = self._enabled
        self._enabled = bool(self["torque_enable"] and self.powered)
        if self._enabled and not was_enabled and self["operating_mode"] == _POSITION_MODE:
            self._fold()
        self._pass_on_goal(now, at_once=not was_enabled)
        if names != ["goal_position"] or not was_enabled:
            self._apply_settings()
        if self._enabled and self["watchdog"] > 0 and not self._watching:
            self._watch()
        return Refusal.NONE

    def _enter_mode(self, now: float) -> None:
        self._sign = -1 if self["drive_mode"] & 1 else 1
        self._fold()
        self.refresh(now)
        self["goal_position"], self["goal_speed"], self["goal_pwm"] = self["position"], 0, self["pwm_limit"]
        if "goal_current" in self._spans:
            self["goal_current"] = self["current_limit"]

    def _fold(self) -> None:
        offset = self["homing_offset"]
        ignored = self["operating_mode"] == _POSITION_MODE and abs(offset) > 1024
        ticks = self._sign * round(self._plant.shaft_ticks(self._index, self._plant.time))
        self._base = -(ticks // _TURN) * _TURN + offset * (not ignored)

    def _pass_on_goal(self, now: float, at_once: bool) -> None:
        law = _LAWS[self["operating_mode"]]
        if self["watchdog"] < 0:
            return
        if law == motors.PID:
            self._command("goal", self._sign * (self["goal_position"] - self._base), now, at_once)
        else:
            name = {motors.CURRENT: "goal_current", motors.DUTY: "goal_pwm", motors.SPEED: "goal_speed"}[law]
            effort = self.table.value(name, self[name]) / (self._tick if law == motors.SPEED else 1)
            self._command("effort", self._sign * effort, now, at_once)

    def _apply_settings(self) -> None:
        motor = self._motor
        mode = self["operating_mode"]
        motor["enabled"], motor["law"] = self._enabled, _LAWS[mode]
        motor["limit"] = abs(self["pwm_limit" if _LAWS[mode] == motors.DUTY else "goal_pwm"]) / _FULL
        limited = mode == _LIMITED_POSITION_MODE
        motor["current_cap"] = max(self.table.value("goal_current", abs(self["goal_current"])), 1e-6) if limited else 0
        motor["ticks_per_second"] = self["profile_speed"] * self._speed_unit
        self._set_gains(_I_SCALE, _D_SCALE)

    def _watch(self) -> None:
        due = self._fed + self.table.value("watchdog", self["watchdog"])
        self._watching = self._enabled and self["watchdog"] > 0
        if self._watching and self._plant.time < due:
            self._plant.later(due + 0.002, self._watch)
        elif self._watching:
            self._watching = False
            self["watchdog"] = -1
            if self._motor["law"] == motors.CURRENT and self.part.model in _PULLS_ON:
                return
            self._motor["goal"] = self._motor["sensed"]
            self._motor["effort"] = 0.0
