"""All that has been said and learned so far. It never changes in place, so undoing is keeping the one before."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ukemi_control.representations.routine import MOST_DIALS, Dial, Gauge, Obstacle, Phase, Routine
from ukemi_core.errors import InputError
from ukemi_core.types import Array

MEMBERS = 5
"""Of a parameterised skill, evenly over its range."""


class Wish(NamedTuple):
    """A task parameter, in the unit of the instructions that name it."""

    name: str
    lowest: float
    highest: float

    @property
    def middle(self) -> float:
        """Where the skill is coached."""
        return (self.lowest + self.highest) / 2

    @property
    def values(self) -> Array:
        """Those of the members, shape (`MEMBERS`,)."""
        return np.linspace(self.lowest, self.highest, MEMBERS)


class Family(NamedTuple):
    """A parameterised skill: for each member that did not fail, its task parameter and its dials."""

    desired: Wish
    values: Array
    dials: Array

    def nearest(self, share: Array) -> Array:
        """Return the members for task parameters given as shares of the range."""
        wanted = self.desired.lowest + share * (self.desired.highest - self.desired.lowest)
        return np.abs(wanted[:, None] - self.values).argmin(axis=1)


@dataclass(frozen=True, kw_only=True)
class Goal:
    """An objective term or a constraint: `weights @ row` should be `target`, or if it is a `bound`, above it."""

    instruction: str
    phase: int
    what: str
    """The quantity, for people. A later goal on the same one replaces this."""
    weights: Array
    """Shape (numbers, columns)."""
    target: Array
    tolerance: Array | float
    unit: tuple[str, float]
    bound: bool = False
    desired: Wish | None = None
    slope: Array | float = 0.0
    """Of the target by the task parameter."""

    def aim(self, desired_values: Mapping[str, float]) -> Array:
        """Return the target. A task parameter that is not given is in the middle of its range."""
        if self.desired is None or self.desired.name not in desired_values:
            return self.target
        return self.target + self.slope * (desired_values[self.desired.name] - self.desired.middle)

    def residual(self, rows: Array, desired_values: Mapping[str, float]) -> Array:
        """Return the differences in tolerances for rows of shape (..., columns), shape (..., numbers)."""
        return (rows @ self.weights.T - self.aim(desired_values)) / self.tolerance

    def miss(self, rows: Array, desired_values: Mapping[str, float]) -> Array:
        """Return the distance from the target in tolerances. A bound that holds has none."""
        residual = self.residual(rows, desired_values)
        return np.linalg.norm(np.minimum(residual, 0) if self.bound else residual, axis=-1)

    def gauge(self, offset: Array, slopes: Array) -> Gauge:
        """Return this goal as a policy holds it, given its residual as a linear function of some readings."""
        numbers = {"offset": offset.tolist(), "slopes": slopes.tolist()}
        return Gauge(instruction=self.instruction, phase=self.phase, bound=self.bound, **numbers)


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """A skill in the making."""

    lines: tuple[str, ...] = ()
    """As they would stand in its file."""
    instructions: int = 0
    """How many of them coach."""
    body: str = ""
    height: float | None = None
    mass: float | None = None
    poses: Mapping[str, Array] = field(default_factory=dict)
    start: Array = field(default_factory=lambda: np.zeros(0))
    obstacles: tuple[Obstacle, ...] = ()
    phases: tuple[Phase, ...] = ()
    dials: tuple[Dial, ...] = ()
    values: Array = field(default_factory=lambda: np.zeros(0))
    """Of the dials."""
    goals: tuple[Goal, ...] = ()
    current: tuple[int, ...] = ()
    """The phases that an instruction is for if it names none."""
    pending: frozenset[int] = frozenset()
    """Those with instructions that have not been practised."""
    horizon: int = 0
    """So many phases are practised: up to the last with an instruction."""
    desired: Wish | None = None
    first: int = 0
    """The phases before this one belong to earlier skills of a chain, and stay as they are."""
    origin: float = 0.0
    """How far forward those end [m]."""
    earlier: Family | None = None
    """The last of them, if it is parameterised."""
    chosen: Mapping[str, float] = field(default_factory=dict)
    """The task parameters that chaining settled on."""

    def routine(self) -> Routine:
        """Return what a controller needs, apart from the dials' values."""
        if not self.phases:
            raise InputError("The skill has no phase yet. Add one, such as: PHASE rest POSE stand FOR 1 s")
        return Routine(
            start=tuple(self.start.tolist()),
            phases=self.phases,
            dials=self.dials,
            obstacles=self.obstacles,
            height=self.height,
            mass=self.mass,
        )

    def with_channels(self, phase: int, channels: Mapping[str, float]) -> Self:
        """Return a copy in which some channels of a phase have other values before any dial."""
        own = self.phases[phase].channels | {name: round(float(value), 6) for name, value in channels.items()}
        changed = self.phases[phase].model_copy(update={"channels": own})
        return replace(self, phases=(*self.phases[:phase], changed, *self.phases[phase + 1 :]))

    def with_dial(self, phase: int, name: str, effect: Mapping[str, Array]) -> Self:
        """Return a copy with a dial at zero, unless the phase has it already or it does nothing."""
        rounded = {channel: tuple((np.round(values, 5) + 0.0).tolist()) for channel, values in effect.items()}
        rounded = {channel: values for channel, values in rounded.items() if any(values)}
        if not rounded or any((dial.phase, dial.name) == (phase, name) for dial in self.dials):
            return self
        if len(self.dials) == MOST_DIALS:
            raise InputError(f"The rigs would pass the limit of {MOST_DIALS} parameters. Make the skill simpler.")
        dials = (*self.dials, Dial(name=name, phase=phase, effect=rounded))
        return replace(self, dials=dials, values=np.append(self.values, 0.0))

    def with_goal(self, goal: Goal) -> Self:
        """Return a copy with a goal, in place of any on the same quantity."""
        others = (one for one in self.goals if (one.phase, one.what) != (goal.phase, goal.what))
        return replace(self, goals=(*others, goal))
