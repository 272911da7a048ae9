"""What a task is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ukemi_control.controllers import controller_class
from ukemi_control.mechanisms import mechanism_of
from ukemi_control.plugins import blamed
from ukemi_control.policy import Policy, load_policy
from ukemi_control.representations.ranges import Span
from ukemi_control.tasks import dry_run
from ukemi_control.tasks.outcome import Outcome, Score
from ukemi_core.errors import InputError, unknown
from ukemi_core.operator import Operator, Pusher, measure_prop, place_prop
from ukemi_core.props import BALL, Prop
from ukemi_core.robot import Robot
from ukemi_core.rotations import up_in_body
from ukemi_core.trial import Trial
from ukemi_core.types import Array

FALL_COST = 100.0
"""No run without a fall costs more than this, and none with a fall costs less."""

_SIDES = "forwards", "backwards", "to the left", "to the right"


def cost_with_falls(upright: Array, fell: Array, lasted: Array) -> Array:
    """Combine the costs of runs with their falls, so that any fall costs more than any run without one.

    Args:
        upright: Each run's cost as if it had not fallen, shape (batch,).
        fell: Whether it fell, shape (batch,).
        lasted: The share of the run that had passed by the fall, from 0 to 1, shape (batch,).

    Returns:
        The costs, shape (batch,). Without a fall, a tanh keeps them under `FALL_COST`. With one they run from
        `FALL_COST` for a fall at the very end to twice that for a fall at the start.
    """
    return FALL_COST * np.where(fell, 2 - lasted, np.tanh(upright / FALL_COST))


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
    """The parameter that scales the distance covered, in a task whose score depends on one."""
    distance_power: ClassVar[float] = 1.0
    """The distance grows about as this power of that parameter."""
    props: ClassVar[tuple[Prop, ...]] = ()
    """What the operator lays down before a trial. The outcome's `distance` is then how far the first one moved."""
    ball: ClassVar[bool] = False
    """Short for `props = (BALL,)`."""
    span: ClassVar[Span | None] = None
    """What the methods linear and cubic cover."""
    push: ClassVar[str] = ""
    """What the operator is told, in a task where they push the robot."""
    needs_imu: ClassVar[bool] = True
    """If false, a run goes ahead unguarded when the IMU in the robot's file is not on the bus."""
    has_score: ClassVar[bool] = True
    """False if the robot cannot measure what the task is about, so that a trial tells only whether it fell."""
    levelled: ClassVar[bool] = True
    """Always true: a simulated robot knows its first tilt, as a real one does from averaging at rest."""

    def __init_subclass__(cls) -> None:
        if "ball" in vars(cls) and "props" not in vars(cls):
            cls.props = (BALL,) if cls.ball else ()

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
        """Choose the policy to begin with.

        Args:
            robot: The robot's description.
            controller: The name of a controller to use in place of the policy's. It gets its default parameters, except
                for those that say what is wanted.
            start: The policy to use. By default it is the one that the robot's file names for this task, or else
                `first_policy`.

        Returns:
            The policy. `check` tells whether it can run.

        Raises:
            InputError: If the robot's policy file cannot be used, the controller is unknown, or a user's `first_policy`
                fails.
        """
        if start is None:
            path = robot.policy_path(self.name)
            if path:
                start = load_policy(path, robot)
        with blamed(type(self), "first_policy"):
            policy = start or self.first_policy(robot)
            if not isinstance(policy, Policy):
                raise TypeError(f"it must return a Policy, not {type(policy).__name__}")
        if controller in (None, policy.controller):
            return policy
        kept = set(self._goal_parameters()).intersection(controller_class(controller).parameters)
        desired = {name: value for name, value in policy.parameters.items() if name in kept}
        changes = {"controller": controller, "parameters": desired, "range": None, "plan": None}
        if policy.attachments:  # They and the settings that describe them are of no use to another controller.
            changes |= {"attachments": {}, "settings": {}}
        return policy.model_copy(update=changes).with_parameters({}, method="defaults")

    def searched_in(self, robot: Robot, policy: Policy) -> tuple[str, ...]:
        """Name the parameters of a policy that a search varies.

        Args:
            robot: The robot's description.
            policy: A policy for this task.

        Returns:
            The task's `searched`, if it has them and the policy uses the task's controller. Otherwise all that the
            policy's controller can tune on this robot, except for those that say what is wanted.
        """
        if policy.controller == self.controller and self.searched is not None:
            return self.searched
        return tuple(
            name for name in controller_class(policy.controller).tunable(robot) if name not in self._goal_parameters()
        )

    def _goal_parameters(self) -> list[str]:
        parameters = controller_class(self.controller).parameters
        return [name for name in parameters if self.searched is not None and name not in self.searched]

    def check(self, robot: Robot, policy: Policy) -> None:
        """Make sure that a policy can attempt this task on a robot. A user's own classes get a short dry run.

        Args:
            robot: The robot's description.
            policy: The policy to check.

        Raises:
            InputError: If the policy does not suit the task or the robot, a prop cannot be placed, or the dry run
                fails.
        """
        self._check_controller(robot, policy)
        dry_run.try_out(robot, policy, self)
        self._check_props(robot)

    def _check_props(self, robot: Robot) -> None:
        if len({prop.name for prop in self.props}) < len(self.props):
            raise InputError(f"Two props of the task {self.name} have the same name. Rename one.")
        for prop in self.props:
            if prop.gap is not None and robot.biped is None:
                raise InputError(
                    f"The {prop.name} lies ahead of a biped's toes, and {robot.name} is none. Give it a place_in_world."
                )
            if prop.place_in_world and prop.place_in_world[2] and robot.has_legs:
                raise InputError(f"The {prop.name} lies on the floor beside {robot.name}, so its height must be 0.")

    def _check_controller(self, robot: Robot, policy: Policy) -> None:
        kind = controller_class(policy.controller)
        if policy.task != self.name or not (policy.controller == self.controller or self.name in kind.tasks):
            raise InputError(
                f"The task {self.name} needs a policy of its own with the controller {self.controller}, or with one "
                f"that has it among its `tasks`; this one is for {policy.task} with {policy.controller}."
            )
        for name in set(self.searched_in(robot, policy)) - set(kind.parameters):
            raise unknown(f"parameter of {policy.controller}", name, kind.parameters)
        if missing := [name for name in self._goal_parameters() if name not in kind.parameters]:
            raise InputError(
                f"The task {self.name} needs the parameter {missing[0]}, and {policy.controller} lacks it."
            )

    def can_do_without_imu(self, robot: Robot, policy: Policy) -> bool:
        """Tell whether a policy would do the same on the robot if that had no IMU.

        Args:
            robot: The robot's description.
            policy: A policy for this task.

        Returns:
            True if the task does not need an IMU, the policy passes `check` without one, and all its gains on the IMU
            are zero.
        """
        if self.needs_imu:
            return False
        blind = robot.model_copy(update={"imu": None})
        kind = controller_class(policy.controller)
        feedback = set(kind.tunable(robot)) - set(kind.tunable(blind))
        try:
            self.check(blind, policy)
        except InputError:
            return False
        return not any(policy.value(name) for name in feedback)

    def measures_distance(self, robot: Robot, policy: Policy) -> bool:
        """Tell whether the operator measures a distance after a trial.

        Args:
            robot: The robot's description.
            policy: A policy for this task.

        Returns:
            True if the task has a `distance_parameter`, or is a user's and reads the outcome's `distance` when it
            scores.
        """
        return bool(self.distance_parameter) or dry_run.reads_distance(robot, policy, self)

    def prepare(self, operator: Operator) -> None:
        """Have the operator get ready for a trial, once the robot is on its mark. By default they lay the props."""
        for prop in self.props:
            place_prop(operator, prop, prop.instruction)

    def disturb(self, operator: Operator) -> None:
        """Tell an operator who is no person to do what `push` says. The robot is about to stand."""
        if self.push and isinstance(operator, Pusher):
            operator.push()

    def measure(self, operator: Operator) -> float | None:
        """Return the outcome's `distance` as the operator measures it after a trial [m], or None if nobody did."""
        return measure_prop(operator, self.props[0]) if self.props else operator.measure_distance()

    def estimate_distance(self, trial: Trial) -> float | None:
        """Return the outcome's `distance` as the robot's own sensors tell it [m], or None if they cannot."""
        return None if self.props else mechanism_of(trial.robot).odometry(trial)

    def allows_getting_up(self, is_virtual: bool) -> bool:
        """Tell whether a trial may begin with the robot getting up wherever it lies, real or virtual.

        Props lie by the robot's mark. A virtual operator pushes at a set time, so they also do the standing up.
        """
        return not self.props and not (self.push and is_virtual)

    def question(self, question: str) -> str:
        """Return what the operator is asked for the go-ahead, given the usual question."""
        return f"{self.push} {question}".strip()

    @property
    def measured(self) -> str:
        """What the operator measures, for people."""
        return self.props[0].name if self.props else "distance"

    def wanted_distance(self, policy: Policy) -> float:
        """Return how far the robot should get [m]."""
        return 0.0

    def eased(self, policy: Policy, goal: Policy, share: float) -> Policy | None:
        """Set a policy to an easier goal. Override this, and a transfer approaches hard goals in steps.

        Args:
            policy: Whose other parameters stay.
            goal: Says what is wanted in the end.
            share: Of the way from an easy goal to that one, from 0 to 1.

        Returns:
            The policy with what is wanted at that share, or None if the goal is easy. By default every goal is.
        """
        return None

    def step_name(self, policy: Policy) -> str:
        """Say for people what a policy from `eased` aims at."""
        return self.goal(policy)

    def restated(self, values: Mapping[str, Array], wish: Array) -> Mapping[str, Array]:
        """Express the same motion for another wanted value, so that one simulation can be scored across a range.

        Override this if the parameter of `span` changes the motion. By default the values stay as they are.

        Args:
            values: The parameters of a batch by name, each of shape (batch,).
            wish: The new value of the parameter of `span`, in its unit. One value holds for the whole batch.

        Returns:
            Parameters that make the same motion as `values` once the parameter of `span` is set to `wish`.
        """
        return values

    def failures(self, robot: Robot, policy: Policy, outcome: Outcome) -> dict[str, Array]:
        """Tell in which way each run failed. CMA-C learns where in the parameters each way of failing lies.

        Args:
            robot: The robot's description.
            policy: The policy that ran, which says what was wanted.
            outcome: What was measured in a trial, or in a batch of simulations.

        Returns:
            For the name of each way, whether each run failed so, shape (batch,). By default the ways are a fall to each
            of four sides, or just `fell` without an IMU.
        """
        if outcome.orientation_torso_in_world is None:
            return {"fell": outcome.fell}
        tick = np.searchsorted(outcome.time, outcome.fall_time).clip(max=len(outcome.time) - 1)
        up = up_in_body(outcome.orientation_torso_in_world[np.arange(len(tick)), tick])
        side = np.argmax([-up[:, 0], up[:, 0], -up[:, 1], up[:, 1]], axis=0)
        return {f"fell {name}": outcome.fell & (side == index) for index, name in enumerate(_SIDES)}

    def score(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        """Score runs of a policy. Any fall costs more than any run without one, and an early fall the most.

        Args:
            robot: The robot's description.
            policy: The policy that ran, which says what was wanted.
            outcome: What was measured in a trial, or in a batch of simulations.

        Returns:
            The score, with arrays of shape (batch,). The cost is at most `FALL_COST` without a fall, and from that to
            twice that with one. A fall's `miss` is infinite.

        Raises:
            InputError: If the outcome lacks what the task scores, or a user's `score_upright` fails.
        """
        with blamed(type(self), "score_upright"):
            upright = self.score_upright(robot, policy, outcome)
        lasted = np.minimum(outcome.fall_time / self.duration(robot, policy), 1.0)
        return Score(
            cost=cost_with_falls(upright.cost, outcome.fell, lasted),
            miss=np.where(outcome.fell, np.inf, upright.miss),
            figures=upright.figures,
        )

    def goal_across(self, policy: Policy) -> str:
        """State the goal for people, over the policy's range if it has one."""
        if policy.range is None:
            return self.goal(policy)
        lowest, highest = map(policy.at, policy.range.span[1:])
        return f"{self.goal(lowest)}; and so on up to {self.wanted(highest)}"

    def wanted(self, policy: Policy) -> str:
        """Say for people where in its range a policy stands."""
        assert policy.range is not None
        unit, size = self.shown.get(policy.range.parameter, ("", 1.0))
        return f"{policy.value(policy.range.parameter) / size:.3g}{unit}"

    def describe(self, figures: dict[str, float]) -> dict[str, str]:
        """Format figures for people."""
        return {
            name.replace("_", " "): f"{figures[name] / size:.{self.decimals}f}{unit}"
            for name, (unit, size) in self.shown.items()
        }

    @abstractmethod
    def duration(self, robot: Robot, policy: Policy) -> float:
        """Tell how long a run lasts.

        Args:
            robot: The robot's description.
            policy: A policy for this task.

        Returns:
            The duration [s], the controller's winding down included.
        """

    @abstractmethod
    def goal(self, policy: Policy) -> str:
        """State the goal for people."""

    @abstractmethod
    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        """Score runs as if none had fallen. `score` then adds the cost of falls.

        Args:
            robot: The robot's description.
            policy: The policy that ran, which says what was wanted.
            outcome: What was measured in a trial, or in a batch of simulations.

        Returns:
            Each run's cost, its distance from the goal and the task's figures, all of shape (batch,).
        """
