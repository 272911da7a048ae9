"""Plans as the robot gets them, and the timeline into which it splices them."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_core.errors import InputError
from ukemi_core.files import Document
from ukemi_core.robot import Robot
from ukemi_core.types import Array

MAX_TICKS = 6000
"""In one plan."""

_KEPT = 0.6  # Of the past, for a camera's late frames [s].
_LARGEST = 1e4  # No entry of a sound plan comes near this.

Rows = list[list[float]]


class Stretch(Document):
    """A plan for some ticks. What is *tracked* is a rig's marker [m], and otherwise the joints [rad]."""

    start: float = Field(ge=0)
    """The time of the first tick, since the run began [s]."""
    rate: float = Field(gt=0)
    """[Hz]"""
    goals: Rows = Field(min_length=2, max_length=MAX_TICKS)
    """For each tick [rad]."""
    expected: Rows = Field(max_length=MAX_TICKS)
    """Where what is tracked should be at each tick."""
    tensions: Rows = Field(default=[], max_length=MAX_TICKS)
    """What a rig's tendons should carry at each tick [N]."""
    gains: list[Rows] = Field(min_length=1, max_length=MAX_TICKS)
    """Matrices at evenly spaced ticks. Each gives a tick's change of the robot's own correction to the goals, from
    that correction and from what is tracked less what was expected: shape (joints, joints + tracked)."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        try:
            goals, expected, tensions, gains = map(np.array, (self.goals, self.expected, self.tensions, self.gains))
        except ValueError:
            raise ValueError("its rows are not equally long") from None
        width = goals.shape[1]
        if len(expected) != len(goals) or tensions.shape not in ((0,), goals.shape):
            raise ValueError("expected, and tensions if there are any, need one row for each of goals")
        if gains.shape[1:] != (width, width + expected.shape[1]):
            raise ValueError("each of gains needs a row for each joint, and a column for each joint and tracked value")
        if max(np.abs(part).max(initial=0) for part in (goals, expected, tensions, gains)) > _LARGEST:
            raise ValueError(f"it holds a number beyond {_LARGEST:g}")
        return self

    def check_fits(self, robot: Robot) -> None:
        """Refuse a plan that was made for another robot."""
        wanted = len(robot.joints), tracked_count(robot), bool(robot.tendons), robot.rate
        if (len(self.goals[0]), len(self.expected[0]), bool(self.tensions), self.rate) != wanted:
            raise InputError(f"The plan is not one for the joints, sensors and rate of {robot.name}. Plan it again.")


def tracked_count(robot: Robot) -> int:
    """Return how many values a plan tracks."""
    return 3 * len(robot.marker_names) if robot.tendons else len(robot.joints)


class _Ticks(NamedTuple):
    time: Array
    goals: Array
    expected: Array
    tensions: Array
    gains: Array


class Timeline:
    """The plans in force. Each takes over from its own start; between ticks, values lie on a line."""

    def __init__(self, first: Stretch) -> None:
        self._ticks = _ticks_of(first)

    @property
    def end(self) -> float:
        """The last time that is planned [s]. Afterwards the last values hold."""
        return float(self._ticks.time[-1])

    def adopt(self, stretch: Stretch) -> None:
        """Splice in a later plan."""
        time = self._ticks.time
        kept = (time >= stretch.start - _KEPT) & (time < stretch.start - 0.5 / stretch.rate)
        pairs = zip(self._ticks, _ticks_of(stretch), strict=True)
        self._ticks = _Ticks(*(np.concatenate([old[kept], new]) for old, new in pairs))

    def goals(self, time: Array | float) -> Array:
        """Return the goals [rad], shape (*time.shape, joints)."""
        return self._between(self._ticks.goals, time)

    def expected(self, time: Array | float) -> Array:
        """Return what is tracked, shape (*time.shape, tracked)."""
        return self._between(self._ticks.expected, time)

    def tensions(self, time: float) -> Array:
        """Return a rig's tensions [N], shape (tendons,)."""
        return self._between(self._ticks.tensions, time)

    def gains(self, time: float) -> Array:
        """Return a matrix of `Stretch.gains`."""
        return self._ticks.gains[min(int(self._ticks.time.searchsorted(time)), len(self._ticks.time) - 1)]

    def _between(self, rows: Array, time: Array | float) -> Array:
        return between(self._ticks.time, rows, time)


def between(times: Array, rows: Array, time: Array | float) -> Array:
    """Interpolate two or more rows, shape (times, columns), and hold their ends. The result gains their last axis."""
    after = np.minimum(np.maximum(times.searchsorted(time), 1), len(times) - 1)
    share = np.minimum(np.maximum((time - times[after - 1]) / (times[after] - times[after - 1]), 0.0), 1.0)
    return rows[after - 1] + share[..., None] * (rows[after] - rows[after - 1])


def _ticks_of(stretch: Stretch) -> _Ticks:
    count = len(stretch.goals)
    nearest = np.rint(np.linspace(0, len(stretch.gains) - 1, count)).astype(int)
    rows = (np.array(part).reshape(count, -1) for part in (stretch.goals, stretch.expected, stretch.tensions))
    return _Ticks(stretch.start + np.arange(count) / stretch.rate, *rows, np.array(stretch.gains)[nearest])  # type: ignore[call-arg]
