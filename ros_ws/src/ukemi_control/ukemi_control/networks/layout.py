"""A layout: what a network's inputs and outputs mean. docs/reference/layouts.md explains its keys."""

from collections import Counter
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from ukemi_core.files import Document
from ukemi_core.robot import Leg
from ukemi_core.types import Array

MAX_INPUTS = 20_000
MAX_HISTORY = 200

AXES = ("x", "y", "z")
_JOINTS = ("of each joint",)

PARTS: dict[str, tuple[str, ...]] = {
    "gyro": AXES,
    "accelerometer": AXES,
    "gravity": AXES,
    "linear_velocity": AXES,
    "command": ("vx", "vy", "turn"),
    "joint_position": _JOINTS,
    "joint_angle": _JOINTS,
    "joint_velocity": _JOINTS,
    "last_action": _JOINTS,
    "last_goal": _JOINTS,
    "foot_contact": ("left", "right"),
    "phase": ("cos", "sin"),
    "constant": (),
}
"""The terms that Ukemi can give a network, each with its parts in their usual order."""
ESTIMATED = ("linear_velocity", "foot_contact")
"""No sensor measures these terms, so they are estimated from the legs and the attitude."""

Numbers = float | tuple[float, ...]
Quaternion = tuple[float, float, float, float]
History = Annotated[int, Field(ge=1, le=MAX_HISTORY)]


def _check_clip(clip: tuple[float, float] | None) -> None:
    if clip and clip[0] >= clip[1]:
        raise ValueError("clip must be [lowest, highest]")


class Term(Document):
    """Some neighbouring inputs. Each is `scale * clip(value + offset)`."""

    term: str
    parts: tuple[str, ...] | None = Field(default=None, min_length=1)
    """Which of the term's parts or joints, in which order. By default all, or the layout's joints."""
    frame: str | Quaternion | None = None
    """Of a vector: a site of the model, or its orientation in the torso. By default it is the model's root body."""
    values: tuple[float, ...] = ()
    """Of a `constant`."""
    period: PositiveFloat | None = None
    """Of a `phase` [s]."""
    offset: Numbers = 0.0
    clip: tuple[float, float] | None = None
    scale: Numbers = 1.0
    history: History = 1
    newest_first: bool = False

    @field_validator("term")
    @classmethod
    def _check_known(cls, term: str) -> str:
        if term not in PARTS:
            raise ValueError(f"Ukemi can neither sense nor estimate {term[:60]!r}. Its terms are {', '.join(PARTS)}")
        return term

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        _check_clip(self.clip)
        if (self.term == "constant") != bool(self.values):
            raise ValueError("a constant needs its values, and no other term has any")
        if (self.term == "phase") != bool(self.period):
            raise ValueError("a phase needs its period in seconds, and no other term has one")
        if self.frame is not None and not self.is_vector:
            raise ValueError(f"{self.term} is no vector, so it has no frame")
        if isinstance(self.frame, tuple) and abs(np.linalg.norm(self.frame) - 1) > 0.01:
            raise ValueError("frame must be a site's name, or a unit quaternion [w, x, y, z]")
        for part in self.parts or ():
            if not self.is_of_joints and part not in PARTS[self.term]:
                raise ValueError(f"{self.term} has no part {part[:60]!r}. It has {', '.join(PARTS[self.term])}")
        return self

    @property
    def is_vector(self) -> bool:
        """Whether its parts are the axes of a frame."""
        return PARTS[self.term] == AXES

    @property
    def is_of_joints(self) -> bool:
        """Whether its parts are joints."""
        return PARTS[self.term] == _JOINTS


