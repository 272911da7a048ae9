"""A library's plans as arrays, to choose among and to follow."""

import math
from collections.abc import Sequence

import numpy as np

from ukemi_control.falling.library import STANCES, Drop, FallPlan, Keyframes, interpolate
from ukemi_core.types import Array

_COVERED = 0.707  # The cosine of 45°.
_SPEED_SCALE = 1.0  # A difference in speed of this much counts as one radian of direction [m/s].
_OTHER_STANCE = 0.15  # And another stance as this many.


class PlanSelector:
    """Chooses among catches or falls, by nearest neighbour.

    Args:
        plans: At least one.
    """

    def __init__(self, plans: Sequence[FallPlan]) -> None:
        self._directions = np.array([plan.direction for plan in plans])
        self._speeds = np.array([plan.speed for plan in plans])
        self._stances = np.array([STANCES.index(plan.stance) for plan in plans])

    def choose(self, velocity: Array, stance: Array) -> Array:
        """Find the plan that was made for the nearest direction, speed and stance.

        Args:
            velocity: Of the centre of mass, forwards and to the left [m/s], shape (batch, 2).
            stance: Indices into `STANCES`, shape (batch,).

        Returns:
            Indices into the plans, shape (batch,).
        """
        forward = velocity[:, :1]
        left = velocity[:, 1:]
        direction_error = (np.arctan2(left, forward) - self._directions + np.pi) % math.tau - np.pi
        speed_error = np.hypot(left, forward) - self._speeds
        stance_penalty = np.where(stance[:, None] == self._stances, 0.0, _OTHER_STANCE**2)
        square_distance = direction_error**2 + (speed_error / _SPEED_SCALE) ** 2 + stance_penalty
        return square_distance.argmin(axis=1)

    def covers(self, velocity: Array) -> Array:
        """Tell whether some plan was made for a direction within 45° of each velocity, which is as for `choose`."""
        direction = np.arctan2(velocity[:, 1:], velocity[:, :1])
        return (np.cos(direction - self._directions) > _COVERED).any(axis=1)


def choose_drop(drops: Sequence[Drop], down_in_torso: Array) -> Array:
    """Find the drop that was made for landing on the nearest side.

    Args:
        drops: At least one.
        down_in_torso: Where the floor is expected at the landing, shape (batch, 3).

    Returns:
        Indices into the drops, shape (batch,).
    """
    planned_directions = np.array([drop.down_in_torso for drop in drops])
    return (down_in_torso @ planned_directions.T).argmax(axis=1)


class KeyframeTables:
    """The keyframes of some plans, padded to one length so that each robot of a batch can follow another.

    Args:
        plans: At least one.
    """

    def __init__(self, plans: Sequence[Keyframes]) -> None:
        self.ends = np.array([plan.times[-1] for plan in plans])
        """When each plan ends [s], shape (plans,)."""
        most_keyframes = max(len(plan.times) for plan in plans)
        times = []
        tables = []
        for plan in plans:
            # A keyframe at time zero comes first, for `follow` to fill in. The last is repeated once a second.
            missing = most_keyframes - len(plan.times)
            extra_times = plan.times[-1] + np.arange(missing) + 1
            times.append([0, *plan.times, *extra_times])
            tables.append(np.pad(plan.table(), [(1, missing), (0, 0), (0, 0)], mode="edge"))
        self._times = np.array(times)
        self._tables = np.array(tables)

    def follow(self, plan: Array, origin: Array, elapsed: Array) -> Array:
        """Interpolate each robot's plan.

        Args:
            plan: Indices into the plans, shape (batch,).
            origin: The goals that were in force when each began [rad], shape (batch, joints).
            elapsed: Since then [s], shape (batch,).

        Returns:
            The goals [rad] and the shares of the torque limits, shape (batch, 2, joints).
        """
        tables = self._tables[plan]
        tables[:, 0, 0] = origin
        return interpolate(self._times[plan], tables, elapsed)
