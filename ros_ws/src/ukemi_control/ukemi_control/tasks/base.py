"""What a task is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ukemi_control.controllers import controller_class
from ukemi_control.policy import Policy, load_policy
from ukemi_control.spline import MAX_DURATION
from ukemi_core.errors import InputError, unknown
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Sighting

FALL_COST = 100.0


class Sightings(NamedTuple):
    """A camera's view of runs, whose frames come at the same ticks."""

    position_in_base: Array
    """[m], shape (batch, ticks, markers, 3)."""
    age: Array
    """[s], shape (ticks, markers)."""
    fresh: Array
    """Shape (ticks, markers)."""

    @classmethod
    def of(cls, ticks: Sequence[Sighting]) -> Self:
        """Gather what a batch observed."""
        positions = np.stack([one.position_in_base for one in ticks], axis=1)
        return cls(positions, np.array([one.age[0] for one in ticks]), np.array([one.fresh[0] for one in ticks]))


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Runs as a robot's sensors and operator see them: one trial, or a batch of simulations."""

    time: Array
    """[s], shape (ticks,)."""
    position: Array
    """[rad], shape (batch, ticks, joints)."""
    age: Array
    """How long before `time` each joint was read [s], shape (ticks, joints)."""
    orientation_torso_in_world: Array | None
    """Quaternions, shape (batch, ticks, 4)."""
    fall_time: Array
    """[s], infinite without a fall, shape (batch,)."""
    distance: Array
    """Advance along the starting direction [m], shape (batch,)."""
    markers: Sightings | None = None

    @property
    def fell(self) -> Array:
        """Shape (batch,)."""
        return np.isfinite(self.fall_time)

    @classmethod
    def of(cls, trial: Trial) -> Self:
        """View a trial as a batch of one."""
        fall, distance, orientation = trial.event("fall"), trial.event("distance"), trial.orientation_torso_in_world
        seen = trial.markers
        return cls(
            time=trial.time,
            position=trial.position[None],
            age=trial.age,
            orientation_torso_in_world=None if orientation is None else orientation[None],
            fall_time=np.array([fall.time if fall else np.inf]),
            distance=np.array([distance.details["distance"] if distance else 0.0]),
            markers=None if seen is None else Sightings(seen.position_in_base[None], seen.age, seen.fresh),
        )


@dataclass(frozen=True, kw_only=True)
class Score:
    """A task's verdict. Arrays have shape (batch,)."""

    cost: Array
    miss: Array
    """Distance from the goal: it is met up to 1. Infinite after a fall."""
    figures: dict[str, Array]
    """The task's own measures, in SI units."""


class Task(ABC):
    """A duration, a cost and a goal. What exactly is wanted (a speed, a motion) stands in the policy.

    A run starts at rest in the controller's start pose.
    """

    name: ClassVar[str]
    controller: ClassVar[str]
    searched: ClassVar[tuple[str, ...] | None] = None
    """The parameters of `controller` that a search varies; by default all. The others say what is wanted."""
    first_step: ClassVar[float] = 0.12
    """How widely a search begins, as a share of each parameter's range."""
    margin: ClassVar[float] = 0.8
    """A single trial ends a transfer if its `miss` is at most this."""
    shown: ClassVar[dict[str, tuple[str, float]]] = {}
    """For each figure, the unit that people see and its size in SI."""
    decimals: ClassVar[int] = 1
    distance_parameter: ClassVar[str | None] = None
    """The parameter that scales the distance covered, in a task where the operator measures one."""
    push: ClassVar[str] = ""
    """What the operator is told, in a task where they push the robot."""

    def first_policy(self, robot: Robot) -> Policy:
        """Return the untuned policy that a search starts from."""
        defaults = {name: entry.default for name, entry in controller_class(self.controller).parameters.items()}
        return Policy(
            robot=robot.name,
            joints=robot.joint_names,
            task=self.name,
            controller=self.controller,
            parameters=defaults,
            origin={"method": "defaults"},
        )

    def untuned(self, robot: Robot, controller: str | None = None, start: Policy | None = None) -> Policy:
        """Return `start`, or the policy that the robot's file names, or the first; for another controller if named."""
        if start is None and self.name in robot.policies and robot.folder:
            start = load_policy(robot.folder / robot.policies[self.name], robot)
        policy = start or self.first_policy(robot)
        if controller in (None, policy.controller):
            return policy
        shared = {k: v for k, v in policy.parameters.items() if k in controller_class(controller).parameters}
        wishes = {name: value for name, value in shared.items() if name in self._wishes()}
        other = policy.model_copy(update={"controller": controller, "parameters": wishes})
        return other.with_parameters({}, method="defaults")

    def searched_in(self, robot: Robot, policy: Policy) -> tuple[str, ...]:
        """Return the parameters of a policy that a search varies."""
        if policy.controller == self.controller and self.searched is not None:
            return self.searched
        return tuple(name for name in controller_class(policy.controller).tunable(robot) if name not in self._wishes())

    def _wishes(self) -> list[str]:
        own = controller_class(self.controller).parameters
        return [name for name in own if self.searched is not None and name not in self.searched]

    def check(self, robot: Robot, policy: Policy) -> None:
        """Refuse a policy that cannot attempt this task on this robot."""
        kind = controller_class(policy.controller)
        if policy.task != self.name or not (policy.controller == self.controller or self.name in kind.tasks):
            raise InputError(
                f"The task {self.name} needs a policy of its own with the controller {self.controller}, or with one "
                f"that has it among its `tasks`; this one is for {policy.task} with {policy.controller}."
            )
        for name in set(self.searched_in(robot, policy)) - set(kind.parameters):
            raise unknown(f"parameter of {policy.controller}", name, kind.parameters)
        if missing := [name for name in self._wishes() if name not in kind.parameters]:
            raise InputError(
                f"The task {self.name} needs the parameter {missing[0]}, and {policy.controller} lacks it."
            )
        policy.build(robot)
        if not 2 / robot.rate <= self.duration(robot, policy) <= MAX_DURATION + 1:
            raise InputError(f"A run of {self.name} must last from two ticks to {MAX_DURATION:g} s.")

    def wanted_distance(self, policy: Policy) -> float:
        """Return how far the robot should get [m]."""
        return 0.0

    def score(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        """Score runs of a policy. Any fall costs more than any run without one, and an early fall the most."""
        upright = self.score_upright(robot, policy, outcome)
        lasted = np.minimum(outcome.fall_time / self.duration(robot, policy), 1.0)
        capped = FALL_COST * np.tanh(upright.cost / FALL_COST)
        return Score(
            cost=np.where(outcome.fell, FALL_COST * (2 - lasted), capped),
            miss=np.where(outcome.fell, np.inf, upright.miss),
            figures=upright.figures,
        )

    def describe(self, figures: dict[str, float]) -> dict[str, str]:
        """Format figures for people."""
        return {
            name.replace("_", " "): f"{figures[name] / size:.{self.decimals}f}{unit}"
            for name, (unit, size) in self.shown.items()
        }

    @abstractmethod
    def duration(self, robot: Robot, policy: Policy) -> float:
        """Return the length of a run [s], the controller's winding down included."""

    @abstractmethod
    def goal(self, policy: Policy) -> str:
        """State the goal for people."""

    @abstractmethod
    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        """Score runs as if none had fallen."""
