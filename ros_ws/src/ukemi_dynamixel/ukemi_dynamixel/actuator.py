"""Switching a servo on, and turning its joint's goals into what its registers take."""

import math

from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.pd import plan_drive
from ukemi_dynamixel.servo import TURN, Servo
from ukemi_dynamixel.table import ControlTable

WATCHDOG_FIRMWARE = 38
WATCHDOG = 0.26
"""A servo that has a watchdog stops once the host has been silent for this long, or for five ticks [s]."""

_CURRENT = 0
_POSITION = 3
_EXTENDED_POSITION = 4
_PWM = 16
_OLDEST_FEEDBACK = 0.1  # No torque is worked out from a reading older than this, or than three ticks [s].


def is_wheel(bus: Bus, device: int, table: ControlTable) -> bool:
    """Tell whether a servo without operating modes is set to spin, and to ignore its goal."""
    if "control_mode" in table:
        return bus.read_surely(device, table["control_mode"]) == 1
    limits = ("max_position", "min_position")
    return "operating_mode" not in table and not any(bus.read_surely(device, table[name]) for name in limits)


class Actuator:
    """Drives a servo by position, or by the PD law if its joint has a stiffness."""

    def __init__(self, robot: Robot, servo: Servo) -> None:
        self.servo = servo
        self._drive = plan_drive(robot, servo.joint)
        table = servo.table
        method = self._drive.method if self._drive else ""
        self._needed = sorted(round(servo.zero + angle / servo.units[0]) for angle in servo.joint.limits)
        crosses_wrap = "operating_mode" in table and not 0 <= self._needed[0] < self._needed[1] < TURN
        self._mode = {"current": _CURRENT, "pwm": _PWM}.get(method, _EXTENDED_POSITION if crosses_wrap else _POSITION)
        self.register = table[{_CURRENT: "goal_current", _PWM: "goal_pwm"}.get(self._mode, "goal_position")]
        """What each tick writes."""
        self._by_effort = self._mode in (_CURRENT, _PWM)
        self._lowest = 0
        self._highest = table.last_tick
        if crosses_wrap:
            self._lowest = -TURN * 255
            self._highest = TURN * 255
        self._wakes = "operating_mode" not in table  # A goal may switch its torque on.
        self.cap = table["goal_pwm" if "goal_pwm" in table else "torque_limit"]
        """The register that limits its output."""
        self._oldest = max(_OLDEST_FEEDBACK, 3 / robot.rate)
        self._full = 0
        self._most = 0
        self._softened = False
        self.moved_at = math.inf
        """When its goal last changed [s]. Infinite until it has one, and for as long as the host closes its loop."""
        self._goal_count: int | None = None
        self._watchdog = min(127, math.ceil(max(WATCHDOG, 5 / robot.rate) / 0.02 - 1e-9)) if "watchdog" in table else 0

    def check_travel(self) -> None:
        """Raise `HardwareError` if the servo is in wheel mode, or its angle limits are narrower than the joint's."""
        servo = self.servo
        first, last = self._needed
        if is_wheel(servo.bus, servo.id, servo.table):
            raise HardwareError(f"{servo} is in wheel mode. `ukemi servo doctor --fix` makes it a joint again.")
        if self._mode != _POSITION:
            return
        lowest = self._read("min_position")
        highest = self._read("max_position")
        if first < lowest or last > highest:
            raise HardwareError(
                f"{servo} accepts ticks {lowest} to {highest}, but its limits in the robot file need {first} to {last}."
                " Narrow those, widen the servo's angle limits, or turn its horn and run `ukemi calibrate joints`."
            )
        self._lowest = lowest
        self._highest = highest

    def prepare(self) -> None:
        """Apply the mode, gains and torque limit. Nothing here can switch torque on."""
        servo = self.servo
        table = self.servo.table
        servo.on = False
        servo.restarted = False
        self.moved_at = math.inf
        if self._has_shut_down():
            raise HardwareError(
                f"{servo} has shut itself down after an overload, overheating or another fault. "
                f"Remove the cause, let it cool, and run `ukemi servo recover {servo.id}`."
            )
        self._ensure("led", 1)
        if "operating_mode" in table:
            if self._read("firmware") < WATCHDOG_FIRMWARE:
                self._watchdog = 0
            if self._by_effort and not self._watchdog:
                raise HardwareError(
                    f"{servo} has a firmware without a watchdog, and would push on if the host died. Update it with "
                    "ROBOTIS's DYNAMIXEL Wizard, or give the joint a `gain` in place of a `stiffness`."
                )
            self._set_watchdog(0)
            if self._read("operating_mode") != self._mode:  # It is in EEPROM, and resets the gains.
                self._ensure("torque_enable", 0)
                self._ensure("operating_mode", self._mode)
        ceiling = self._read("pwm_limit" if "goal_pwm" in table else "max_torque")
        self._full = max(1, min(ceiling, round(servo.joint.torque_limit / self.cap.unit)))
        servo.bus.ensure(servo.id, self.cap, 0 if self._mode == _PWM else self._full)
        if self._mode == _CURRENT:
            allowed = servo.joint.torque_limit * servo.motor.stall_current / self.register.unit
            self._full = min(self._read("current_limit"), round(allowed))
        self._most = self._full
        self._softened = False
        for name in table.gain:
            self._ensure(name, self.own_gain)

    @property
    def own_gain(self) -> int:
        """What the robot's file asks of the gain registers."""
        table = self.servo.table
        gain = self._drive.gain if self._drive else self.servo.joint.gain
        return round(gain) if gain else table[table.gain[0]].default

    def switch_on(self, held: float) -> None:
        """Hold an angle [rad]. The goal goes first, because a write to an AX's speed register can turn torque on."""
        self.servo.bus.ensure(self.servo.id, self.register, 0 if self._by_effort else self._ticks(held))
        for name, count in {**self.servo.table.startup, "torque_enable": 1}.items():
            self._ensure(name, count)
        self.servo.on = True

    def arm_watchdog(self) -> None:
        """Start the watchdog, or start it again after it has tripped."""
        self._set_watchdog(0)
        self._set_watchdog(self._watchdog)

    def confirm_off(self) -> None:
        """Make sure that torque is off, and note whether the servo had restarted."""
        servo = self.servo
        self._ensure("torque_enable", 0)
        if servo.on:
            servo.check_up()
            self._set_watchdog(0)
            count = self.soften(1.0) if self._softened else None
            if count:
                servo.bus.ensure(servo.id, self.cap, count)
                self._ensure("torque_enable", 0)
        servo.on = False
        self._softened = False
        self._ensure("led", 0)

    def soften(self, effort: float) -> int | None:
        """Use a share of the torque limit from now on. Returns what to write to `cap`, if anything."""
        servo = self.servo
        self._most = max(1, round(effort * self._full))  # Zero is how a servo says that it has shut down.
        if self._by_effort or servo.restarted or servo.doubtful or not servo.health.get("torque_limit", 1):
            return None
        self._softened = True
        return None if servo.alarmed else self._most  # The write would undo a shutdown.

    def count(self, goal: float, now: float) -> int | None:
        """Return what to write for a goal [rad], or None if it is safer to write nothing."""
        servo = self.servo
        drive = self._drive
        if servo.restarted or (servo.doubtful and self._wakes and not servo.babbles):
            return None  # With factory gains and no torque limit, it would snap to the goal.
        if drive is None:
            count = self._ticks(goal)
            self.moved_at = min(self.moved_at, now) if count == self._goal_count else now
            self._goal_count = count
            return count
        if now - servo.time > self._oldest:
            return 0 if self._by_effort else self._ticks(goal)
        angle = (servo.counts[0] - servo.zero) * servo.units[0]
        speed = servo.counts[1] * servo.units[1]
        torque = drive.torque(goal - angle, speed)
        if self._mode == _CURRENT:
            effort = torque * servo.motor.stall_current / servo.motor.stall_torque
        else:
            effort = drive.duty(torque, servo.table.value("voltage", servo.health["voltage"]))
        if not self._by_effort:
            return self._ticks(angle + drive.offset(min(max(effort, -1.0), 1.0)))
        return min(max(round(servo.joint.direction * effort / self.register.unit), -self._most), self._most)

    def as_sent(self, goal: float) -> float:
        """Return a goal [rad] as the servo can take it."""
        return goal if self._drive else (self._within_travel(goal) - self.servo.zero) * self.servo.units[0]

    def _within_travel(self, angle: float) -> int:
        ticks = round(self.servo.zero + angle / self.servo.units[0])
        return ticks if self._lowest <= ticks <= self._highest else min(max(ticks, self._lowest), self._highest)

    def _ticks(self, angle: float) -> int:
        ticks = self._within_travel(angle)
        return ticks + self.servo.turns * TURN if self._mode == _EXTENDED_POSITION else ticks

    def _has_shut_down(self) -> bool:
        if "torque_limit" in self.servo.table:
            return self._read("torque_limit") == 0
        return bool(self._read("hardware_error") & self._read("shutdown"))

    def _set_watchdog(self, count: int) -> None:
        if self._watchdog:
            self._ensure("watchdog", count)

    def _read(self, name: str) -> int:
        return self.servo.bus.read_surely(self.servo.id, self.servo.table[name])

    def _ensure(self, name: str, count: int) -> None:
        self.servo.bus.ensure(self.servo.id, self.servo.table[name], count)
