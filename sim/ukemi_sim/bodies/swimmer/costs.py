"""The cost of section 3.6.1, whose terms read the nose's place."""

from collections.abc import Callable, Mapping

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bodies.swimmer.course import Sight
from ukemi_sim.planning.cost import Cost, Squares, Term

Places = Callable[[Array], Array]
"""From times [s] of shape (rows,) to places [m] of shape (rows, things, dimensions)."""


class LogCosh(Term):
    """log cosh of the distance to one thing: quadratic near it, and linear far away."""

    def __init__(self, dimensions: int, places: Places) -> None:
        super().__init__("states", slice(dimensions))
        self.places = places
        self._identity = np.eye(dimensions)

    def value(self, time: Array, rows: Array) -> Array:
        away = rows - self.places(time)[:, 0]
        distance = np.sqrt(np.vecdot(away, away))
        return np.logaddexp(distance, -distance) - np.log(2)

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        away = rows - self.places(time)[:, 0]
        distance = np.sqrt(np.vecdot(away, away) + 1e-18)[:, None]
        slope = np.tanh(distance)
        way = away / distance
        across = (slope / distance)[:, None]
        return slope * way, across * self._identity + (1 - slope[:, None] ** 2 - across) * way[:, None] * way[..., None]


class Gaussians(Term):
    """A unit Gaussian of some height about each thing. Its Hessian is not convex, which the regularisation meets."""

    def __init__(self, dimensions: int, places: Places, height: float) -> None:
        super().__init__("states", slice(dimensions))
        self.places = places
        self.height = height
        self._identity = np.eye(dimensions)

    def value(self, time: Array, rows: Array) -> Array:
        return self._bells(time, rows)[1].sum(axis=1)

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        away, bells = self._bells(time, rows)
        pushes = bells[..., None] * away
        return -pushes.sum(axis=1), pushes.swapaxes(1, 2) @ away - bells.sum(axis=1)[:, None, None] * self._identity

    def _bells(self, time: Array, rows: Array) -> tuple[Array, Array]:
        away = rows[:, None] - self.places(time)
        return away, self.height * np.exp(-0.5 * np.vecdot(away, away))


def swimming_cost(sight: Sight, now: float, weights: Mapping[str, float]) -> Cost:
    """Return the cost if everything keeps the velocity that it has `now` [s].

    Args:
        sight: The target and the obstacles.
        now: When they were seen.
        weights: `torque_cost`, and `obstacle_cost`, which is the height of a Gaussian.
    """

    def foreseen(things: slice) -> Places:
        places = sight.places[things] - now * sight.velocities[things]
        velocities = sight.velocities[things]
        return lambda time: places + time[:, None, None] * velocities

    count, dimensions = sight.places.shape
    terms = [LogCosh(dimensions, foreseen(slice(1))), Squares("controls", weights["torque_cost"])]
    if count > 1 and weights["obstacle_cost"]:
        terms.append(Gaussians(dimensions, foreseen(slice(1, None)), weights["obstacle_cost"]))
    return Cost(terms)
