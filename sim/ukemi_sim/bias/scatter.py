"""How far a robot's angles scatter about its corrected simulation, for reasons that the bias does not explain."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field
from scipy.ndimage import uniform_filter1d

from ukemi_core.files import Document
from ukemi_core.trial import Trial
from ukemi_core.types import Array

COVERAGE = 0.9
"""The share of the measured angles that a band should hold."""

_SMOOTHING = 0.3  # s
_FLOOR_ANGLES = np.radians(
    [0.25, 0.5, 1, 2, 4, 8, 16, 32]
)  # Tried for the deflection that counts as much as the floor.


class Scatter(Document):
    """Nine of ten angles lie within `floor + share * deflection` of the simulation.

    The deflection is the distance between a joint's simulated angle and its goal. Whatever torque the model misses, a
    soft or hard-working servo shows more of it.
    """

    floor: float = Field(ge=0)
    """[rad]"""
    share: float = Field(ge=0)

    @classmethod
    def of(cls, logs: Sequence[Trial], simulated: Sequence[Array]) -> Self:
        """Fit it by quantile regression, given each log's simulated angles [rad], shape (ticks, joints)."""
        errors = []
        deflections = []
        for log, angles in zip(logs, simulated, strict=True):
            errors.append(np.abs(angles - log.position)[:, log.counted].ravel())
            deflections.append(_deflection(log, angles)[:, log.counted].ravel())
        error = np.concatenate(errors)
        deflection = np.concatenate(deflections)

        losses = {}
        for angle in _FLOOR_ANGLES:
            share = float(np.quantile(error / (angle + deflection), COVERAGE))
            excess = error - share * (angle + deflection)
            losses[angle * share, share] = np.maximum(COVERAGE * excess, (COVERAGE - 1) * excess).sum()
        floor, share = min(losses, key=losses.__getitem__)
        return cls(floor=floor, share=share)

    def half_width(self, log: Trial, simulated: Array) -> Array:
        """Return how far to either side of some simulated angles the scatter reaches [rad], shape (ticks, joints)."""
        return self.floor + self.share * _deflection(log, simulated)


def _deflection(log: Trial, simulated: Array) -> Array:
    ticks = max(1, round(_SMOOTHING * len(log.time) / max(log.duration, _SMOOTHING)))
    return uniform_filter1d(np.abs(simulated - log.goal), ticks, axis=0).clip(0)
