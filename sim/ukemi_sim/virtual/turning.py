"""What an IMU feels while a person turns the robot over."""

import math

import numpy as np

from ukemi_core import rotations
from ukemi_core.types import Array

_DURATION = 2.0  # s
_SHAKING = 0.6  # The hands' acceleration in the middle of a turn [m/s²].
_SHAKING_RATES = 1.0, 4.0  # Hz


def turning_over(start_up: Array, end_up: Array, timestep: float, random: np.random.Generator) -> Array:
    """Return gyro [rad/s] and accelerometer [m/s²] on the shortest way, shape (samples, 6). The last is at rest.

    Args:
        start_up: The direction of up in the IMU's frame before the turn, shape (3,).
        end_up: The same after it.
        timestep: Between two samples [s].
        random: Draws the shaking.
    """
    at_rest = np.concatenate([np.zeros(3), rotations.GRAVITY * end_up])
    steps = round(_DURATION / timestep)
    axis = np.cross(end_up, start_up)
    angle = math.atan2(np.linalg.norm(axis), start_up @ end_up)
    axis /= np.linalg.norm(axis) + 1e-12
    phase = math.pi * np.arange(steps)[:, None] / steps
    still_to_turn = angle * (1 + np.cos(phase)) / 2
    gyro = axis * angle * math.pi / 2 * np.sin(phase) / (steps * timestep)
    up = rotations.rotate(rotations.from_rotation_vector(axis * still_to_turn), end_up)
    time = np.arange(steps)[:, None] * timestep
    shaking = np.sin(math.tau * (random.uniform(*_SHAKING_RATES, 3) * time + random.random(3)))
    acceleration = rotations.GRAVITY * up + _SHAKING * np.sin(phase) * shaking
    return np.vstack([np.hstack([gyro, acceleration]), at_rest])
