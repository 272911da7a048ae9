"""Telling that a robot has tilted too far to recover."""

import math

import numpy as np

from ukemi_core.types import Array

FALL_TILT = math.radians(50)

_JOLT_TIME = 0.1  # A shorter push on the accelerometer is no tilt [s].


def has_fallen(orientation_torso_in_world: Array) -> Array:
    """Tell for each quaternion whether the torso leans too far to recover."""
    return np.hypot(orientation_torso_in_world[..., 1], orientation_torso_in_world[..., 2]) > math.sin(FALL_TILT / 2)


class GravityWatch:
    """Tells a fall by how far gravity has turned in the accelerometer. That needs neither its axes nor its scale.

    Args:
        upright_acceleration: The accelerometer while the robot stands [m/s²], shape (3,).
    """

    def __init__(self, upright_acceleration: Array) -> None:
        self._filtered = upright_acceleration
        self._up = upright_acceleration / (np.linalg.norm(upright_acceleration) + 1e-9)

    @property
    def is_down(self) -> bool:
        """Whether the torso leans too far to recover."""
        return bool(self._filtered @ self._up < math.cos(FALL_TILT) * np.linalg.norm(self._filtered))

    def update(self, acceleration: Array, elapsed: float) -> None:
        """Take a new sample [m/s²], shape (3,), that came `elapsed` seconds after the last."""
        self._filtered = self._filtered + (acceleration - self._filtered) * min(elapsed / _JOLT_TIME, 1.0)
