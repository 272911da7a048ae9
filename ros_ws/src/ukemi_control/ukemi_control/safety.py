"""The checks between a controller and the servos."""

import math

import numpy as np

from ukemi_core.errors import UkemiError
from ukemi_core.robot import Robot
from ukemi_core.rotations import up_in_body
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Reading, describe

FALL_TILT = math.radians(50)
MAX_SILENCE = 0.25
"""How long a device may go unheard [s]."""
MAX_TROUBLE = 0.3
"""How long heat, low voltage or an alarm may last [s]. One corrupt packet or a brief sag is ridden out."""

_ALARMS = {
    "overload": "Remove the load, then switch its power off and on.",
    "overheating": "Let it cool for 20 minutes, then switch its power off and on.",
    "voltage": "Check the supply.",
}


def has_fallen(orientation_torso_in_world: Array) -> Array:
    """Tell for each quaternion whether the torso leans too far to recover."""
    return up_in_body(orientation_torso_in_world)[..., 2] < math.cos(FALL_TILT)


class Limiter:
    """Keeps goals within the robot's joint and speed limits. The servos themselves apply the torque limits.

    Args:
        robot: Gives the limits.
        goal: The goals in force [rad], shape (batch, joints). Any outside the limits return at the speed limit.
    """

    def __init__(self, robot: Robot, goal: Array) -> None:
        self.goal = goal
        self._lowest, self._highest = np.array([joint.limits for joint in robot.joints]).T
        self._step = np.array([joint.max_speed for joint in robot.joints]) / robot.rate

    def within_limits(self, wanted: Array) -> Array:
        """Clip goals to the joint limits. Raises if they have the wrong shape or are not finite."""
        if np.shape(wanted) != self.goal.shape or not np.isfinite(wanted).all():
            raise UkemiError(
                f"The controller's goals are not {self.goal.shape[1]} finite numbers, so they were not sent. "
                "Check the policy's parameters."
            )
        return np.minimum(np.maximum(wanted, self._lowest), self._highest)

    def apply(self, wanted: Array) -> Array:
        """Return the next tick's goals."""
        self.goal = np.minimum(np.maximum(self.within_limits(wanted), self.goal - self._step), self.goal + self._step)
        return self.goal


class Monitor:
    """Watches readings for trouble that lasts."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._trouble_since: float | None = None

    def check(self, reading: Reading, now: float) -> str | None:
        """Return why the robot must stop, or None."""
        if now - reading.time.min() > MAX_SILENCE:
            silent = [describe(self._robot.joints[i]) for i in np.flatnonzero(now - reading.time > MAX_SILENCE)]
            return f"{', '.join(silent)} stopped answering. Check the cables and the power."
        if self._robot.imu and now - reading.imu_time > MAX_SILENCE:
            return f"The IMU (ID {self._robot.imu.id}) stopped answering. Check its cable."
        trouble = self.trouble(reading)
        if trouble is None:
            self._trouble_since = None
        elif self._trouble_since is None:
            self._trouble_since = now
        elif now - self._trouble_since >= MAX_TROUBLE:
            return trouble
        return None

    def trouble(self, reading: Reading) -> str | None:
        """Return what is wrong in this one reading, or None."""
        robot = self._robot
        if (heat := reading.temperature.max()) >= robot.max_temperature:
            joint = robot.joints[reading.temperature.argmax()]
            return f"{describe(joint)} is at {heat:.0f} °C, and the limit is {robot.max_temperature:g}. Let it cool."
        if (supply := reading.voltage.mean()) < robot.min_voltage:
            return f"The supply is down to {supply:.1f} V, and the limit is {robot.min_voltage:g}. Charge the battery."
        for joint, faults in zip(robot.joints, reading.faults, strict=True):
            for fault in faults:
                if fault in _ALARMS:
                    return f"{describe(joint)} raises its {fault} alarm. {_ALARMS[fault]}"
        return None
