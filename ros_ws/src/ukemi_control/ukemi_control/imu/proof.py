"""Checking an IMU against the legs while the robot rises, before it balances by that IMU."""

from collections.abc import Sequence

import numpy as np

from ukemi_control.imu.comparison import AlignedSignals
from ukemi_core.devices import Reading
from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot
from ukemi_core.types import Array

CURE = "Run `ukemi calibrate imu --standing`, which finds the IMU's axes and scale."

_CROUCHED = 0.2  # Legs that are all so near the rest pose were put there [rad].


def agrees_with_legs(robot: Robot, readings: Sequence[Reading]) -> bool:
    """Judge the readings of a sway.

    Returns:
        True if the IMU agrees with the legs. False if that cannot be told, because the robot hangs from a stand.

    Raises:
        HardwareError: If the IMU contradicts the legs.
    """
    comparison = AlignedSignals.of(robot, readings)
    if comparison.torso_kept_still:
        return False
    if disagreements := comparison.disagreements():
        raise HardwareError(
            f"The IMU disagrees with the legs: {'; '.join(disagreements)}. {CURE} "
            "If the robot was held, let it stand freely on a hard, level floor, or hang it from a stand."
        )
    return True


def check_could_be_lying(robot: Robot, position: Array) -> None:
    """Refuse to believe an IMU that was never calibrated, if it says that a robot in its rest pose lies on the floor.

    Args:
        robot: The description, with its calibration.
        position: The joint angles [rad], shape (joints,).
    """
    legs = robot.indices(robot.leg_joint_names)
    is_calibrated = bool(robot.calibration and robot.calibration.imu)
    if not is_calibrated and np.abs(position - robot.pose("rest"))[legs].max() < _CROUCHED:
        raise HardwareError(
            f"Torque stays off: the IMU says that the robot is down, but its legs are in the rest pose. {CURE}"
        )
