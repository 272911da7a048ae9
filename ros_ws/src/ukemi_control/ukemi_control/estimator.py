"""Attitude from a gyro and an accelerometer."""

import math
from typing import Any

import numpy as np

from ukemi_core import rotations
from ukemi_core.kernels import Kernel, Rows
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_core.vectors import cross, dot, product, up_of

_SETTLED = 4.0  # Time constants after which a wrong first tilt is gone, and cannot be taken for a bias.


class AttitudeEstimator:
    """A complementary filter (Mahony, Hamel and Pflimlin, "Nonlinear Complementary Filters on the Special
    Orthogonal Group"): it integrates the gyro and leans slowly towards the accelerometer's up. More slowly still it
    corrects the gyro's bias, of which every degree a second would otherwise tilt a long walk by three.

    Args:
        acceleration_in_torso: The accelerometer at rest [m/s²], shape (batch, 3).
        gyro_bias: The gyro at rest [rad/s], shape (batch, 3).
        gain: How fast the accelerometer corrects the tilt [1/s]. Low, because footfalls shake it.
    """

    def __init__(self, acceleration_in_torso: Array, gyro_bias: Array, gain: float = 0.3) -> None:
        self._state = np.hstack([rotations.from_up(acceleration_in_torso), np.zeros_like(gyro_bias), gyro_bias])
        self._gain, self._age = gain, 0.0

    @property
    def orientation_torso_in_world(self) -> Array:
        """Quaternion (w, x, y, z), shape (batch, 4). Yaw starts at zero and drifts."""
        return self._state[:, :4]

    @property
    def angular_velocity_in_torso(self) -> Array:
        """The last gyro reading less its bias [rad/s], shape (batch, 3)."""
        return self._state[:, 4:7]

    def update(self, gyro: Array, acceleration_in_torso: Array, elapsed: float) -> None:
        """Advance by `elapsed` seconds to a new pair of readings, each of shape (batch, 3)."""
        self._age += elapsed
        bias_gain = self._gain**2 / 4 * (self._age * self._gain > _SETTLED)  # Critically damped.
        self._state = self._state.copy()  # Observations keep the earlier one.
        _advance(self._state, gyro, acceleration_in_torso, self._gain, bias_gain, elapsed)

    def fields(self, acceleration_in_torso: Array, stale: bool = False) -> dict[str, Any]:
        """Return the IMU's fields of an `Observation`."""
        return {
            "angular_velocity_in_torso": self.angular_velocity_in_torso,
            "acceleration_in_torso": acceleration_in_torso,
            "orientation_torso_in_world": self.orientation_torso_in_world,
            "imu_stale": stale,
        }


@Kernel
def _advance(states: Rows, gyros: Rows, accelerations: Rows, gain: float, bias_gain: float, elapsed: float) -> None:
    """A state is the orientation, the angular velocity and the gyro's bias."""
    for index in range(len(states)):
        state = states[index]
        correction = cross(accelerations[index], up_of(state[:4]))
        turn = [0.0, 0.0, 0.0]
        for axis in range(3):
            rate, lean = gyros[index][axis] - state[7 + axis], correction[axis] / GRAVITY
            turn[axis] = ((rate + state[4 + axis]) / 2 + gain * lean) * elapsed
            state[4 + axis] = rate
            state[7 + axis] -= bias_gain * lean * elapsed
        half = math.sqrt(dot(turn, turn)) / 2 + 1e-12
        share = math.sin(half) / half / 2
        w, x, y, z = product(state[:4], (math.cos(half), turn[0] * share, turn[1] * share, turn[2] * share))
        length = math.sqrt(w * w + x * x + y * y + z * z)
        state[:4] = w / length, x / length, y / length, z / length
