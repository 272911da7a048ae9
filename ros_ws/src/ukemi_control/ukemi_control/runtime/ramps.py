"""Leading a robot to a pose, and telling when it is there."""

import math

import numpy as np

from ukemi_control.safety import MAX_SILENCE
from ukemi_core.devices import describe
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

RAMP_SPEED = 1.2
"""Mean speed of the joint that has furthest to go, on the way to the start or rest pose [rad/s]."""
MIN_RAMP_TIME = 0.4
ARRIVED = math.radians(1.5)
"""A joint within this of its rest pose has arrived [rad]."""
ASTRAY = math.radians(10)
"""A joint that stays this far from a pose has not reached it, even if its servo sags [rad]."""

_PROGRESS = math.radians(0.6)  # Two steps of the coarsest encoder.
_SETTLED = 0.15  # A joint that makes no progress for so long is sagging, and not on its way [s].
_PATIENCE = 1.0  # A joint that makes no progress for so long will not come nearer [s].
_TRIM_RATE = 4.0  # 1/s
_LARGEST_TRIM = math.radians(8)


def ramp(robot: Robot, origin: Array, pose: Array) -> list[Array]:
    """Return each tick's goals on a smooth way between two poses [rad], all of shape (1, joints).

    The way is slow enough for every joint's speed limit, so that the joints arrive together.
    """
    distance = np.abs(pose - origin)[0]
    at_speed_limits = math.pi / 2 * distance / [joint.max_speed for joint in robot.joints]
    duration = max(MIN_RAMP_TIME, distance.max() / RAMP_SPEED, at_speed_limits.max())
    ticks = math.ceil(duration / (1 / robot.rate))
    return [origin + (pose - origin) * (1 - math.cos(math.pi * tick / ticks)) / 2 for tick in range(1, ticks + 1)]


class Arrival:
    """Waits for joints that lag behind a ramp, for as long as any of them still comes nearer.

    Args:
        robot: The description.
        pose: Where the ramp ended [rad], shape (1, joints).
        tolerance: How near is near enough [rad].
    """

    def __init__(self, robot: Robot, pose: Array, tolerance: float) -> None:
        self._robot = robot
        self._pose = pose
        self._tolerance = tolerance
        self._error = np.zeros_like(pose)
        self._nearest = np.full(pose.shape, np.inf)
        self._last_progress = np.zeros_like(pose)
        self._trim = np.zeros_like(pose)

    def next_goal(self, observation: Observation) -> Array | None:
        """Return the goals to send [rad], shape (1, joints), or None once there is nothing more to wait for.

        A servo without an integral term sags under its load. So the goal of a joint that has settled nearby
        moves on a little. At a low gain, a servo that is `ASTRAY` uses only half of its strength.
        """
        self._error = np.where(observation.age < MAX_SILENCE, self._pose - observation.position, 0.0)
        distance = np.abs(self._error)
        away = distance > self._tolerance
        nearer = away & (distance < self._nearest - _PROGRESS)
        self._nearest[nearer] = distance[nearer]
        self._last_progress[nearer] = observation.time
        stuck_for = observation.time - self._last_progress
        if not (away & (stuck_for < _PATIENCE)).any():
            return None
        sagging = away & (distance < ASTRAY + _LARGEST_TRIM) & (stuck_for > _SETTLED)
        self._trim += sagging * self._error * _TRIM_RATE / self._robot.rate
        self._trim = self._trim.clip(-_LARGEST_TRIM, _LARGEST_TRIM)
        return self._pose + self._trim

    def shortfall(self) -> str | None:
        """Name the joint that stayed furthest away, as in `knee (ID 5) stayed 20°`, or return None if all came."""
        distance = np.abs(self._error[0])
        if distance.max() < ASTRAY:
            return None
        return f"{describe(self._robot.joints[distance.argmax()])} stayed {math.degrees(distance.max()):.0f}°"
