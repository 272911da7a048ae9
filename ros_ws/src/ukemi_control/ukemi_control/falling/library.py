"""A library of plans, as the settings of a policy hold it. docs/formats.md explains the keys."""

import base64
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array

MAX_PLANS = 500
MAX_KEYFRAMES = 40
MAX_LAYER_SIZE = 1024
LONGEST_FALL = 2.5
"""The longest catch, fall or drop [s]. A softened servo that is stalled for longer raises its overload alarm."""
LONGEST_RISE = 30.0
"""The longest plan for getting up [s]."""

Point = tuple[float, float, float]
Stance = Literal["both", "left", "right"]
Side = Literal["front", "back", "left", "right"]
STANCES: tuple[Stance, ...] = get_args(Stance)
SIDES: tuple[Side, ...] = get_args(Side)


class MassSegment(Document):
    """What one joint moves, up to the next. Points are in the torso's frame, with every angle at zero [m]."""

    parent: int = Field(ge=-1)
    """The index of the joint before it, or -1 for the torso."""
    anchor: Point
    """A point on the joint's axis."""
    axis: Point
    mass: float = Field(ge=0)
    """[kg]"""
    centre: Point
    """The centre of mass."""


class Skeleton(Document):
    """As much of the model as it takes to find the centre of mass over the soles."""

    torso_mass: PositiveFloat
    torso_centre: Point
    segments: tuple[MassSegment, ...] = Field(min_length=1, max_length=253)
    soles: tuple[tuple[Point, Point, Point, Point], tuple[Point, Point, Point, Point]]
    """The corners of the left sole and of the right."""

    @property
    def depths(self) -> list[int]:
        """How many joints lie between the torso and each joint."""
        depths = []
        for segment in self.segments:
            depth = 0
            while segment.parent >= 0:
                depth += 1
                if segment.parent >= len(self.segments) or depth > len(self.segments):
                    raise ValueError("the segments' parents do not form a tree")
                segment = self.segments[segment.parent]
            depths.append(depth)
        return depths

    @model_validator(mode="after")
    def _check_tree(self) -> Self:
        _ = self.depths  # It raises unless the segments form a tree.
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
        efforts_fit = not self.efforts or len(self.efforts) == len(self.times)
        if len(self.poses) != len(self.times) or not efforts_fit:
            raise ValueError("there must be a row of poses, and of efforts, for each time")
        return self

    def table(self) -> Array:
        """Return poses and efforts, shape (keyframes, 2, joints)."""
        efforts = self.efforts or np.ones(np.shape(self.poses))
        return np.stack([self.poses, efforts], axis=1)


class FallPlan(Keyframes):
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


class Reflex(Document):
    """A small neural network that bends a plan at every tick. `ukemi_control.falling.reflexes` has its inputs."""

    sizes: tuple[Annotated[int, Field(ge=1, le=MAX_LAYER_SIZE)], ...] = Field(min_length=2, max_length=5)
    """Of the input, of each hidden layer, and of the output. The hidden layers end in tanh."""
    weights: str = Field(repr=False)
    """Each layer's matrix by rows, one for each input and a last one of biases: little-endian float16 in Base64."""

    @classmethod
    def of(cls, layers: Sequence[Array]) -> Self:
        """Return the network with some layers, each of shape (inputs + 1, outputs)."""
        numbers = np.concatenate([layer.ravel() for layer in layers]).astype("<f2")
        sizes = len(layers[0]) - 1, *(layer.shape[1] for layer in layers)
        return cls(sizes=sizes, weights=base64.b64encode(numbers.tobytes()).decode())

    def layers(self) -> list[Array]:
        """Return the layers, each of shape (inputs + 1, outputs)."""
        numbers = np.frombuffer(base64.b64decode(self.weights, validate=True), "<f2").astype(float)
        shapes = [(inputs + 1, outputs) for inputs, outputs in itertools.pairwise(self.sizes)]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        if len(numbers) != ends[-1] or not np.isfinite(numbers).all():
            raise ValueError(f"weights must hold {ends[-1]} finite numbers")
        return [part.reshape(shape) for part, shape in zip(np.split(numbers, ends[:-1]), shapes, strict=True)]

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        self.layers()
        return self


