"""The fall guard: it stands between a controller and the limits, and takes over when the robot topples."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ukemi_control.falling.balance import Balance, Sway
from ukemi_control.falling.library import STANCES, Library, Plan, interpolate
from ukemi_control.safety import has_fallen
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

WATCHING, CATCHING, FALLING = range(3)

HANDBACK_TIME = 0.5
"""From the last pose of a catch to the controller's goals [s]."""
LONGEST_SINKING = 1.0
"""How long a relaxed robot's motors go on braking it, if it does not lie still [s]."""

_LOOK_AHEAD = 0.06  # A margin that will be a fall's so soon is past catching, and trying would spoil the fall [s].
_COVERED = 0.707
_STILL = 0.3  # rad/s
_SPEED_SCALE = 1.0  # A difference in speed of this much counts as one radian of direction [m/s].
_OTHER_STANCE = 0.15  # And another stance as this many.


def is_still(observation: Observation) -> bool:
    """Tell whether neither the torso nor a joint moves."""
    rates = observation.velocity, observation.angular_velocity_in_torso
    return all(np.abs(rate).max() < _STILL for rate in rates if rate is not None)


class Shelf:
    """Plans as arrays, to choose among and to follow."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self._directions, self._speeds = np.array([(plan.direction, plan.speed) for plan in plans]).T
        self._stances = np.array([STANCES.index(plan.stance) for plan in plans])
        self.ends = np.array([plan.times[-1] for plan in plans])
        """When each plan ends [s], shape (plans,)."""
        most = max(len(plan.times) for plan in plans)
        self._times = np.array(
            [[0, *plan.times, *plan.times[-1] + np.arange(most - len(plan.times)) + 1] for plan in plans]
        )
        padded = [np.pad(plan.table(), [(1, most - len(plan.times)), (0, 0), (0, 0)], mode="edge") for plan in plans]
        self._tables = np.array(padded)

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

    def follow(self, plan: Array, origin: Array, elapsed: Array) -> Array:
        """Return goals and efforts, shape (batch, 2, joints), some seconds after plans began from goals `origin`."""
        tables = self._tables[plan]
        tables[:, 0, 0] = origin
        return interpolate(self._times[plan], tables, elapsed)


class Guard:
    """Watches a batch of robots. A *catch* tries to stay up, and hands back to the controller; a *fall* never does.

    Args:
        robot: The description.
        library: From `read_library`.
        batch: How many robots.
    """

    def __init__(self, robot: Robot, library: Library, batch: int = 1) -> None:
        self.library, self.plans = library, (*library.catches, *library.falls)
        self.phase = np.full(batch, WATCHING)
        self.plan = np.zeros(batch, dtype=int)
        """The index in `plans` of the one that was last begun."""
        self.began = np.zeros(batch, dtype=bool)
        """Whether that was in this tick."""
        self.sway: Sway | None = None
        self._balance, self._period = Balance(robot, library.skeleton), 1 / robot.rate
        self._shelf, self._falls = Shelf(self.plans), Shelf(library.falls)
        self._catches = Shelf(library.catches) if library.catches else None
        self._since, self._origin = np.zeros(batch), np.zeros((batch, len(robot.joints)))
        self._time = 0.0

    @property
    def relaxed(self) -> Array:
        """Whether each robot has come to the end of a fall's plan."""
        return (self.phase == FALLING) & (self._since >= self._shelf.ends[self.plan])

    def details(self) -> dict[str, Any]:
        """Return what the first robot's last plan was chosen by, for its event."""
        assert self.sway is not None
        ahead, left = self.sway.velocity[0].tolist()
        seen = {"direction": math.atan2(left, ahead), "speed": math.hypot(ahead, left)}
        return {key: round(value, 3) for key, value in seen.items()} | {
            "stance": STANCES[self.sway.stance[0]],
            "plan": int(self.plan[0]),
        }

    def reset(self, observation: Observation) -> None:
        """Count time from this observation. A robot that is only being watched stands still on level soles."""
        self._time = observation.time
        if (self.phase == WATCHING).all():
            self._balance.level(observation)

    def step(self, observation: Observation, wanted: Array, in_force: Array) -> tuple[Array, Array | None]:
        """Answer one tick.

        Args:
            observation: With the IMU's fields. While they are stale, nothing new begins.
            wanted: The controller's goals [rad], shape (batch, joints).
            in_force: The goals of the last tick.

        Returns:
            The goals, and each joint's share of its torque limit; None for all of it.
        """
        self._since += max(observation.time - self._time, 0.0)
        self._time, self.began[:] = observation.time, False
        if not observation.imu_stale and min(self.phase.tolist()) < FALLING:
            self._decide(observation, in_force)
        if not np.count_nonzero(self.phase):
            return wanted, None
        planned = self._shelf.follow(self.plan, self._origin, self._since + self._period)
        over = np.where(self.phase == CATCHING, self._since - self._shelf.ends[self.plan], 0.0) / HANDBACK_TIME
        self.phase[over >= 1] = WATCHING
        share = (self.phase != WATCHING) * (1 + np.cos(np.pi * np.maximum(over, 0.0))) / 2
        return wanted + share[:, None] * (planned[:, 0] - wanted), 1 + share[:, None] * (planned[:, 1] - 1)

    def _decide(self, observation: Observation, in_force: Array) -> None:
        assert observation.orientation_torso_in_world is not None
        before, sway = self.sway, self._balance.update(observation)
        self.sway, alarm = sway, sway.alarm
        down = has_fallen(observation.orientation_torso_in_world)
        if not np.count_nonzero(down | (alarm > min(self.library.catch_margin, self.library.fall_margin))):
            return
        falls = (alarm > self.library.fall_margin) | down
        catches = (alarm > self.library.catch_margin) & (self.phase == WATCHING) & ~falls
        if self._catches and catches.any():
            ahead = sway.margin + (sway.margin - (before or sway).margin) * _LOOK_AHEAD / self._period
            catches &= self._catches.covers(sway.velocity) & (ahead < self.library.fall_margin)
        for phase, shelf, first, wanted in (
            (FALLING, self._falls, len(self.library.catches), falls & (self.phase != FALLING)),
            (CATCHING, self._catches, 0, catches),
        ):
            if shelf and wanted.any():
                self.plan[wanted] = first + shelf.choose(sway.velocity[wanted], sway.stance[wanted])
                self.phase[wanted], self._since[wanted], self._origin[wanted] = phase, 0.0, in_force[wanted]
                self.began |= wanted
