"""The Gaussian process on a free torso: a torque that tips it, as a function of its tilt.

No encoder shows flexing brackets, a tether or a sloping floor, but the IMU shows their effect. There is one function
for pitch and one for roll. Each is stored as its values at evenly spaced knots, over all attitudes. So in attitudes
that no log has seen it keeps the prior's variance, and a prediction of a fall allows for that.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from ukemi_core.files import Document
from ukemi_core.types import Array

KNOTS = np.linspace(-1, 1, 41)
"""Values of x, or of y, of the up direction in the torso's frame."""

_LENGTH_SCALE = 0.1  # About 6° near upright.


class TorsoProcess(Document):
    """A posterior over the torque that lowers x of the up direction, and over that which lowers y [N m]."""

    mean: list[list[float]]
    """Shape (2, knots)."""
    covariance: list[list[list[float]]]
    """Shape (2, knots, knots)."""

    @model_validator(mode="after")
    def _check_posterior(self) -> Self:
        rows: list[list] = [*self.mean, *(row for matrix in self.covariance for row in matrix), *self.covariance]
        if len(self.mean) != 2 or len(self.covariance) != 2 or {len(row) for row in rows} != {len(KNOTS)}:
            raise ValueError(f"mean and covariance must be for 2 axes and {len(KNOTS)} knots")
        return self


def regress(tilts: Array, torques: Array, noise_variance: float, scale: float) -> tuple[Array, Array]:
    """Condition one of the two functions on samples.

    Args:
        tilts: The function's input, shape (samples,).
        torques: [N m], shape (samples,).
        noise_variance: Of each sample, as if they were independent [N² m²].
        scale: The prior's standard deviation [N m].

    Returns:
        The mean, shape (knots,), and the covariance, shape (knots, knots).
    """
    prior = scale**2 * np.exp(-(((KNOTS[:, None] - KNOTS) / _LENGTH_SCALE) ** 2) / 2)
    interpolation = (1 - np.abs(tilts[:, None] - KNOTS) / (KNOTS[1] - KNOTS[0])).clip(0)
    information = interpolation.T @ interpolation / noise_variance
    covariance = np.linalg.solve(np.eye(len(KNOTS)) + prior @ information, prior)
    return covariance @ interpolation.T @ torques / noise_variance, (covariance + covariance.T) / 2
