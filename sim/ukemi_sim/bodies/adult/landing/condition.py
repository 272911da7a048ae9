"""The landing condition: angle of attack = a (upward speed) + b (forward speed) + c (forward spin) + d.

It is the paper's equation 1. The angle is that of the line from feet to centre of mass, forward of the vertical, in the
landing pose. For hands first it is that of the line from the hands, plus π.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_core.vectors import Vector
from ukemi_sim.bodies.adult.landing.character import FEET, HANDS

FEWEST = 12
"""Good landings that a fit needs."""
_RANGES = {FEET: ((-14.5, -5), (-4, 6), (-2, 6)), HANDS: ((-14.5, -5), (2, 8), (1.5, 8))}
_FLATTEST, _WINDOW = 1.5, 1.3  # Forward over downward speed; how far from the present condition angles are tried [rad].
_OUTLIERS = 0.05  # The share of good landings beyond each plane.


class Touchdown(NamedTuple):
    """A body that faces x, as it would land if it held the landing pose."""

    limb: int
    velocity: Vector
    spin: Vector
    angle: float
    side: float = 0.0
    """The lean to the left [rad]."""

    @classmethod
    def meeting(
        cls, condition: Array, limb: int, velocity: Vector, spin: Vector, errors: Sequence[float]
    ) -> "Touchdown":
        """Return the arrival that misses a condition, shape (4,), by two `errors`: forward and to the left [rad]."""
        a, b, c, d = condition
        angle = a * velocity[2] + b * velocity[0] + c * spin[1] + d
        side = b * velocity[1] - c * spin[0]
        return cls(limb, velocity, spin, angle + errors[0], side + errors[1])


def sample(condition: Array, limb: int, random: np.random.Generator) -> Touchdown:
    """Return a random arrival in the sagittal plane, with an angle near that of a condition."""
    rising = 0.0
    forward = math.inf
    spin = 0.0
    while forward > -_FLATTEST * rising:
        rising, forward, spin = random.uniform(*np.transpose(_RANGES[limb]))
    return Touchdown.meeting(
        condition, limb, (forward, 0, rising), (0, spin, 0), (random.uniform(-_WINDOW, _WINDOW), 0)
    )


def fit(good: Sequence[Touchdown]) -> tuple[Array, float]:
    """Bound the angles of good landings by two planes.

    Returns:
        The plane between them, shape (4,), and its mean distance from each [rad].
    """
    from sklearn.linear_model import QuantileRegressor  # Loading takes a second.

    inputs = np.array([(one.velocity[2], one.velocity[0], one.spin[1], 1.0) for one in good])
    lower, upper = (
        QuantileRegressor(quantile=share, alpha=0, fit_intercept=False).fit(inputs, [one.angle for one in good]).coef_
        for share in (_OUTLIERS, 1 - _OUTLIERS)
    )
    return (lower + upper) / 2, float(np.mean(inputs @ (upper - lower)) / 2)
