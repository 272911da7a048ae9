"""Paths for a marker to follow."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_control.representations.spline import MAX_DURATION, Spline
from ukemi_core.files import Document, PathLike, validate
from ukemi_core.tables import LENGTH, TIME, read_table
from ukemi_core.types import Array

MAX_POINTS = 200_000
MAX_SPEED = 0.5
"""[m/s]"""

_CIRCLE_STEP = 0.05  # s
_EASING = 0.15  # Of a circle's period.


class PathFile(Document):
    """A path for a marker. The marker rests at the first point until its time, and at the last after it."""

    times: list[float] = Field(min_length=1, max_length=MAX_POINTS)
    """When the marker is at each point [s]. They rise, from 0 or later."""
    positions: list[tuple[float, float, float]]
    """The points in the base frame [m], one for each time."""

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
        """Make a path from arrays.

        Args:
            times: When the marker is at each point [s], shape (points,).
            position_in_base: The points in the base frame [m], shape (points, 3).
            source: What an error message calls the path, such as the file that it came from.

        Returns:
            The path.

        Raises:
            InputError: The shapes do not match, the times do not rise or are out of range, or the path is faster than
                `MAX_SPEED`.
        """
        content = {"times": np.asarray(times).tolist(), "positions": position_in_base.tolist()}
        return validate(cls, content, source)

    def spline(self) -> Spline:
        """Return the smooth curve through the points, which gives position in the base frame [m] by time [s]."""
        return Spline(np.array(self.times), np.array(self.positions))

    def samples(self) -> Array:
        """Sample the curve densely enough to tell where it goes.

        Returns:
            The path's points, and others evenly between them, in the base frame [m], shape (samples, 3).
        """
        points = len(self.times)
        per_interval = max(1, 2000 // points)
        indices = np.linspace(0, points - 1, per_interval * (points - 1) + 1)
        times = np.interp(indices, np.arange(points), self.times)
        return self.spline().at(times)[0]


def circle(centre_in_base: Array, normal_in_base: Array, radius: float, period: float, laps: float = 2.0) -> PathFile:
    """Make a circular path that starts from rest and comes to rest.

    Args:
        centre_in_base: The centre in the base frame [m], shape (3,).
        normal_in_base: The axis about which it runs anticlockwise, of any length but zero, shape (3,).
        radius: The radius [m].
        period: The time for one lap at full speed [s].
        laps: How many laps, which need not be a whole number.

    Returns:
        The path. Speeding up and slowing down add 15 % of a period to its duration.

    Raises:
        InputError: The path would be faster than `MAX_SPEED`, or too long.
    """
    normal = np.asarray(normal_in_base) / np.linalg.norm(normal_in_base)
    first_axis = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    first_axis /= np.linalg.norm(first_axis)
    second_axis = np.cross(normal, first_axis)
    easing = _EASING * period
    end = laps * period + easing
    timestep = min(_CIRCLE_STEP, period / 80)
    times = np.linspace(0, end, math.ceil(end / timestep) + 1)

    def eased(time: Array) -> Array:
        """Integrate a speed that rises smoothly from 0 to 1 during the easing."""
        share = np.clip(time / easing, 0, 1)
        return easing * (share**3 - share**4 / 2) + np.maximum(time - easing, 0)

    angle = math.tau / period * (eased(times) - eased(times - laps * period))[:, None]
    positions = centre_in_base + radius * (np.cos(angle) * first_axis + np.sin(angle) * second_axis)
    return PathFile.of(times.round(6), positions.round(7))


def read_path(path: PathLike) -> PathFile:
    """Read a path from a CSV file.

    Args:
        path: The file, with the columns `time`, `x`, `y` and `z` in the base frame. They are in seconds and metres
            unless their headings name other units.

    Returns:
        The path, shifted in time so that its first row is at zero.

    Raises:
        InputError: The file cannot be read or lacks a column, or its rows are no valid path; see `PathFile.of`.
    """
    table = read_table(path, {"time": TIME, "x": LENGTH, "y": LENGTH, "z": LENGTH}, MAX_POINTS)
    times = table[:, 0] - table[0, 0]
    return PathFile.of(times, table[:, 1:], path)
