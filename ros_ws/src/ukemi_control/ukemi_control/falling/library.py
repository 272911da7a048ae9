"""A library of plans, as the settings of a policy hold it. docs/formats.md explains the keys."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array

MAX_PLANS = 500
MAX_KEYFRAMES = 40
LONGEST_FALL = 2.5
"""Of a catch, a fall or a drop [s]. A softened servo that is stalled for longer raises its overload alarm."""
LONGEST_RISE = 30.0

Point = tuple[float, float, float]
Stance = Literal["both", "left", "right"]
Side = Literal["front", "back", "left", "right"]
STANCES: tuple[Stance, ...] = get_args(Stance)
SIDES: tuple[Side, ...] = get_args(Side)


class Segment(Document):
    """What one joint moves, up to the next. Points are in the torso's frame, with every angle at zero [m]."""

    parent: int = Field(ge=-1)
    """The index of the joint before it, or -1 for the torso."""
    anchor: Point
    axis: Point
    mass: float = Field(ge=0)
    centre: Point


class Skeleton(Document):
    """As much of the model as it takes to find the centre of mass over the soles."""

    torso_mass: PositiveFloat
    torso_centre: Point
    segments: tuple[Segment, ...] = Field(min_length=1, max_length=253)
    soles: tuple[tuple[Point, Point, Point, Point], tuple[Point, Point, Point, Point]]
    """The corners of the left sole and of the right."""

    @property
    def depths(self) -> list[int]:
        """How many joints lie between the torso and each joint."""
        depths = []
        for segment in self.segments:
            depth = 0
            while segment.parent >= 0:
                if segment.parent >= len(self.segments) or (depth := depth + 1) > len(self.segments):
                    raise ValueError("the segments' parents do not form a tree")
                segment = self.segments[segment.parent]
            depths.append(depth)
        return depths

    @model_validator(mode="after")
    def _check_tree(self) -> Self:
        assert self.depths
        return self


class Keyframes(Document):
    """Goals that move in straight lines from those in force, through `poses` [rad] at `times` [s]."""

    times: tuple[PositiveFloat, ...] = Field(min_length=1, max_length=MAX_KEYFRAMES)
    poses: tuple[tuple[float, ...], ...]
    efforts: tuple[tuple[Annotated[float, Field(ge=0, le=1)], ...], ...] | None = None
    """Each joint's share of its torque limit at those times. None is all of it."""

    @model_validator(mode="after")
    def _check_rows(self) -> Self:
        if (np.diff(self.times) <= 0).any():
            raise ValueError("times must increase")
        if {len(self.poses), len(self.efforts or self.poses)} != {len(self.times)}:
            raise ValueError("there must be a row of poses, and of efforts, for each time")
        return self

    def table(self) -> Array:
        """Return poses and efforts, shape (keyframes, 2, joints)."""
        return np.stack([self.poses, self.efforts or np.ones(np.shape(self.poses))], axis=1)


class Plan(Keyframes):
    """What to do in one situation."""

    direction: float
    """In which the centre of mass moves, from forwards towards the left [rad]."""
    speed: float = Field(ge=0)
    """Of the centre of mass when the guard acts [m/s]."""
    stance: Stance = "both"
    """Which feet are down."""


class Drop(Keyframes):
    """What to do in free fall."""

    down_in_torso: Point
    """The direction in which the floor is expected at the landing, of length 1."""

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        if abs(math.hypot(*self.down_in_torso) - 1) > 0.01:
            raise ValueError("down_in_torso must have the length 1")
        return self


class Library(Document):
    """Everything that the guard knows."""

    skeleton: Skeleton
    catch_margin: float
    fall_margin: float
    """The guard acts once the capture point lies so far outside the soles, in heights of the centre of mass."""
    catches: tuple[Plan, ...] = Field(default=(), max_length=MAX_PLANS)
    falls: tuple[Plan, ...] = Field(min_length=1, max_length=MAX_PLANS)
    drops: tuple[Drop, ...] = Field(default=(), max_length=MAX_PLANS)
    carried: bool = False
    """Whether the guard watches for free fall alone, so that the robot may be lifted and tilted."""
    lying: tuple[float, ...] | None = None
    """The pose in which a fallen robot stretches out, before it sees which side it is on [rad]."""
    rises: dict[Side, Keyframes] = {}


def read_library(robot: Robot, settings: Mapping[str, Any], source: PathLike = "The library of falls") -> Library:
    """Return the library in a policy's settings, once it is known to fit the robot; `source` names it in errors."""
    library = validate(Library, settings, source)
    if robot.biped is None:
        raise InputError(f"A library of falls is for a robot with legs, and {robot.name} has no [biped] table.")
    if library.carried and not library.drops:
        raise InputError(f"{source} is for a carried robot, but has no drops. Run `ukemi fall plan --only drops`.")
    plans, joints = (*library.catches, *library.falls, *library.drops), len(robot.joints)
    rows = [row for one in (*plans, *library.rises.values()) for row in (*one.poses, *(one.efforts or ()))]
    if {len(row) for row in (*rows, library.skeleton.segments, library.lying or rows[0])} != {joints}:
        raise InputError(f"{source} does not have {joints} joints throughout. Run `ukemi fall plan`.")
    for some, longest in ((plans, LONGEST_FALL), (library.rises.values(), LONGEST_RISE)):
        if (last := max((one.times[-1] for one in some), default=0.0)) > longest:
            raise InputError(f"{source} has a plan that lasts {last:g} s, and the limit is {longest:g}.")
    return library


def interpolate(times: Array, values: Array, now: Array) -> Array:
    """Follow straight lines between keyframes, and hold the first before them and the last after.

    Args:
        times: Increasing, shape (batch, keyframes), with at least two keyframes.
        values: Shape (batch, keyframes, ...).
        now: Shape (batch,).
    """
    rows, index = np.arange(len(times)), (times[:, 1:-1] <= now[:, None]).sum(axis=1)
    share = np.clip((now - times[rows, index]) / (times[rows, index + 1] - times[rows, index]), 0.0, 1.0)
    before = values[rows, index]
    return before + share.reshape(-1, *[1] * (before.ndim - 1)) * (values[rows, index + 1] - before)
