"""Looking things up at the nearest of many points."""

import numpy as np

from ukemi_core.types import Array

_FITTED = 40  # A quadratic in space has 10 coefficients.
_RIDGE = np.diag([0, *[1e-7] * 9])
_FIRST, _SECOND = np.triu_indices(4)


class Neighbours:
    """Points of shape (points, dimensions). A scan of tens of thousands is quick, and needs no SciPy on the robot."""

    def __init__(self, points: Array) -> None:
        self.points = points
        self._centre = points.mean(axis=0)
        centred = points - self._centre
        self._columns = np.ascontiguousarray(-2 * centred.T)
        self._squares = (centred**2).sum(axis=1)

    def nearest(self, queries: Array, count: int = 1) -> tuple[Array, Array]:
        """Return the indices of the nearest points in no order, and their distances, each of shape (queries, count)."""
        ranks = (queries - self._centre) @ self._columns + self._squares
        count = min(count, len(self.points))
        found = ranks.argmin(axis=1)[:, None] if count == 1 else ranks.argpartition(count - 1, axis=1)[:, :count]
        return found, np.sqrt(((self.points[found] - queries[:, None]) ** 2).sum(axis=2))

    def blend(self, values: Array, queries: Array, count: int) -> Array:
        """Average values of shape (points, columns) over the nearest points, by inverse distance."""
        found, distances = self.nearest(queries, count)
        weights = 1 / (distances + 1e-12)
        return (weights[:, None] @ values[found])[:, 0] / weights.sum(axis=1, keepdims=True)

    def fit(self, values: Array, query: Array) -> tuple[Array, Array]:
        """Fit a quadratic to the values near one point in space. Weights fade to zero, so the result has no steps.

        Returns:
            The values there, shape (columns,), and their gradient, shape (3, columns).
        """
        (found,), (distances,) = self.nearest(query[None], _FITTED)
        scale = 1.001 * distances.max() + 1e-12
        linear = np.ones((4, len(found)))
        linear[1:] = (self.points[found] - query).T / scale
        terms = linear[_FIRST] * linear[_SECOND]
        weighted = terms * (1 - (distances / scale) ** 2) ** 2
        solved = np.linalg.solve(weighted @ terms.T + _RIDGE, weighted @ values[found])
        return solved[0], solved[1:4] / scale
