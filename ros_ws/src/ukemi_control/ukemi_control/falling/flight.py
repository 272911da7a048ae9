"""Free fall, as the IMU shows it: whether a robot is weightless, and which side of it will land."""

import numpy as np

from ukemi_core import rotations
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array, Observation

WEIGHTLESS = 0.35 * GRAVITY
"""The accelerometer of a robot in the air reads less. Tumbling and swinging limbs keep it from zero [m/s²]."""
SURE = 0.055
"""A robot that has been weightless for so long is in the air [s]."""
SURE_IN_A_FALL = 0.135
"""The same for one that is toppling, whose torso may be weightless for a while over a level floor [s]."""
FLIGHT = 0.3
"""No sensor shows the floor, so weightlessness is expected to last this long, as from half a metre [s]."""


def landing_side(orientation_torso_in_world: Array, angular_velocity_in_torso: Array, lasted: Array) -> Array:
    """Predict which way will be down at the landing, if the spin keeps on until the flight has lasted `FLIGHT`.

    Args:
        orientation_torso_in_world: Quaternions, shape (batch, 4).
        angular_velocity_in_torso: [rad/s], shape (batch, 3).
        lasted: How long each robot has been weightless [s], shape (batch,).

    Returns:
        Unit vectors in the torso's frame, shape (batch, 3).
    """
    time_left = np.maximum(FLIGHT - lasted, 0.0)
    turn = rotations.from_rotation_vector(angular_velocity_in_torso * time_left[:, None])
    return -rotations.up_in_body(rotations.multiply(orientation_torso_in_world, turn))


class Weightlessness:
    """Measures how long each of `batch` robots has been weightless."""

    def __init__(self, batch: int) -> None:
        self._lasted = np.zeros(batch)
        self._weightless = np.zeros(batch, dtype=bool)

    def update(self, observation: Observation, elapsed: float) -> Array | None:
        """Take a fresh sample of the accelerometer.

        Args:
            observation: Holds the sample.
            elapsed: Since the last one [s].

        Returns:
            How long each robot has been weightless [s], shape (batch,). None if none is, or there is no IMU.
        """
        acceleration = observation.acceleration_in_torso
        if acceleration is None:
            return None
        was_weightless = self._weightless
        self._weightless = (acceleration * acceleration).sum(axis=1) < WEIGHTLESS**2
        if not np.count_nonzero(self._weightless):
            return None
        self._lasted = np.where(was_weightless & self._weightless, self._lasted + elapsed, 0.0)
        return self._lasted
