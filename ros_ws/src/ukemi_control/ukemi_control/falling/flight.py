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
    """Return which way will be down in the torso's frame at the landing if the spin keeps on, shape (batch, 3).

    The robots have been weightless for `lasted` [s], shape (batch,).
    """
    turn = rotations.from_rotation_vector(angular_velocity_in_torso * np.maximum(FLIGHT - lasted, 0.0)[:, None])
    return -rotations.up_in_body(rotations.multiply(orientation_torso_in_world, turn))


class Weightlessness:
    """Times it for a batch of robots."""

    def __init__(self, batch: int) -> None:
        self._lasted, self._light = np.zeros(batch), np.zeros(batch, dtype=bool)

    def update(self, observation: Observation, elapsed: float) -> Array | None:
        """Take a fresh sample, some seconds after the last. Return for how long each has been so [s], or None."""
        if (felt := observation.acceleration_in_torso) is None:
            return None
        before, self._light = self._light, (felt * felt).sum(axis=1) < WEIGHTLESS**2
        if not np.count_nonzero(self._light):
            return None
        self._lasted = (self._lasted + elapsed) * (before & self._light)
        return self._lasted
