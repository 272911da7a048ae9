"""A library's plans as arrays, to choose among and to follow."""

import math
from collections.abc import Sequence

import numpy as np

from ukemi_control.falling.library import STANCES, Drop, Keyframes, Plan, interpolate
from ukemi_core.types import Array

_COVERED = 0.707
_SPEED_SCALE = 1.0  # A difference in speed of this much counts as one radian of direction [m/s].
_OTHER_STANCE = 0.15  # And another stance as this many.


class Shelf:
    """Chooses among catches or falls."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self._directions, self._speeds = np.array([(plan.direction, plan.speed) for plan in plans]).T
        self._stances = np.array([STANCES.index(plan.stance) for plan in plans])

    def choose(self, velocity: Array, stance: Array) -> Array:
        """Return the index of the plan made for the nearest situation, given those fields of a `Sway`."""
        turn = (np.arctan2(velocity[:, 1:], velocity[:, :1]) - self._directions + np.pi) % math.tau - np.pi
        faster = np.hypot(velocity[:, 1:], velocity[:, :1]) - self._speeds
        return (turn**2 + (faster / _SPEED_SCALE) ** 2 + (stance[:, None] != self._stances) * _OTHER_STANCE**2).argmin(
            1
        )

    def covers(self, velocity: Array) -> Array:
        """Tell whether some plan was made for a direction within 45° of each velocity, shape (batch, 2)."""
        return (np.cos(np.arctan2(velocity[:, 1:], velocity[:, :1]) - self._directions) > _COVERED).any(axis=1)


def choose_drop(drops: Sequence[Drop], down_in_torso: Array) -> Array:
    """Return the index of the drop made for the nearest side, given shape (batch, 3)."""
    return (down_in_torso @ np.array([drop.down_in_torso for drop in drops]).T).argmax(axis=1)


class Tables:
    """Follows any of some plans."""

    def __init__(self, plans: Sequence[Keyframes]) -> None:
        self.ends = np.array([plan.times[-1] for plan in plans])
        """When each plan ends [s], shape (plans,)."""
        most = max(len(plan.times) for plan in plans)
        self._times = np.array(
            [[0, *plan.times, *plan.times[-1] + np.arange(most - len(plan.times)) + 1] for plan in plans]
        )
        padded = [np.pad(plan.table(), [(1, most - len(plan.times)), (0, 0), (0, 0)], mode="edge") for plan in plans]
        self._tables = np.array(padded)

    def follow(self, plan: Array, origin: Array, elapsed: Array) -> Array:
        """Return goals and efforts, shape (batch, 2, joints), some seconds after plans began from goals `origin`."""
        tables = self._tables[plan]
        tables[:, 0, 0] = origin
        return interpolate(self._times[plan], tables, elapsed)