class Action(Document):
    """How the network's output becomes goals: `default pose + scale * clip(output)`."""

    scale: Numbers = 1.0
    clip: tuple[float, float] | None = None
    max_speed: PositiveFloat | None = None
    """The fastest change of a goal [rad/s]."""
    output: str | None = None
    """Its name in the graph; by default the first that is no recurrent state."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        _check_clip(self.clip)
        if not np.all(self.scale):
            raise ValueError("scale must not be zero")
        return self


class Servos(Document):
    """What the network was trained for: a gain register and a supply [V], or a stiffness [N m/rad]."""

    gain: Numbers | None = None
    voltage: PositiveFloat | None = None
    stiffness: Numbers | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = self.stiffness if self.gain is None else self.gain
        if (self.gain is None) == (self.stiffness is None) or np.min(given or 0) <= 0:
            raise ValueError("give either a gain or a stiffness, above zero")
        return self


class Column(NamedTuple):
    """One input of the network."""

    term: Term
    part: str
    age: int
    """In the network's ticks."""
    scale: float
    offset: float


class Layout(Document):
    """All that it takes to run a network on a robot, besides its graph."""

    format: Literal["ukemi.layout"] = "ukemi.layout"
    version: Literal[1] = 1
    rate: float = Field(ge=1, le=1000)
    joints: tuple[str, ...] = Field(min_length=1, max_length=253)
    """One for each action, in their order."""
    default_pose: dict[str, float]
    """[rad]. A joint that has an action and is left out is at zero."""
    observation: tuple[Term, ...] = Field(min_length=1, max_length=200)
    history: History = 1
    """How many whole observations the network takes."""
    newest_first: bool = False
    action: Action = Action()
    servos: Servos | None = None
    state: dict[str, str] = {}
    """For each recurrent input of the graph, the output that feeds it."""
    legs: dict[Literal["left", "right"], Leg] = {}
    """Which joints the adapter changes. Importing takes them from the robot."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        for joint, count in Counter(self.joints).items():
            if count > 1:
                raise ValueError(f"joints: {joint} stands {count} times")
        _check_count("action.scale", self.action.scale, len(self.joints))
        if self.servos:
            _check_count("servos", self.servos.gain or self.servos.stiffness or 0.0, len(self.joints))
        for term in self.observation:
            parts = self.parts_of(term)
            _check_count(f"the scale of {term.term}", term.scale, len(parts))
            _check_count(f"the offset of {term.term}", term.offset, len(parts))
            if term.term in ("last_action", "last_goal") and (idle := set(parts) - set(self.joints)):
                raise ValueError(f"{term.term}: {min(idle)} is not among the joints that have an action")
            if term.history > 1 and self.history > 1:
                raise ValueError("give a history either to single terms or to the whole observation")
        if self.size > MAX_INPUTS:
            raise ValueError(f"the observation has {self.size:,} inputs, and the limit is {MAX_INPUTS:,}")
        return self

    def parts_of(self, term: Term) -> tuple[str, ...]:
        """Name the inputs that a term gives at one tick."""
        if term.values:
            return tuple(map(str, range(len(term.values))))
        return term.parts or (self.joints if term.is_of_joints else PARTS[term.term])

    @property
    def size(self) -> int:
        """How many inputs the network has."""
        return self.history * sum(term.history * len(self.parts_of(term)) for term in self.observation)

    @property
    def estimated(self) -> list[str]:
        """The names of its terms that are estimates."""
        return [name for name in ESTIMATED if any(term.term == name for term in self.observation)]

    def default_angles(self, joints: tuple[str, ...]) -> Array:
        """Return the default pose of some joints [rad], shape (joints,)."""
        return np.array([self.default_pose.get(joint, 0.0) for joint in joints])

    def columns(self) -> list[Column]:
        """Describe each input of the network, in order."""
        columns = []
        for whole_age in _ages(self.history, self.newest_first):
            for term in self.observation:
                parts = self.parts_of(term)
                scales = np.broadcast_to(term.scale, len(parts)).tolist()
                offsets = np.broadcast_to(term.offset, len(parts)).tolist()
                for age in _ages(term.history, term.newest_first):
                    for part, scale, offset in zip(parts, scales, offsets, strict=True):
                        columns.append(Column(term, part, whole_age + age, scale, offset))
        return columns


def _ages(history: int, newest_first: bool) -> range:
    return range(history) if newest_first else range(history - 1, -1, -1)


def _check_count(key: str, numbers: Numbers, count: int) -> None:
    if isinstance(numbers, tuple) and len(numbers) != count:
        raise ValueError(f"{key} has {len(numbers)} numbers, and needs one or {count}")
