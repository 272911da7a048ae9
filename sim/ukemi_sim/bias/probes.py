"""Measuring how the replay error changes with the coordinates, by finite differences in random directions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bias.residuals import Residuals

_REMEMBERED = 0.4  # The share that the last slopes keep in the next.


class Differences(NamedTuple):
    """What probing found about a point."""

    directions: Array
    """Shape (directions, coordinates), with as many directions as coordinates."""
    changes: Array
    """Of the residuals along each, shape (directions, residuals)."""
    mean_square: Array
    """Of each residual over all the probes, shape (residuals,)."""


Probe = Callable[[Residuals, Array, Array, np.random.Generator], Differences]
"""Takes the residuals, a whitened point, the axes of an ellipsoid about it as columns, and a source of randomness."""


def central_differences(residuals: Residuals, point: Array, axes: Array, random: np.random.Generator) -> Differences:
    """A `Probe` with two opposite replays for each coordinate."""
    rotation, _ = np.linalg.qr(random.standard_normal(axes.shape))
    directions = (axes @ rotation).T
    probes = np.concatenate([point + directions, point - directions])
    ahead, behind = np.split(residuals(probes), 2)
    return Differences(directions, (ahead - behind) / 2, (ahead**2 + behind**2).mean(axis=0) / 2)


class SimplexDifferences:
    """A `Probe` with one replay more than there are coordinates, at the corners of a regular simplex about the point.

    That halves the replays, and makes the slopes noisier. A wider simplex and the last call's slopes make up for it.

    Args:
        width: The simplex's radius over the ellipsoid's.
    """

    def __init__(self, width: float) -> None:
        self._width = width
        self._last_slopes: dict[int, Array] = {}

    def __call__(self, residuals: Residuals, point: Array, axes: Array, random: np.random.Generator) -> Differences:
        count = len(point)
        # Orthonormal columns that each sum to zero have a regular simplex's corners as their rows.
        basis, _ = np.linalg.qr(np.column_stack([np.ones(count + 1), random.standard_normal((count + 1, count))]))
        corners = basis[:, 1:]
        reach = self._width * axes.T
        probed = residuals(point + corners @ reach)
        slopes = np.linalg.solve(reach, corners.T @ probed)
        for slope, coordinate in zip(slopes, residuals.free.tolist(), strict=True):
            if coordinate in self._last_slopes:
                slope += _REMEMBERED * (self._last_slopes[coordinate] - slope)
            self._last_slopes[coordinate] = slope
        return Differences(np.eye(count), slopes, (probed**2).mean(axis=0))
