"""Estimates of what a simulator tells a network for free: which feet stand, and how fast the torso moves."""

import itertools

import numpy as np

from ukemi_control.imu.stance import leg_chains
from ukemi_core import rotations
from ukemi_core.links import Link
from ukemi_core.robot import Robot
from ukemi_core.types import Array

_LIFTED = 0.02  # A sole that is higher than the other by more than this is in the air [leg lengths].
_SMOOTHING = 0.04  # The time constant of the velocity [s].
_CORNERS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))


class _Leg:
    """The forward kinematics of one leg, with as few array operations as a tick can afford."""

    def __init__(self, robot: Robot, chain: list[Link]) -> None:
        # A link's transform is fixed + sin(angle) * by_sine + (1 - cos(angle)) * by_versine, after Rodrigues.
        self._fixed = np.tile(np.eye(4), (len(chain), 1, 1))
        crosses = np.zeros(self._fixed.shape)
        for fixed, cross, link in zip(self._fixed, crosses, chain, strict=True):
            fixed[:3, :3] = rotations.as_matrix(link.pose_in_parent.orientation)
            fixed[:3, 3] = link.pose_in_parent.position
            if link.joint:
                cross[:3, :3] = np.cross(np.eye(3), link.axis)
        self._by_sine = self._fixed @ crosses
        self._by_versine = self._by_sine @ crosses
        self._joints = [robot.joint_names.index(link.joint) if link.joint else 0 for link in chain]

        # The foot's first box is its sole. Without one, the ankle stands in for each corner.
        corners_in_foot = np.zeros(_CORNERS.shape)
        if sole := next((shape for shape in chain[-1].shapes if shape.kind == "box"), None):
            position, orientation = sole.pose_in_link
            corners_in_foot = position + rotations.rotate(orientation, _CORNERS * sole.size)
        self._corners = np.vstack([corners_in_foot.T, np.ones(len(_CORNERS))])

    def corners_in_torso(self, position: Array) -> Array:
        """Return the sole's corners [m], shape (batch, 8, 3), for joint angles [rad] of shape (batch, joints)."""
        angles = position.T[self._joints, :, None, None]
        links = self._fixed[:, None] + np.sin(angles) * self._by_sine[:, None]
        links += (1 - np.cos(angles)) * self._by_versine[:, None]
        corners = self._corners
        for link in links[::-1]:
            corners = link @ corners
        return corners[:, :3].transpose(0, 2, 1)


class FeetEstimator:
    """Takes the soles' lowest corner to stand still on level ground. It cannot see a slip, or both feet in the air.

    Args:
        robot: A biped.
        period: Between two updates [s].
    """

    def __init__(self, robot: Robot, period: float) -> None:
        assert robot.biped is not None
        self._legs = [_Leg(robot, chain) for chain in leg_chains(robot, robot.biped)]
        self._lifted = _LIFTED * (robot.biped.thigh + robot.biped.shank)
        self._imu_in_torso = np.array(robot.imu.position_in_torso if robot.imu else (0.0, 0.0, 0.0))
        self._period = period
        self.reset()

    def reset(self) -> None:
        """Begin a run, at rest."""
        self._corners_from_imu: Array | None = None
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
        torso_axes_in_world = rotations.rotate(orientation_torso_in_world[:, None], np.eye(3))  # As rows.
        corners_in_torso = np.concatenate([leg.corners_in_torso(position) for leg in self._legs], axis=1)
        corners_from_imu = (corners_in_torso - self._imu_in_torso) @ torso_axes_in_world
        heights = corners_from_imu[..., 2]
        sole_heights = heights.reshape(len(position), 2, -1).min(axis=2)
        stands = sole_heights - sole_heights.min(axis=1, keepdims=True) < self._lifted

        before = corners_from_imu if self._corners_from_imu is None else self._corners_from_imu
        self._corners_from_imu = corners_from_imu
        advance = (before - corners_from_imu)[np.arange(len(position)), heights.argmin(axis=1)]
        weight = self._period / (self._period + _SMOOTHING)
        self._velocity_in_world = (1 - weight) * self._velocity_in_world + weight * advance / self._period
        return stands.astype(float), (torso_axes_in_world @ self._velocity_in_world[..., None])[..., 0]
