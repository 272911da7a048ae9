"""Estimates of what a simulator tells a network for free: which feet stand, and how fast the torso moves."""

import numpy as np

from ukemi_control.imu.stance import Stance
from ukemi_core import rotations
from ukemi_core.robot import Robot
from ukemi_core.types import Array

_LIFTED = 0.025  # A foot that is higher than the other by more than this is in the air [leg lengths].
_SMOOTHING = 0.04  # The time constant of the velocity [s].


class FeetEstimator:
    """Takes the lower foot to stand still on level ground. It cannot see a slip, or both feet in the air.

    Args:
        robot: A biped.
        period: Between two updates [s].
    """

    def __init__(self, robot: Robot, period: float) -> None:
        self._stance = Stance(robot)
        assert robot.biped is not None
        self._lifted = _LIFTED * (robot.biped.thigh + robot.biped.shank)
        self._imu_in_torso = np.array(robot.imu.position_in_torso if robot.imu else (0.0, 0.0, 0.0))
        self._period = period
        self._feet_from_imu: Array | None = None
        self._velocity_in_world: Array = np.zeros(3)

    def update(self, position: Array, orientation_torso_in_world: Array) -> tuple[Array, Array]:
        """Advance by a period.

        Args:
            position: The joint angles [rad], shape (batch, joints).
            orientation_torso_in_world: Quaternions, shape (batch, 4).

        Returns:
            1 for each foot that stands and 0 for one in the air, left then right, shape (batch, 2). Also the velocity
            of the IMU along the torso's axes [m/s], shape (batch, 3).
        """
        feet_in_torso = np.stack([foot.position for foot in self._stance.feet_in_torso(position)], axis=1)
        feet_from_imu = rotations.rotate(orientation_torso_in_world[:, None], feet_in_torso - self._imu_in_torso)
        heights = feet_from_imu[..., 2]
        stands = heights - heights.min(axis=1, keepdims=True) < self._lifted

        before = feet_from_imu if self._feet_from_imu is None else self._feet_from_imu
        self._feet_from_imu = feet_from_imu
        advance = (before - feet_from_imu)[np.arange(len(position)), heights.argmin(axis=1)]
        weight = self._period / (self._period + _SMOOTHING)
        self._velocity_in_world = (1 - weight) * self._velocity_in_world + weight * advance / self._period
        velocity_in_torso = rotations.rotate(rotations.inverse(orientation_torso_in_world), self._velocity_in_world)
        return stands.astype(float), velocity_in_torso
