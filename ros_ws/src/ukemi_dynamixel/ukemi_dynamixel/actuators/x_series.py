"""Driving a servo of the X series, or an MX with protocol 2.0."""

import math
from collections.abc import Callable

from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot
from ukemi_dynamixel.actuators.base import Actuator
from ukemi_dynamixel.servo import TURN, VOLTAGE_ALARM, Servo
from ukemi_dynamixel.table import ControlTable

WATCHDOG_FIRMWARE = 38
WATCHDOG = 0.26
"""A servo that has a watchdog stops once the host has been silent for this long, or for five ticks [s]."""

_CURRENT = 0
_POSITION = 3
_EXTENDED_POSITION = 4
_PWM = 16
_FULL_BATTERY = 1.2  # Over the supply in the robot's file.


def accepted_overvoltage(table: ControlTable, supply: float, read: Callable[[str], int]) -> range:
    """Find out whether a servo's owner runs it above its limit on purpose, as Microban's does.

    That takes two deliberate steps: such a supply, and the voltage alarm taken out of `shutdown`.

    Args:
        table: The servo's control table.
        supply: The supply that the owner has declared [V].
        read: Returns the count of one of the servo's registers.

    Returns:
        The counts of `voltage` at which the voltage alarm is no fault. There are none for a servo in ordinary use.
    """
    highest = table.count("voltage", _FULL_BATTERY * supply)
    is_armed_as_shipped = table.series == "x" and table["shutdown"].default & VOLTAGE_ALARM
    if is_armed_as_shipped and highest > table["max_voltage"].highest and not read("shutdown") & VOLTAGE_ALARM:
        return range(read("min_voltage"), highest + 1)
    return range(0)


class XActuator(Actuator):
    """Such a servo has a watchdog, and operating modes in which it counts turns or follows a current or a duty."""

    _wakes = False

    def __init__(self, robot: Robot, servo: Servo) -> None:
        super().__init__(robot, servo)
        table = servo.table
        method = self._drive.method if self._drive else ""
        crosses_wrap = not 0 <= self._needed[0] < self._needed[1] < TURN
        self._mode = {"current": _CURRENT, "pwm": _PWM}.get(method, _EXTENDED_POSITION if crosses_wrap else _POSITION)
        self._by_effort = self._mode in (_CURRENT, _PWM)
        self.register = table[{_CURRENT: "goal_current", _PWM: "goal_pwm"}.get(self._mode, "goal_position")]
        self.cap = table["goal_pwm"]
        if crosses_wrap:
            self._lowest = -TURN * 255
            self._highest = TURN * 255
        self._watchdog = min(127, math.ceil(max(WATCHDOG, 5 / robot.rate) / 0.02 - 1e-9))
        self._supply = robot.bus(servo.joint.bus).voltage

    def check_mode(self) -> None:
        """Accept the voltage alarm of a servo that its owner runs above its limit on purpose."""
        self.servo.accepted_overvoltage = accepted_overvoltage(self.servo.table, self._supply, self._read)

    def check_travel(self) -> None:
        if self._mode == _POSITION:
            super().check_travel()

    def arm_watchdog(self) -> None:
        self._set_watchdog(0)
        self._set_watchdog(self._watchdog)

    def soften(self, effort: float) -> int | None:
        count = super().soften(effort)
        if self._by_effort:  # The host limits what it asks for.
            self._softened = False
            return None
        return count

    def _prepare_series(self) -> None:
        servo = self.servo
        if self._read("hardware_error") & self._read("shutdown"):
            raise self._shut_down()
        self._ensure("led", 1)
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
        self._full = self._allowed(self._read("pwm_limit"))
        self._ensure("goal_pwm", 0 if self._mode == _PWM else self._full)
        if self._mode == _CURRENT:
            allowed = servo.joint.torque_limit * servo.motor.stall_current / self.register.unit
            self._full = min(self._read("current_limit"), round(allowed))

    def _disarm_watchdog(self) -> None:
        self._set_watchdog(0)

    def _holding(self, angle: float) -> int:
        return 0 if self._by_effort else self._ticks(angle)

    def _count_for_torque(self, torque: float, angle: float) -> int:
        if not self._by_effort:
            return super()._count_for_torque(torque, angle)
        motor = self.servo.motor
        effort = torque * motor.stall_current / motor.stall_torque if self._mode == _CURRENT else self._duty_for(torque)
        return min(max(round(self.servo.joint.direction * effort / self.register.unit), -self._most), self._most)

    def _ticks(self, angle: float) -> int:
        ticks = self._within_travel(angle)
        return ticks + self.servo.turns * TURN if self._mode == _EXTENDED_POSITION else ticks

    def _set_watchdog(self, count: int) -> None:
        if self._watchdog:
            self._ensure("watchdog", count)
