"""Costs of paths, as sums of terms that know their own derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.planning.model import Linear, Path

Source = Literal["states", "outputs", "controls"]
Target = Array | float | Callable[[Array], Array]
"""Fixed, or a function from times of shape (rows,) to values of shape (rows, columns)."""


class Term(ABC):
    """A cost for each step, of some adjacent `columns` of a path's states, outputs or controls.

    Where the states hold quaternions, a term cannot read them: give it sensors.
    """

    def __init__(self, source: Source, columns: slice = slice(None)) -> None:
        self.source, self.columns = source, columns

    @abstractmethod
    def value(self, time: Array, rows: Array) -> Array:
        """Return the cost, shape (rows,), given times of that shape and values of shape (rows, columns)."""

    @abstractmethod
    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        """Return the gradient, shape (rows, columns), and the Hessian, which may be one for all rows."""


class Squares(Term):
    """The weighted sum of squared departures from a target. `weights` is one number, or one for each column."""

    def __init__(
        self,
        source: Source,
        weights: Array | Sequence[float] | float,
        target: Target = 0.0,
        columns: slice = slice(None),
    ) -> None:
        super().__init__(source, columns)
        self.weights, self.target = np.asarray(weights, dtype=float), target

    def value(self, time: Array, rows: Array) -> Array:
        away = departure(self.target, time, rows)
        return np.vecdot(self.weights * away, away)

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        doubled = 2 * self.weights
        return doubled * departure(self.target, time, rows), doubled * _identity(rows.shape[1])


class Beyond(Term):
    """The weighted sum of squared excesses over some limits, each of shape (columns,)."""

    def __init__(self, source: Source, weight: float, lowest: Array, highest: Array, columns: slice) -> None:
        super().__init__(source, columns)
        self.weight, self.lowest, self.highest = weight, lowest, highest

    def value(self, time: Array, rows: Array) -> Array:
        return self.weight * (self._excess(rows) ** 2).sum(axis=1)

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        excess = self._excess(rows)
        return 2 * self.weight * excess, 2 * self.weight * (excess != 0)[..., None] * np.eye(rows.shape[1])

    def _excess(self, rows: Array) -> Array:
        return rows - np.minimum(np.maximum(rows, self.lowest), self.highest)


@cache
def _identity(size: int) -> Array:
    return np.eye(size)


def departure(target: Target, time: Array, rows: Array) -> Array:
    """Return values less their target."""
    return rows - (target(time) if callable(target) else target)


class Quadratic(NamedTuple):
    """A cost's derivatives along a path, by changes of state and by controls. No term couples the two."""

    by_state: Array
    """Shape (steps + 1, size)."""
    by_state_twice: Array
    """Shape (steps + 1, size, size). It leaves out the curvature of the outputs, as Gauss and Newton would."""
    by_control: Array
    """Shape (steps, controls)."""
    by_control_twice: Array
    """Shape (steps, controls, controls)."""


@dataclass(frozen=True)
class Cost:
    """The sum of the `running` terms over a path. Given `final` terms, the last state meets those instead."""

    running: Sequence[Term]
    final: Sequence[Term] | None = None

    def along(self, path: Path) -> Array:
        """Return the cost at each time, shape (steps + 1,)."""
        costs = np.zeros(len(path.time))
        for term, rows in self._parts(path):
            costs[rows] += term.value(path.time[rows], getattr(path, term.source)[rows, term.columns])
        return costs

    def expand(self, path: Path, linear: Linear) -> Quadratic:
        """Return the derivatives, given the model's."""
        steps, size, inputs = linear.by_control.shape
        shapes = ((steps + 1, size), (steps + 1, size, size), (steps, inputs), (steps, inputs, inputs))
        result = Quadratic(*map(np.zeros, shapes))
        for term, rows in self._parts(path):
            columns, (first, second) = term.columns, result[2:] if term.source == "controls" else result[:2]
            gradient, hessian = term.expand(path.time[rows], getattr(path, term.source)[rows, columns])
            if term.source == "outputs":
                slopes, columns = linear.outputs_by_state[rows, columns], slice(None)
                gradient, hessian = (gradient[:, None] @ slopes)[:, 0], slopes.swapaxes(1, 2) @ (hessian @ slopes)
            first[rows, columns] += gradient
            second[rows, columns, columns] += hessian
        return result

    def _parts(self, path: Path) -> list[tuple[Term, slice]]:
        steps = len(path.controls)
        parts = [(term, slice(steps + (self.final is None and term.source != "controls"))) for term in self.running]
        return parts + [(term, slice(steps, None)) for term in self.final or ()]
