"""Paths for a marker to follow."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_control.spline import MAX_DURATION, Spline
from ukemi_core.files import Document, PathLike, validate
from ukemi_core.tables import LENGTH, TIME, read_table
from ukemi_core.types import Array

MAX_POINTS = 200_000
MAX_SPEED = 0.5
"""[m/s]"""

_CIRCLE_STEP = 0.05  # s
_EASING = 0.15  # Of a circle's period.


class PathFile(Document):
    """Times [s] and positions in the base frame [m]. The marker rests at the first until its time, and at the last."""

    times: list[float] = Field(min_length=1, max_length=MAX_POINTS)
    positions: list[tuple[float, float, float]]

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if len(self.positions) != len(self.times):
            raise ValueError("there must be one position for each time")
        if self.times[0] < 0 or self.times[-1] > MAX_DURATION:
            raise ValueError(f"times must lie from 0 to {MAX_DURATION:g} s")
        steps = np.diff(self.times)
        if (steps <= 0).any():
            raise ValueError(f"times must increase, and do not after {self.times[(steps <= 0).argmax()]:g} s")
        speeds = np.linalg.norm(np.diff(np.clip(self.positions, -1e6, 1e6), axis=0), axis=1) / steps
        if speeds.max(initial=0) > MAX_SPEED:
            raise ValueError(
                f"after {self.times[speeds.argmax()]:g} s the path moves at {speeds.max():.3g} m/s, and the limit is "
                f"{MAX_SPEED:g}. Check its units"
            )
        return self

    @classmethod
    def of(cls, times: Array, position_in_base: Array, source: PathLike = "The path") -> Self:
        """Make a path of arrays of shapes (points,) and (points, 3)."""
        return validate(cls, {"times": np.asarray(times).tolist(), "positions": position_in_base.tolist()}, source)

    def spline(self) -> Spline:
        """Return the curve through the points."""
        return Spline(np.array(self.times), np.array(self.positions))

    def samples(self) -> Array:
        """Return the points, and enough between them to tell where the curve goes [m], shape (samples, 3)."""
        places = np.linspace(0, len(self.times) - 1, max(1, 2000 // len(self.times)) * (len(self.times) - 1) + 1)
        return self.spline().at(np.interp(places, np.arange(len(self.times)), self.times))[0]


def circle(centre_in_base: Array, normal_in_base: Array, radius: float, period: float, laps: float = 2.0) -> PathFile:
    """Return a circle [m, s], anticlockwise about its normal, which gathers speed at first and loses it at the end."""
    normal = np.asarray(normal_in_base) / np.linalg.norm(normal_in_base)
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first /= np.linalg.norm(first)
    easing = _EASING * period
    end = laps * period + easing
    times = np.linspace(0, end, math.ceil(end / min(_CIRCLE_STEP, period / 80)) + 1)

    def gathered(time: Array) -> Array:
        share = np.clip(time / easing, 0, 1)
        return easing * (share**3 - share**4 / 2) + np.maximum(time - easing, 0)

    angle = math.tau / period * (gathered(times) - gathered(times - laps * period))[:, None]
    positions = centre_in_base + radius * (np.cos(angle) * first + np.sin(angle) * np.cross(normal, first))
    return PathFile.of(times.round(6), positions.round(7))


def read_path(path: PathLike) -> PathFile:
    """Read a CSV file with the columns time, x, y and z. Its first row is at time zero."""
    table = read_table(path, {"time": TIME, "x": LENGTH, "y": LENGTH, "z": LENGTH}, MAX_POINTS)
    return PathFile.of(table[:, 0] - table[0, 0], table[:, 1:], path)
