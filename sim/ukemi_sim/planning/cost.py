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
    """One part of a cost: a function of some adjacent columns of a path's states, outputs or controls.

    A subclass writes `value` and `expand`. A term cannot read states that hold quaternions, so give such a model
    sensors, and read its outputs.

    Args:
        source: Which array of a `Path` it reads: `states`, `outputs` or `controls`.
        columns: Which columns of that array; by default all.
    """

    def __init__(self, source: Source, columns: slice = slice(None)) -> None:
        self.source = source
        self.columns = columns

    @abstractmethod
    def value(self, time: Array, rows: Array) -> Array:
        """Compute the cost at each of some times.

        Args:
            time: The times [s], shape (rows,).
            rows: The term's columns at those times, shape (rows, columns).

        Returns:
            The costs, shape (rows,).
        """

    @abstractmethod
    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        """Compute the cost's derivatives by the term's columns, at each of some times.

        Args:
            time: The times [s], shape (rows,).
            rows: The term's columns at those times, shape (rows, columns).

        Returns:
            The gradients, shape (rows, columns), and the Hessians, shape (rows, columns, columns). A Hessian that is
            the same for all rows may have shape (columns, columns).
        """


class Squares(Term):
    """The weighted sum of squared errors from a target: Σ weight (x - target)².

    Args:
        source: Which array of a `Path` it reads: `states`, `outputs` or `controls`.
        weights: One number, or one for each column.
        target: A number, an array that broadcasts to (rows, columns), or a function from times [s] of shape (rows,) to
            such an array.
        columns: Which columns of the source; by default all.
    """

    def __init__(
        self,
        source: Source,
        weights: Array | Sequence[float] | float,
        target: Target = 0.0,
        columns: slice = slice(None),
    ) -> None:
        super().__init__(source, columns)
        self.weights = np.asarray(weights, dtype=float)
        self.target = target

    def value(self, time: Array, rows: Array) -> Array:
        """Compute the weighted squared error at each of some times.

        Args:
            time: The times [s], shape (rows,).
            rows: The term's columns at those times, shape (rows, columns).

        Returns:
            The costs, shape (rows,).
        """
        error = departure(self.target, time, rows)
        return np.vecdot(self.weights * error, error)

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        """Compute the derivatives of the weighted squared error by the term's columns.

        Args:
            time: The times [s], shape (rows,).
            rows: The term's columns at those times, shape (rows, columns).

        Returns:
            The gradients, shape (rows, columns), and one diagonal Hessian for all rows, shape (columns, columns).
        """
        curvature = 2 * self.weights
        gradient = curvature * departure(self.target, time, rows)
        hessian = curvature * _identity(rows.shape[1])
        return gradient, hessian


class Beyond(Term):
    """A soft limit: the weighted sum of the squared distances by which columns lie outside their limits.

    Args:
        source: Which array of a `Path` it reads: `states`, `outputs` or `controls`.
        weight: The cost of a squared excess of 1.
        lowest: The lower limits, shape (columns,).
        highest: The upper limits, shape (columns,).
        columns: Which columns of the source.
    """

    def __init__(self, source: Source, weight: float, lowest: Array, highest: Array, columns: slice) -> None:
        super().__init__(source, columns)
        self.weight = weight
        self.lowest = lowest
        self.highest = highest

    def value(self, time: Array, rows: Array) -> Array:
        """Compute the weighted squared excess over the limits at each of some times.

        Args:
            time: The times [s], shape (rows,).
            rows: The term's columns at those times, shape (rows, columns).

        Returns:
            The costs, shape (rows,). They are zero within the limits.
        """
        return self.weight * (self._excess(rows) ** 2).sum(axis=1)

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        """Compute the derivatives of the weighted squared excess by the term's columns.

        Args:
            time: The times [s], shape (rows,).
            rows: The term's columns at those times, shape (rows, columns).

        Returns:
            The gradients, shape (rows, columns), and the Hessians, shape (rows, columns, columns). Both are zero within
            the limits.
        """
        excess = self._excess(rows)
        outside = excess != 0
        gradient = 2 * self.weight * excess
        hessian = 2 * self.weight * outside[..., None] * np.eye(rows.shape[1])
        return gradient, hessian

    def _excess(self, rows: Array) -> Array:
        return rows - np.minimum(np.maximum(rows, self.lowest), self.highest)


@cache
def _identity(size: int) -> Array:
    return np.eye(size)


def departure(target: Target, time: Array, rows: Array) -> Array:
    """Subtract a target from some values.

    Args:
        target: A fixed target, or a function of time.
        time: The times [s], shape (rows,).
        rows: The values at those times, shape (rows, columns).

    Returns:
        The errors, shape (rows, columns).
    """
    return rows - (target(time) if callable(target) else target)


class Quadratic(NamedTuple):
    """A cost's derivatives along a path, by changes of state and by controls. No term couples the two."""

    by_state: Array
    """The gradient by a change of state, shape (steps + 1, size)."""
    by_state_twice: Array
    """Its Gauss-Newton Hessian, without the outputs' curvature, shape (steps + 1, size, size)."""
    by_control: Array
    """The gradient by the controls, shape (steps, controls)."""
    by_control_twice: Array
    """Their Hessian, shape (steps, controls, controls)."""


@dataclass(frozen=True)
class Cost:
    """The cost of a path: a sum of terms over its steps."""

    running: Sequence[Term]
    """The terms that count at every step."""
    final: Sequence[Term] | None = None
    """The terms that count for the last state, in place of the running ones. With None, those count there too."""

    def along(self, path: Path) -> Array:
        """Compute the cost at each time of a path.

        Args:
            path: The path.

        Returns:
            The costs, shape (steps + 1,). Their sum is the path's cost.
        """
        costs = np.zeros(len(path.time))
        for term, rows in self._parts(path):
            values = getattr(path, term.source)[rows, term.columns]
            costs[rows] += term.value(path.time[rows], values)
        return costs

    def expand(self, path: Path, linear: Linear) -> Quadratic:
        """Compute the cost's first and second derivatives along a path.

        Args:
            path: The path.
            linear: The model's derivatives along it, which carry those of terms on outputs back to the state.

        Returns:
            The gradients and Hessians at each step, by the state and by the controls.
        """
        steps, size, inputs = linear.by_control.shape
        result = Quadratic(
            by_state=np.zeros((steps + 1, size)),
            by_state_twice=np.zeros((steps + 1, size, size)),
            by_control=np.zeros((steps, inputs)),
            by_control_twice=np.zeros((steps, inputs, inputs)),
        )
        for term, rows in self._parts(path):
            columns = term.columns
            values = getattr(path, term.source)[rows, columns]
            gradient, hessian = term.expand(path.time[rows], values)
            if term.source == "outputs":
                jacobian = linear.outputs_by_state[rows, columns]
                gradient = (gradient[:, None] @ jacobian)[:, 0]
                hessian = jacobian.swapaxes(1, 2) @ (hessian @ jacobian)
                columns = slice(None)
            if term.source == "controls":
                result.by_control[rows, columns] += gradient
                result.by_control_twice[rows, columns, columns] += hessian
            else:
                result.by_state[rows, columns] += gradient
                result.by_state_twice[rows, columns, columns] += hessian
        return result

    def _parts(self, path: Path) -> list[tuple[Term, slice]]:
        """Return each term with the rows of the path that it counts for."""
        steps = len(path.controls)
        parts = []
        for term in self.running:
            counts_at_end = self.final is None and term.source != "controls"
            parts.append((term, slice(steps + 1 if counts_at_end else steps)))
        return parts + [(term, slice(steps, None)) for term in self.final or ()]
