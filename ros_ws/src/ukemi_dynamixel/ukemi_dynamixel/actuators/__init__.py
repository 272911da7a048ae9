"""Switching servos on, and turning their joints' goals into what their registers take. Each series has a class."""

from ukemi_core.robot import Robot
from ukemi_dynamixel.actuators.base import Actuator
from ukemi_dynamixel.actuators.classic import ClassicActuator, is_wheel
from ukemi_dynamixel.actuators.feetech import FeetechActuator
from ukemi_dynamixel.actuators.x_series import WATCHDOG_FIRMWARE, XActuator
from ukemi_dynamixel.servo import Servo

__all__ = ["WATCHDOG_FIRMWARE", "Actuator", "actuator_for", "is_wheel"]

_BY_SERIES: dict[str, type[Actuator]] = {"classic": ClassicActuator, "x": XActuator, "feetech": FeetechActuator}


def actuator_for(robot: Robot, servo: Servo) -> Actuator:
    """Return what drives one of a robot's servos."""
    return _BY_SERIES[servo.table.series](robot, servo)
