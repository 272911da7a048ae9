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
    """Return the weights of a Bézier curve's control points at shares of its length, shape (..., points)."""
    share, index = np.asarray(share)[..., None], np.arange(points)
    return [math.comb(points - 1, one) for one in index] * share**index * (1 - share) ** index[::-1]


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
        if [*{len(points) for points in self.points.values()}] not in [[count] for count in POINTS.values()]:
            raise ValueError("points must give two values for every parameter, or four for every one")
        if self.parameter in self.points:
            raise ValueError(f"{self.parameter} cannot depend on itself")
        return self

    @property
    def span(self) -> Span:
        """What it covers."""
        return Span(self.parameter, self.lowest, self.highest)

    @property
    def kind(self) -> str:
        """A key of `POINTS`."""
        count = len(next(iter(self.points.values())))
        return next(kind for kind, points in POINTS.items() if points == count)

    @property
    def places(self) -> tuple[float, ...]:
        """Where a transfer tries it: at both ends, and a cubic in the middle too."""
        return (self.lowest, self.highest, (self.lowest + self.highest) / 2)[: 2 if self.kind == "linear" else 3]

    def at(self, value: Array | float) -> dict[str, Array]:
        """Return the dependent parameters, each in the shape of `value`."""
        share = np.clip((value - self.lowest) / (self.highest - self.lowest), 0.0, 1.0)
        points = np.array(list(self.points.values()))
        values = np.clip(bernstein(share, points.shape[1]) @ points.T, points.min(axis=1), points.max(axis=1))
        return dict(zip(self.points, np.moveaxis(values, -1, 0), strict=True))
