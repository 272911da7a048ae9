"""Switching servos on, and turning their joints' goals into what their registers take. Each series has a class."""

from collections.abc import Callable

from ukemi_core.robot import Robot
from ukemi_dynamixel.actuators.base import Actuator
from ukemi_dynamixel.actuators.classic import ClassicActuator
from ukemi_dynamixel.actuators.feetech import FeetechActuator
from ukemi_dynamixel.actuators.x_series import WATCHDOG_FIRMWARE, XActuator, accepted_overvoltage
from ukemi_dynamixel.servo import Servo
from ukemi_dynamixel.table import ControlTable

__all__ = ["WATCHDOG_FIRMWARE", "Actuator", "accepted_overvoltage", "actuator_for", "foreign_mode"]

_BY_SERIES: dict[str, type[Actuator]] = {"classic": ClassicActuator, "x": XActuator, "feetech": FeetechActuator}


def actuator_for(robot: Robot, servo: Servo) -> Actuator:
    """Return what drives one of a robot's servos."""
    return _BY_SERIES[servo.table.series](robot, servo)


def foreign_mode(table: ControlTable, read: Callable[[str], int]) -> str:
    """Return `Actuator.foreign_mode` for a servo of any series."""
    return _BY_SERIES[table.series].foreign_mode(table, read)
