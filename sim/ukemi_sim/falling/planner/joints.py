"""What a caller may say of the joints in place of the robot file."""

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array


def checked_limits(robot: Robot, limits: Array | None) -> Array:
    """Check the joints' limits that were given to a planner.

    Args:
        robot: The robot.
        limits: The lowest and highest angles [rad], shape (joints, 2); or None for those of the robot file.

    Returns:
        A copy of the limits [rad], shape (joints, 2).

    Raises:
        InputError: They have another shape, are not finite, or leave a joint no range.
    """
    joints = len(robot.joints)
    found = np.array(robot.limits.T if limits is None else limits, dtype=float)
    if found.shape != (joints, 2) or not (np.isfinite(found).all() and np.diff(found).min() > 0):
        raise InputError(f"The limits need a lowest and a higher angle for each of {robot.name}'s {joints} joints.")
    return found


def checked_torque(robot: Robot, torque: Array | float) -> Array:
    """Check the torque limits that were given to a planner.

    Args:
        robot: The robot.
        torque: One limit for all joints, or one for each [N m].

    Returns:
        Each joint's limit [N m], shape (joints,).

    Raises:
        InputError: They have another shape, or are not positive.
    """
    joints = len(robot.joints)
    if np.shape(torque) not in ((), (joints,)) or not np.all(np.greater(torque, 0)):
        raise InputError(f"The torque must be positive: one figure, or one for each of the {joints} joints.")
    return np.full(joints, torque, dtype=float)
