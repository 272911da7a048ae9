"""A biped's legs in one convention, whichever way its model turns their joints."""

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import ROLES, RobotFile
from ukemi_core.types import Array

SIDE = np.array([1.0, -1.0])
"""Left, right."""


def bend(forward: Array, below: Array, thigh: float) -> tuple[Array, Array]:
    """Return the thigh's pitch and the knee's angle [rad] that put an ankle there. Lengths are in leg lengths."""
    reach, shank = np.minimum(np.hypot(forward, below), 0.995), 1 - thigh
    at_hip = np.arccos(np.clip((thigh**2 + reach**2 - shank**2) / (2 * thigh * reach), -1.0, 1.0))
    return -np.arctan2(forward, below) - at_hip, at_hip + np.arcsin(np.clip(np.sin(at_hip) * thigh / shank, -1.0, 1.0))


class Legs:
    """Converts between joint angles and *leg angles*, of shape (..., 2, 5): left and right, by `ROLES`.

    Leg angles are zero for a straight leg on a level sole. Roll turns about forward, and pitch about left.
    """

    def __init__(self, robot: RobotFile) -> None:
        if robot.biped is None:
            raise InputError(f"{robot.name} has no legs: its file has no [biped] table.")
        legs = robot.biped.left, robot.biped.right
        self._present = np.array([[getattr(leg, role) is not None for role in ROLES] for leg in legs])
        self._places = np.flatnonzero(self._present)
        self._joints = np.array(robot.indices(robot.leg_joint_names))
        self._sign = np.array([[-1.0 if role in leg.reversed else 1.0 for role in ROLES] for leg in legs])[
            self._present
        ]
        self._straight = np.array([[leg.straight.get(role, 0.0) for role in ROLES] for leg in legs])[self._present]

    def angles(self, position: Array) -> Array:
        """Return the leg angles of joint angles [rad], shape (..., joints). A joint that the legs lack is at zero."""
        angles = np.zeros((*position.shape[:-1], *self._present.shape))
        angles[..., self._present] = (position[..., self._joints] - self._straight) * self._sign
        return angles

    def posed(self, position: Array, angles: Array) -> Array:
        """Return a copy of joint angles [rad], shape (..., joints), with the legs at leg angles."""
        legs = self._straight + self._sign * angles.reshape(*angles.shape[:-2], -1).take(self._places, -1)
        position = position.copy()
        position[..., self._joints] = legs
        return position
