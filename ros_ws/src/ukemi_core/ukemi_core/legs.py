"""A biped's legs in one convention, whichever way its model turns their joints."""

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import ROLES, RobotFile
from ukemi_core.types import Array

SIDE = np.array([1.0, -1.0])
"""The sign of the left side and of the right."""


def bend(forward: Array, below: Array, thigh: float) -> tuple[Array, Array]:
    """Solve a leg's inverse kinematics in its own plane. A place out of reach gets an almost straight leg.

    Args:
        forward: How far the ankle is ahead of the hip [leg lengths], of any shape.
        below: How far it is below the hip [leg lengths], of that shape.
        thigh: The thigh's share of the leg's length.

    Returns:
        The thigh's pitch and the knee's angle [rad], each of that shape.
    """
    shank = 1 - thigh
    reach = np.minimum(np.hypot(forward, below), 0.995)
    # The triangle of thigh, shank and reach, by the laws of cosines and of sines.
    at_hip = np.arccos(np.clip((thigh**2 + reach**2 - shank**2) / (2 * thigh * reach), -1.0, 1.0))
    at_ankle = np.arcsin(np.clip(np.sin(at_hip) * thigh / shank, -1.0, 1.0))
    thigh_pitch = -np.arctan2(forward, below) - at_hip
    return thigh_pitch, at_hip + at_ankle


class Legs:
    """Converts between joint angles and *leg angles*, of shape (..., 2, 5): left and right, by `ROLES`.

    Leg angles are zero for a straight leg on a level sole. Roll turns about forward, and pitch about left.

    Args:
        robot: The description.

    Raises:
        InputError: The robot has no legs.
    """

    def __init__(self, robot: RobotFile) -> None:
        if robot.biped is None:
            raise InputError(f"{robot.name} has no legs: its file has no [biped] table.")
        legs = robot.biped.left, robot.biped.right
        self._present = np.array([[getattr(leg, role) is not None for role in ROLES] for leg in legs])
        self._present_indices = np.flatnonzero(self._present)
        self._joints = np.array(robot.indices(robot.leg_joint_names))
        signs = np.array([[-1.0 if role in leg.reversed else 1.0 for role in ROLES] for leg in legs])
        straight_angles = np.array([[leg.straight.get(role, 0.0) for role in ROLES] for leg in legs])
        self._sign = signs[self._present]
        self._straight = straight_angles[self._present]
        self._yaw_joints = robot.indices(robot.hip_yaw_names)
        self._yaw_sign = np.array([leg.hip_yaw.direction for leg in legs if leg.hip_yaw])
        self._yaw_ahead = robot.pose("stand")[self._yaw_joints]

    def yaws(self, position: Array) -> Array:
        """Return how far each hip turns its leg to the left [rad], shape (..., 2). Without hip yaws it is zero."""
        if not self._yaw_joints:
            return np.zeros((*position.shape[:-1], 2))
        return (position[..., self._yaw_joints] - self._yaw_ahead) * self._yaw_sign

    def angles(self, position: Array) -> Array:
        """Convert joint angles to leg angles.

        Args:
            position: Joint angles [rad], shape (..., joints).

        Returns:
            Leg angles [rad], shape (..., 2, 5). A joint that the legs lack is at zero.
        """
        angles = np.zeros((*position.shape[:-1], *self._present.shape))
        angles[..., self._present] = (position[..., self._joints] - self._straight) * self._sign
        return angles

    def posed(self, position: Array, angles: Array, yaws: Array | None = None) -> Array:
        """Put the legs of a pose at some leg angles.

        Args:
            position: Joint angles [rad], shape (..., joints).
            angles: Leg angles [rad], shape (..., 2, 5). Those of joints that the legs lack are ignored.
            yaws: As from `yaws`. By default the hip yaws stay as they are.

        Returns:
            A copy of `position` in which the legs' joints are changed.
        """
        present_angles = angles.reshape(*angles.shape[:-2], -1)[..., self._present_indices]
        position = position.copy()
        position[..., self._joints] = self._straight + self._sign * present_angles
        if yaws is not None and self._yaw_joints:
            position[..., self._yaw_joints] = self._yaw_ahead + self._yaw_sign * yaws
        return position
