"""A policy's parameters as curves over what is wanted, such as the speed of a walk."""

import math
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from ukemi_core.files import Document
from ukemi_core.types import Array

POINTS = {"linear": 2, "cubic": 4}
"""How many control points each kind of curve has."""


def bernstein(share: Array, points: int) -> Array:
    """Evaluate the Bernstein polynomials of degree n = points - 1: C(n, i) * share^i * (1 - share)^(n - i).

    Args:
        share: How far along a Bézier curve, from 0 to 1, of any shape (...).
        points: How many control points the curve has.

    Returns:
        The weight of each control point, shape (..., points).
    """
    share = np.asarray(share)[..., None]
    powers = np.arange(points)
    binomials = [math.comb(points - 1, power) for power in powers]
    return binomials * share**powers * (1 - share) ** powers[::-1]


class Span(NamedTuple):
    """The parameter of a task that says what is wanted, and the values that one policy should cover."""

    parameter: str
    lowest: float
    highest: float


class Range(Document):
    """Bézier curves over one parameter. Past its ends they keep their last values."""

    parameter: str
    lowest: float
    highest: float
    points: dict[str, tuple[float, ...]]
    """The control points of each parameter that depends on it."""

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        if not self.lowest < self.highest:
            raise ValueError("lowest must be less than highest")
        counts = {len(points) for points in self.points.values()}
        if len(counts) != 1 or not counts.issubset(POINTS.values()):
            raise ValueError("points must give two values for every parameter, or four for every one")
        if self.parameter in self.points:
            raise ValueError(f"{self.parameter} cannot depend on itself")
        return self

    @property
    def span(self) -> Span:
        """The parameter, and the values of it that the curves cover."""
        return Span(self.parameter, self.lowest, self.highest)

    @property
    def kind(self) -> str:
        """A key of `POINTS`."""
        count = len(next(iter(self.points.values())))
        return next(kind for kind, points in POINTS.items() if points == count)

    @property
    def places(self) -> tuple[float, ...]:
        """Where a transfer tries it: at both ends, and a cubic in the middle too."""
        if self.kind == "linear":
            return self.lowest, self.highest
        return self.lowest, self.highest, (self.lowest + self.highest) / 2

    def at(self, value: Array | float) -> dict[str, Array]:
        """Evaluate the curves.

        Args:
            value: Of `parameter`, in its own unit and of any shape. It is clipped to the range.

        Returns:
            Each dependent parameter by name, in the shape of `value`.
        """
        share = np.clip((value - self.lowest) / (self.highest - self.lowest), 0.0, 1.0)
        points = np.array(list(self.points.values()))
        values = bernstein(share, points.shape[1]) @ points.T
        values = np.clip(values, points.min(axis=1), points.max(axis=1))  # Rounding must not carry one past a limit.
        return dict(zip(self.points, np.moveaxis(values, -1, 0), strict=True))
