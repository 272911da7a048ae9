"""Joint trajectories that arrive while the robot runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ukemi_control.representations.spline import MAX_DURATION, Spline
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array

MAX_POINTS = 2000

_SOON = 0.005  # A point that is due sooner counts as due now [s].


class Point(NamedTuple):
    """Where some joints should be `time` seconds into a trajectory. `velocities` may be empty."""

    time: float
    positions: Sequence[float]
    velocities: Sequence[float] = ()


@dataclass(frozen=True)
class LiveTrajectory:
    """A trajectory that `check_trajectory` has passed."""

    joints: list[int]
    times: Array
    """From now [s], shape (points,). Only the first may be zero."""
    positions: Array
    """[rad], shape (points, joints)."""
    velocities: Array
    """[rad/s], of that shape; NaN where none was given."""


def check_trajectory(robot: Robot, names: Sequence[str], points: Sequence[Point], delay: float = 0.0) -> LiveTrajectory:
    """Refuse a trajectory that the robot cannot follow, and return any other. One without points means stop.

    Args:
        robot: The description.
        names: Any of its joints, in any order.
        points: With one value for each name.
        delay: From now to the trajectory's start [s]. If negative, the points that are past are dropped.
    """
    if len(points) > MAX_POINTS:
        raise InputError(f"The trajectory has {len(points)} points, and the limit is {MAX_POINTS}. Split it.")
    robot.check_has_joints(names)
    if len(set(names)) < len(names):
        raise InputError(f"The trajectory names {Counter(names).most_common(1)[0][0]} more than once.")
    if points and not names:
        raise InputError("The trajectory has points, but names no joint.")
    for number, point in enumerate(points):
        if len(point.positions) != len(names) or len(point.velocities) not in (0, len(names)):
            raise InputError(
                f"Point {number} has the wrong length: {len(point.positions)} positions and "
                f"{len(point.velocities)} velocities for {len(names)} joints."
            )
    joints = robot.indices(names or robot.joint_names)
    times = np.array([point.time for point in points], dtype=float)
    positions = np.reshape([point.positions for point in points], (len(points), len(joints))).astype(float)
    given = np.array([len(point.velocities) > 0 for point in points], dtype=bool)
    velocities = np.full_like(positions, np.nan)
    velocities[given] = np.reshape([point.velocities for point in points if len(point.velocities)], (-1, len(joints)))
    if not (np.isfinite(positions).all() and np.isfinite(velocities[given]).all()):
        raise InputError("The trajectory holds a NaN or an infinity.")
    if not points:
        return LiveTrajectory(joints, times, positions, velocities)
    if not (times[0] >= 0 and (np.diff(times) > 0).all() and times[-1] + delay <= MAX_DURATION):
        raise InputError(f"The trajectory's times must increase, from 0 to at most {MAX_DURATION:g} s from now.")
    if times[-1] + delay < -0.5:
        raise InputError(f"The trajectory ended {-times[-1] - delay:.1f} s ago. Send a zero stamp to start now.")
    _check_limits(robot, joints, positions, velocities)
    first = max(0, int(np.searchsorted(times + delay, _SOON)) - 1)
    if delay < 0 and first + 1 < len(times) and times[first] + delay < _SOON:
        first += 1
    times = times[first:] + delay
    return LiveTrajectory(joints, np.where(times < _SOON, 0.0, times), positions[first:], velocities[first:])


def _check_limits(robot: Robot, joints: list[int], positions: Array, velocities: Array) -> None:
    robot.check_within_limits(positions, joints)
    for column, joint in enumerate(robot.joints[index] for index in joints):
        if (np.abs(velocities[:, column]) > joint.max_speed).any():
            raise InputError(f"A velocity of {joint.name} is above its limit of {joint.max_speed:g} rad/s.")


class Trajectories:
    """The course of all joints: each follows the last trajectory that named it, and then holds.

    Args:
        robot: Gives the speed limits.
        pose: What is held at first [rad], shape (joints,).
    """

    def __init__(self, robot: Robot, pose: Array) -> None:
        self._held = pose.copy()
        self._approach_speed = np.array([joint.max_speed for joint in robot.joints]) / 4
        self._period = 1 / robot.rate
        self._running: list[tuple[Spline, Array, Array]] = []
        """Each curve, the joints of its columns, and which of those still follow it."""

    def at(self, time: Array) -> tuple[Array, Array, Array]:
        """Return position, velocity and acceleration, each of shape (times, joints), at times of shape (times,)."""
        course = np.zeros((3, len(time), len(self._held)))
        course[0] = self._held
        for spline, joints, following in self._running:
            course[:, :, joints[following]] = np.array(spline.at(time))[:, :, following]
        return course[0], course[1], course[2]

    def begin(self, trajectory: LiveTrajectory, now: float) -> None:
        """Lead joints from their present course into a trajectory. A point that is due now is approached gently."""
        joints = np.array(trajectory.joints)
        position, velocity, _ = (values[0, joints] for values in self.at(np.array([now])))
        self.hold(trajectory.joints, position)
        if not len(trajectory.times):
            return
        approach = max((np.abs(trajectory.positions[0] - position) / self._approach_speed[joints]).max(), self._period)
        times = np.append(now, now + trajectory.times + (0.0 if trajectory.times[0] else approach))
        spline = Spline(
            times, np.vstack([position, trajectory.positions]), np.vstack([velocity, trajectory.velocities])
        )
        self._held[joints] = trajectory.positions[-1]
        self._running.append((spline, joints, np.ones(len(joints), dtype=bool)))

    def hold(self, joints: list[int], position: Array) -> None:
        """Take joints out of their trajectories, and keep them at angles [rad]."""
        self._held[joints] = position
        for _, columns, following in self._running:
            following &= ~np.isin(columns, joints)
        self._running = [entry for entry in self._running if entry[2].any()]

    def drop_finished(self, now: float) -> None:
        """Forget the trajectories that have ended."""
        self._running = [entry for entry in self._running if entry[0].end > now]

    def moving(self) -> set[int]:
        """Return the joints that are under way."""
        return {joint for _, joints, following in self._running for joint in joints[following].tolist()}
