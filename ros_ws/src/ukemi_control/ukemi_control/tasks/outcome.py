"""The outcome of runs, which a task takes, and the score that it gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ukemi_core.rotations import tilt_between, up_in_body
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Sighting


class Sightings(NamedTuple):
    """A camera's view of runs, whose frames come at the same ticks."""

    position_in_base: Array
    """Where each marker was last seen [m], shape (batch, ticks, markers, 3)."""
    age: Array
    """How long before the tick that was [s], shape (ticks, markers)."""
    fresh: Array
    """Whether the sighting is new in that tick, shape (ticks, markers)."""

    @classmethod
    def of(cls, ticks: Sequence[Sighting]) -> Self:
        """Gather what a batch observed."""
        return cls(
            position_in_base=np.stack([sighting.position_in_base for sighting in ticks], axis=1),
            age=np.array([sighting.age[0] for sighting in ticks]),
            fresh=np.array([sighting.fresh[0] for sighting in ticks]),
        )


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Runs as a robot's sensors and operator see them: one trial, or a batch of simulations."""

    time: Array
    """Of each tick [s], shape (ticks,)."""
    position: Array
    """Joint angles [rad], shape (batch, ticks, joints)."""
    age: Array
    """How long before `time` each joint was read [s], shape (ticks, joints)."""
    orientation_torso_in_world: Array | None
    """Estimated attitude as quaternions (w, x, y, z), shape (batch, ticks, 4). None without an IMU."""
    fall_time: Array
    """When each run fell [s], infinite without a fall, shape (batch,)."""
    distance: Array
    """Advance along the starting direction, or how far the task's first prop moved [m], shape (batch,)."""
    markers: Sightings | None = None
    """What a tendon rig's camera saw."""
    velocity: Array | None = None
    """Joint speeds as the servos report them [rad/s], shape (batch, ticks, joints)."""
    load: Array | None = None
    """Servo output as a signed share of full drive, shape (batch, ticks, joints). None in a log that lacks it."""
    goal: Array | None = None
    """The goal angles that were sent [rad], shape (batch, ticks, joints)."""
    path_in_world: Array | None = None
    """The free torso's x and y [m] and its yaw [rad], shape (batch, ticks, 3). Only a simulation knows them."""
    heading: Array | None = None
    """How far the robot had turned to its left in the end, from -π to π, if it was tracked [rad], shape (batch,)."""

    @property
    def fell(self) -> Array:
        """Whether each run fell, shape (batch,)."""
        return np.isfinite(self.fall_time)

    @classmethod
    def of(cls, trial: Trial) -> Self:
        """View a trial as a batch of one."""
        fall = trial.event("fall")
        distance = trial.event("distance")
        orientation = trial.orientation_torso_in_world
        seen = trial.markers
        return cls(
            time=trial.time,
            position=trial.position[None],
            age=trial.age,
            orientation_torso_in_world=None if orientation is None else orientation[None],
            fall_time=np.array([fall.time if fall else np.inf]),
            distance=np.array([distance.details["distance"] if distance else 0.0]),
            markers=None if seen is None else Sightings(seen.position_in_base[None], seen.age, seen.fresh),
            velocity=trial.velocity[None],
            load=None if trial.load is None else trial.load[None],
            goal=trial.goal[None],
            heading=np.array([distance.details["heading"]]) if distance and "heading" in distance.details else None,
        )


def wobble_of(orientation: Array, from_start: bool = True) -> Array:
    """Return the root mean square of each run's tilt [rad], given quaternions of shape (batch, ticks, 4).

    The tilt counts from that at the start, or else from the run's mean.
    """
    if from_start:
        return np.sqrt(np.mean(tilt_between(orientation, orientation[:, :1]) ** 2, axis=1))
    return np.sqrt(up_in_body(orientation).var(axis=1).sum(axis=-1))


def huber(miss: Array) -> Array:
    """Return a cost that is 1 at the edge of the goal, and grows only in proportion beyond it."""
    return np.where(miss < 1, miss**2, 2 * miss - 1)


@dataclass(frozen=True, kw_only=True)
class Score:
    """A task's verdict. Arrays have shape (batch,)."""

    cost: Array
    """What a search minimises."""
    miss: Array
    """Distance from the goal: it is met up to 1. Infinite after a fall."""
    figures: dict[str, Array]
    """The task's own measures, in SI units."""
