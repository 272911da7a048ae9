"""Routines: what coaching makes of a skill, as a policy's settings hold it.

Each phase sets *channels*: a joint's goal under the joint's name, `stiffness:JOINT` as a logarithm, `seconds`, and
whatever else its controller reads. A *dial* is one parameter of a control rig. It runs from -1 to 1, and adds to some
channels of one phase.
"""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_core.errors import unknown
from ukemi_core.files import Document, validate
from ukemi_core.types import Array

MOST_PHASES = 24
MOST_DIALS = 64
MOST_OBSTACLES = 4
SHORTEST_PHASE, LONGEST_PHASE = 0.02, 10.0
"""[s]"""
KNOTS = np.linspace(-1, 1, 5)
"""Where a dial's effect is tabulated."""
DIALS = tuple(f"rig_{number:02}" for number in range(1, MOST_DIALS + 1))
"""The dials' names among a policy's parameters."""
_LARGEST = 20.0  # Of any channel.

Number = Annotated[float, Field(ge=-1e6, le=1e6)]


class Touch(Document):
    """A part of the body against the floor or an obstacle."""

    part: str
    surface: str = "floor"


class Obstacle(Document):
    """A box on the floor, across the way [m]."""

    name: str = Field(pattern=r"^\w{1,40}$")
    near: Number
    far: Number
    height: Number = Field(gt=0)


class Phase(Document):
    """Ends after its `seconds`, or if it has an event `until`, must end by then."""

    name: str
    channels: dict[str, Number]
    support: tuple[Touch, ...] = ()
    until: Touch | None = None
    leaves: bool = False
    """Whether the event is the end of that contact."""
    continues: bool = False
    """Whether its joint goals add to those of the phase before."""


class Dial(Document):
    """One parameter of a rig."""

    name: str
    phase: int = Field(ge=0)
    effect: dict[str, tuple[Number, Number, Number, Number, Number]]
    """On each channel, at the `KNOTS`."""


class Gauge(Document):
    """An instruction's miss in tolerances, as a linear function of what is read at the end of a phase."""

    instruction: str
    phase: int = Field(ge=0)
    offset: tuple[Number, ...] = Field(min_length=1)
    slopes: tuple[tuple[Number, ...], ...]
    bound: bool = False
    """Whether only a negative value is a miss."""


class Routine(Document):
    """A start pose [rad], phases, and the dials on them."""

    start: tuple[Annotated[float, Field(ge=-7, le=7)], ...]
    phases: tuple[Phase, ...] = Field(min_length=1, max_length=MOST_PHASES)
    dials: tuple[Dial, ...] = Field((), max_length=MOST_DIALS)
    obstacles: tuple[Obstacle, ...] = Field((), max_length=MOST_OBSTACLES)
    gauges: tuple[Gauge, ...] = ()
    height: float | None = Field(None, ge=0.5, le=2.5)
    """Of a body that can be scaled [m]."""
    mass: float | None = Field(None, ge=2, le=250)
    """[kg]"""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if any(one.phase >= len(self.phases) for one in (*self.dials, *self.gauges)):  # type: ignore[attr-defined]
            raise ValueError("a dial or a gauge names a phase that there is not")
        if not all(SHORTEST_PHASE <= phase.channels.get("seconds", 0) <= LONGEST_PHASE for phase in self.phases):
            raise ValueError(f"each phase needs `seconds`, from {SHORTEST_PHASE:g} to {LONGEST_PHASE:g}")
        if any(box.far <= box.near for box in self.obstacles):
            raise ValueError("an obstacle must end beyond where it begins")
        if len({"floor", *(box.name for box in self.obstacles)}) <= len(self.obstacles):
            raise ValueError("each obstacle needs a name of its own")
        return self

    @classmethod
    def read(cls, settings: Mapping[str, Any]) -> Self:
        """Take the routine from a policy's settings."""
        return validate(cls, settings.get("routine"), "The policy's routine, which `ukemi coach` writes,")


class Mixer:
    """Adds up a routine's channels. They are ordered as `joints`, their stiffnesses, `seconds` and `others`."""

    def __init__(self, routine: Routine, joints: Sequence[str], others: Sequence[str]) -> None:
        names = [*joints, *(f"stiffness:{joint}" for joint in joints), "seconds", *others]
        columns = {name: column for column, name in enumerate(names)}
        tables = [phase.channels for phase in routine.phases], [dial.effect for dial in routine.dials]
        for name in {name for group in tables for table in group for name in table} - set(columns):
            raise unknown("channel", name, names)
        self._routine = routine
        self._joints = len(joints)
        self._base = np.array([[phase.channels.get(name, 0.0) for name in names] for phase in routine.phases])
        self._effects = np.zeros((len(routine.dials), len(KNOTS), *self._base.shape))
        for effects, dial in zip(self._effects, routine.dials, strict=True):
            for name, values in dial.effect.items():
                effects[:, dial.phase, columns[name]] = values

    def mix(self, dials: Array) -> Array:
        """Return shape (batch, phases, channels) for dials of shape (batch, dials)."""
        weights = np.maximum(1 - np.abs(dials[..., None] - KNOTS) / (KNOTS[1] - KNOTS[0]), 0)
        mixed = np.tile(self._base, (len(dials), 1, 1))
        for index, dial in enumerate(self._routine.dials):  # In a fixed order, so that a batch's size changes no bit.
            mixed[:, dial.phase] += (weights[:, index, :, None] * self._effects[index, :, dial.phase]).sum(axis=1)
        for index, phase in enumerate(self._routine.phases):
            if phase.continues and index:
                mixed[:, index, : self._joints] += mixed[:, index - 1, : self._joints]
        return mixed.clip(-_LARGEST, _LARGEST)
