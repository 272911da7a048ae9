"""From what an IMU's two sensors read to the torso's axes."""

import itertools
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import AfterValidator

from ukemi_core.types import Array

Axis = Literal["x", "y", "z", "-x", "-y", "-z"]


def _each_once(axes: tuple[Axis, Axis, Axis]) -> tuple[Axis, Axis, Axis]:
    if {axis[-1] for axis in axes} != set("xyz"):
        raise ValueError("name each of x, y and z once")
    return axes


Axes = Annotated[tuple[Axis, Axis, Axis], AfterValidator(_each_once)]
"""Which of a sensor's readings point forwards, left and up. `("y", "-x", "z")` says that its y points forwards."""

ALIGNED: Axes = ("x", "y", "z")


def axes_matrix(axes: Axes) -> Array:
    """Return the matrix, shape (3, 3), that turns a sensor's readings into forwards, left and up."""
    matrix = np.zeros((3, 3))
    for row, axis in enumerate(axes):
        matrix[row, "xyz".index(axis[-1])] = -1.0 if axis.startswith("-") else 1.0
    return matrix


def all_axes() -> list[Axes]:
    """Return the 48 ways in which three readings can lie along three directions, mirror images included."""
    ways = itertools.product(itertools.permutations("xyz"), itertools.product(("", "-"), repeat=3))
    return [cast(Axes, tuple(map(str.__add__, signs, names))) for names, signs in ways]


def nearest_axes(matrix: Array) -> Axes:
    """Return the axes whose matrix is most like one of shape (3, 3)."""
    return max(all_axes(), key=lambda axes: float((axes_matrix(axes) * matrix).sum()))
