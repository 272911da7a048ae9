"""How hard servos work, as far as their heat goes."""

import numpy as np

from ukemi_control.families import find_family, find_motor
from ukemi_core.robot import Robot
from ukemi_core.types import Array

ROOM_TEMPERATURE = 25.0
"""[°C]"""
LONG_DRIVE = 600.0
"""A gait is tuned to keep up for so long without easing off [s]."""
EASING_MARGIN = 8.0
"""A walk begins to ease off when a servo is so near to the robot's highest temperature [K]."""


class Windings:
    """Estimates the current in each servo's motor from what it reports.

    Args:
        robot: The description.
    """

    def __init__(self, robot: Robot) -> None:
        self._per_load = np.ones(len(robot.joints))
        self._per_speed = np.zeros(len(robot.joints))
        for index, joint in enumerate(robot.joints):
            motor = find_motor(joint.servo)
            family = find_family(joint.servo)
            if motor and family and family.readout(joint.servo).load_is_duty:
                self._per_load[index] = robot.bus(joint.bus).voltage / motor.voltage
                self._per_speed[index] = 1 / motor.no_load_speed

    def current(self, load: Array, velocity: Array) -> Array:
        """Return signed shares of the stall current, given loads and speeds [rad/s] of shape (..., joints)."""
        return self._per_load * load - self._per_speed * velocity


def strain(robot: Robot, load: Array, velocity: Array) -> Array:
    """Estimate each winding's heat as a share of that at stall. The arguments are as for `Windings.current`."""
    return Windings(robot).current(load, velocity) ** 2
