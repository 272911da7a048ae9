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
_RATE_LIFETIME = 0.05  # A gyro's reading that is older says nothing of the present [s].

# A state is the orientation's quaternion, and then two vectors that begin at these entries.
_RATE = 4
_GYRO_BIAS = 7
_ROCKING = math.radians(0.25)  # Above what the noise of a poor gyro adds up to in half a second.


def is_rocking(gyro: Array, period: float) -> bool:
    """Tell whether a robot that should stand still swayed so much that its mean rate is not the gyro's bias.

    Args:
        gyro: Evenly spaced samples [rad/s], shape (samples, 3).
        period: Between them [s].
    """
    sway = np.cumsum(gyro - gyro.mean(axis=0), axis=0) * period
    return bool(np.ptp(sway, axis=0).max() > _ROCKING)


class AttitudeEstimator:
    """A complementary filter, which integrates the gyro and leans slowly towards the accelerometer's up.

    More slowly still it corrects the gyro's bias, of which every degree a second would otherwise tilt a long walk by
    three. It follows Mahony, Hamel and Pflimlin, "Nonlinear Complementary Filters on the Special Orthogonal Group":

        error = cross(acceleration / g, estimated up)
        the orientation turns at gyro - bias + gain * error
        the bias changes at -gain² / 4 * error

    Args:
        acceleration_in_torso: The accelerometer at rest [m/s²], shape (batch, 3).
        gyro_bias: The gyro at rest [rad/s], shape (batch, 3).
        gain: How fast the accelerometer corrects the tilt [1/s]. Low, because footfalls shake it.
    """

    def __init__(self, acceleration_in_torso: Array, gyro_bias: Array, gain: float = 0.3) -> None:
        self._state = np.hstack([rotations.from_up(acceleration_in_torso), np.zeros_like(gyro_bias), gyro_bias])
        self._gain = gain
        self._age = 0.0
        self._blind_for = 0.0

    @property
    def orientation_torso_in_world(self) -> Array:
        """Quaternion (w, x, y, z), shape (batch, 4). Yaw starts at zero and drifts."""
        return self._state[:, :_RATE]

    @property
    def angular_velocity_in_torso(self) -> Array:
        """The last gyro reading less its bias [rad/s], shape (batch, 3)."""
        return self._state[:, _RATE:_GYRO_BIAS]

    def update(self, gyro: Array, acceleration_in_torso: Array, elapsed: float) -> None:
        """Advance to a new pair of readings.

        Args:
            gyro: In the torso's frame [rad/s], shape (batch, 3).
            acceleration_in_torso: [m/s²], shape (batch, 3).
            elapsed: Since the last readings [s].
        """
        self._age += elapsed
        self._blind_for = 0.0
        has_settled = self._age * self._gain > _SETTLED
        bias_gain = self._gain**2 / 4 if has_settled else 0.0  # Critically damped.
        self._state = self._state.copy()  # Observations keep the earlier one.
        _advance(self._state, gyro, acceleration_in_torso, self._gain, bias_gain, elapsed)

    def miss(self, elapsed: float) -> None:
        """Let so many seconds pass without a reading."""
        self._blind_for += elapsed

    def adopt(self, rows: Array, other: "AttitudeEstimator", other_rows: Array) -> None:
        """Put some of another batch's estimates in the place of some of these."""
        self._state = self._state.copy()
        self._state[rows] = other._state[other_rows]

    def fields(self, acceleration_in_torso: Array, stale: bool = False) -> dict[str, Any]:
        """Gather the IMU's fields of an `Observation`.

        Args:
            acceleration_in_torso: The latest reading [m/s²], shape (batch, 3).
            stale: Whether this tick's reply was lost.

        Returns:
            Keyword arguments for `Observation`.
        """
        # A rate that is held for long would make a gait's damping push the robot over.
        is_outdated = self._blind_for > _RATE_LIFETIME
        return {
            "angular_velocity_in_torso": self.angular_velocity_in_torso * 0.0
            if is_outdated
            else self.angular_velocity_in_torso,
            "acceleration_in_torso": acceleration_in_torso,
            "orientation_torso_in_world": self.orientation_torso_in_world,
            "imu_stale": stale,
        }


@Kernel
def _advance(states: Rows, gyros: Rows, accelerations: Rows, gain: float, bias_gain: float, elapsed: float) -> None:
    """Advance each state by the equations of `AttitudeEstimator`."""
    for index in range(len(states)):
        state = states[index]
        orientation = state[:_RATE]
        correction = cross(accelerations[index], up_of(orientation))
        turn = [0.0, 0.0, 0.0]  # A rotation vector [rad].
        for axis in range(3):
            rate = gyros[index][axis] - state[_GYRO_BIAS + axis]
            error = correction[axis] / GRAVITY
            mean_rate = (rate + state[_RATE + axis]) / 2
            turn[axis] = (mean_rate + gain * error) * elapsed
            state[_RATE + axis] = rate
            state[_GYRO_BIAS + axis] -= bias_gain * error * elapsed
        half_angle = math.sqrt(dot(turn, turn)) / 2 + 1e-12
        scale = math.sin(half_angle) / half_angle / 2
        w, x, y, z = product(orientation, (math.cos(half_angle), turn[0] * scale, turn[1] * scale, turn[2] * scale))
        length = math.sqrt(w * w + x * x + y * y + z * z)
        state[:_RATE] = w / length, x / length, y / length, z / length
