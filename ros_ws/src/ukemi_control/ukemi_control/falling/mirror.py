"""A biped's symmetry between left and right."""

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_core.robot import Robot
from ukemi_core.types import Array

_MIRROR = np.array([1.0, -1.0, 1.0])
_ALIKE = 0.002  # [m], and for axes


class Mirror:
    """Swaps left and right. `exists` is false for a robot whose sides differ in joints, servos or limits."""

    def __init__(self, robot: Robot, skeleton: Skeleton) -> None:
        anchors, axes = (np.array([getattr(one, key) for one in skeleton.segments]) for key in ("anchor", "axis"))
        along = -(axes * _MIRROR) @ axes.T
        apart = np.linalg.norm((anchors * _MIRROR)[:, None] - anchors, axis=2) + 1 - abs(along)
        self.partner = apart.argmin(axis=1)
        """Each joint's image, shape (joints,)."""
        self.sign = np.sign(along[np.arange(len(axes)), self.partner])
        limits = robot.limits.T
        servos = np.array([j.servo for j in robot.joints])
        self.exists = bool(
            (apart.min(axis=1) < _ALIKE).all()
            and (servos[self.partner] == servos).all()
            and np.allclose(np.sort(self.pose(limits.T), axis=0), limits.T)
        )

    def pose(self, position: Array) -> Array:
        """Return the image of joint angles, shape (..., joints)."""
        return position[..., self.partner] * self.sign