def reflex_inputs(joints: int) -> int:
    """Return how many inputs a reflex has on a robot with so many joints."""
    return 15 + 4 * joints


class Library(Document):
    """Everything that the guard knows."""

    skeleton: Skeleton
    catch_margin: float
    """The guard tries a catch once the capture point is so far outside the soles, in heights of the centre of mass."""
    fall_margin: float
    """Likewise, for breaking the fall."""
    still_catch_margin: float | None = None
    """Takes the place of `catch_margin` while the controller keeps the legs still, since nothing then rocks them."""
    catch_reflex: Reflex | None = None
    """Bends the catches. Without it they are played as they are."""
    fall_reflex: Reflex | None = None
    """Likewise for the falls."""
    catches: tuple[FallPlan, ...] = Field(default=(), max_length=MAX_PLANS)
    falls: tuple[FallPlan, ...] = Field(min_length=1, max_length=MAX_PLANS)
    drops: tuple[Drop, ...] = Field(default=(), max_length=MAX_PLANS)
    carried: bool = False
    """Whether the guard watches for free fall alone, so that the robot may be lifted and tilted."""
    lying: tuple[float, ...] | None = None
    """The pose in which a fallen robot stretches out, before it sees which side it is on [rad]."""
    rises: dict[Side, Keyframes] = {}


def read_library(robot: Robot, settings: Mapping[str, Any], source: PathLike = "The library of falls") -> Library:
    """Read the library in a policy's settings, and check that it fits a robot.

    Args:
        robot: The description.
        settings: The keys of a `Library`.
        source: What error messages call the library.

    Returns:
        The library.

    Raises:
        InputError: The settings are invalid, the robot has no legs or other joints, or a plan lasts too long.
    """
    library = validate(Library, settings, source)
    if robot.biped is None:
        raise InputError(f"A library of falls is for a robot with legs, and {robot.name} has no [biped] table.")
    if library.carried and not library.drops:
        raise InputError(f"{source} is for a carried robot, but has no drops. Run `ukemi fall plan --only drops`.")
    if _joint_counts(library) != {len(robot.joints)}:
        raise InputError(f"{source} does not have {len(robot.joints)} joints throughout. Run `ukemi fall plan`.")
    for reflex in filter(None, (library.catch_reflex, library.fall_reflex)):
        if (reflex.sizes[0], reflex.sizes[-1]) != (reflex_inputs(len(robot.joints)), len(robot.joints)):
            raise InputError(f"{source} has a reflex for another number of joints. Run `ukemi fall plan`.")
    _check_duration((*library.catches, *library.falls, *library.drops), LONGEST_FALL, source)
    _check_duration(library.rises.values(), LONGEST_RISE, source)
    return library


def _joint_counts(library: Library) -> set[int]:
    """Return every number of joints that some part of a library has."""
    counts = {len(library.skeleton.segments)}
    if library.lying:
        counts.add(len(library.lying))
    for plan in (*library.catches, *library.falls, *library.drops, *library.rises.values()):
        counts.update(len(row) for row in plan.poses)
        counts.update(len(row) for row in plan.efforts or ())
    return counts


def _check_duration(plans: Iterable[Keyframes], limit: float, source: PathLike) -> None:
    longest = max((plan.times[-1] for plan in plans), default=0.0)
    if longest > limit:
        raise InputError(f"{source} has a plan that lasts {longest:g} s, and the limit is {limit:g}.")


def interpolate(times: Array, values: Array, now: Array) -> Array:
    """Follow straight lines between keyframes, and hold the first before them and the last after.

    Args:
        times: Increasing, shape (batch, keyframes), with at least two keyframes.
        values: Shape (batch, keyframes, ...).
        now: On the same clock as `times`, shape (batch,).

    Returns:
        The values at `now`, shape (batch, ...).
    """
    rows = np.arange(len(times))
    index = (times[:, 1:-1] <= now[:, None]).sum(axis=1)
    start = times[rows, index]
    end = times[rows, index + 1]
    before = values[rows, index]
    after = values[rows, index + 1]
    share = np.clip((now - start) / (end - start), 0.0, 1.0)
    trailing_axes = (1,) * (before.ndim - 1)
    return before + share.reshape(-1, *trailing_axes) * (after - before)
