"""Attitude from a gyro and an accelerometer."""

from dataclasses import replace

import numpy as np

from ukemi_core import rotations
from ukemi_core.types import Array, Observation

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
        self.orientation_torso_in_world = rotations.from_up(acceleration_in_torso)
        """Quaternion (w, x, y, z), shape (batch, 4). Yaw starts at zero and drifts."""
        self.angular_velocity_in_torso = np.zeros_like(gyro_bias)
        """The last gyro reading less its bias [rad/s], shape (batch, 3)."""
        self._bias = gyro_bias
        self._gain, self._age = gain, 0.0

    def update(self, gyro: Array, acceleration_in_torso: Array, elapsed: float) -> None:
        """Advance by `elapsed` seconds to a new pair of readings, each of shape (batch, 3)."""
        rate = gyro - self._bias
        up = rotations.up_in_body(self.orientation_torso_in_world)
        force = acceleration_in_torso / rotations.GRAVITY
        correction = rotations.cross(force, up)
        self._age += elapsed
        if self._age * self._gain > _SETTLED:
            self._bias = self._bias - self._gain**2 / 4 * correction * elapsed  # Critically damped.
        turn = ((rate + self.angular_velocity_in_torso) / 2 + self._gain * correction) * elapsed
        orientation = rotations.multiply(self.orientation_torso_in_world, rotations.from_rotation_vector(turn))
        self.orientation_torso_in_world = orientation / np.sqrt((orientation**2).sum(axis=1, keepdims=True))
        self.angular_velocity_in_torso = rate

    def complete(self, observation: Observation, acceleration_in_torso: Array, stale: bool = False) -> Observation:
        """Return an observation of the joints with the IMU's fields filled in."""
        return replace(
            observation,
            angular_velocity_in_torso=self.angular_velocity_in_torso,
            acceleration_in_torso=acceleration_in_torso,
            orientation_torso_in_world=self.orientation_torso_in_world,
            imu_stale=stale,
        )
