"""What a body must give for the engine to search, run and learn on it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from ukemi_control.controllers import Parameter
from ukemi_control.policy import Policy, load_policy
from ukemi_control.representations.ranges import POINTS, Span
from ukemi_control.tasks import Score
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.trial import BodyTrial, Motion
from ukemi_core.types import Array, Progress
from ukemi_sim.bias.state import StateBias


@dataclass(frozen=True, kw_only=True)
class Runs:
    """A batch of simulations, scored. Arrays have shape (batch,)."""

    score: Score
    fell: Array
    failed: dict[str, Array] = field(default_factory=dict)
    """For each way of failing, whether a run failed so. NaN stands for not known. CMA-C learns from these."""
    motion: Motion | None = None
    """Of the first run, if it was asked for."""


class BodyModel(ABC):
    """A body without servos, at one task. Subclass `ukemi_sim.bodies.base.Body`, which adds the commands to this.

    The abstract methods are enough for `ukemi run`, `refine`, `transfer` and `report`. A policy's
    `controller` is only a name here: `simulate` does the controlling.
    """

    name: ClassVar[str]
    """What policies and `--robot` call the body."""
    task: ClassVar[str]
    methods: ClassVar[tuple[str, ...]] = ("cma-es", "cma-c", "direct")
    """How `refine` can search; by default the first. Where one optimiser is listed, any other can be named too."""
    first_step: ClassVar[float] = 0.12
    """How widely a search begins, as a share of each parameter's range."""
    population: ClassVar[int] = 16
    span: ClassVar[Span | None] = None
    """What the methods linear and cubic cover."""
    margin: ClassVar[float] = 1.0
    """A trial ends a transfer if its `miss` is at most this."""
    repeats: ClassVar[int] = 1
    """A transfer tries each policy so many times, and all must meet the goal."""
    learns: ClassVar[bool] = False
    """Whether `attempt` differs from `simulate`. Then `learn`, `corrected` and `replay` are needed too."""
    replay_note: ClassVar[str] = ""
    """What the reader of a report should know of `replay`."""
    failing_cost: ClassVar[float] = np.inf
    """A search that ends above this has failed, and a transfer forgets the trials that misled it."""
    shown: ClassVar[dict[str, tuple[str, float]]] = {}
    """For each figure, the unit that people see and its size in SI."""

    @abstractmethod
    def model_xml(self, policy: Policy) -> str:
        """Return the MJCF, with any obstacles and without other files. A trial carries it for its playback."""

    @abstractmethod
    def first_policy(self) -> Policy:
        """Return the untuned policy, whose `robot` and `task` are this body's."""

    @abstractmethod
    def parameters(self, policy: Policy) -> dict[str, Parameter]:
        """Return the parameters that a policy may set. Raise `InputError` if its settings cannot be used."""

    @abstractmethod
    def simulate(self, policy: Policy, values: Mapping[str, Array], seed: int, record: bool = False) -> Runs:
        """Run and score a batch of candidates.

        Args:
            policy: Supplies the settings that all candidates share.
            values: Every parameter of the candidates by name, each of shape (batch,).
            seed: Picks any random numbers of the simulation.
            record: Whether to keep the first run's motion.

        Returns:
            Each run's score and whether it fell, and the motion if it was asked for.
        """

    @abstractmethod
    def goal(self, policy: Policy) -> str:
        """State the goal for people."""

    def searched(self, policy: Policy) -> tuple[str, ...]:
        """Return the parameters that a search varies. The others say what is wanted."""
        return tuple(self.parameters(policy))

    def costs_across(self, policy: Policy, values: Mapping[str, Array], wishes: Array, seed: int) -> Array:
        """Score candidates for each of several wanted values of the parameter of `span`.

        Where what is wanted does not change the motion, override this to simulate once.

        Args:
            policy: Supplies the settings that all candidates share.
            values: Every parameter of the candidates by name, each of shape (batch,).
            wishes: The values of the parameter of `span`, in its unit, shape (wishes,).
            seed: Picks any random numbers of the simulation.

        Returns:
            The costs, shape (batch, wishes).
        """
        assert self.span is not None
        name = self.span.parameter
        costs = []
        for wanted in wishes:
            candidates = {**values, name: np.full(len(values[name]), wanted)}
            costs.append(self.simulate(policy, candidates, seed).score.cost)
        return np.column_stack(costs)

    def attempt(self, policy: Policy, unit: int, seed: int) -> Runs:
        """Run a policy once on what stands for the hardware: by default the simulator itself.

        Args:
            policy: What to run.
            unit: The number of the virtual unit, which picks how it differs from the simulator.
            seed: Picks the noise of this trial.

        Returns:
            A batch of one run, with its motion.
        """
        return self.simulate(policy, self.values(policy), seed, record=True)

    def corrected(self, bias: Any) -> Self:
        """Return this body with a simulator that a bias, or its file, corrects."""
        raise InputError(f"{self.name} has only its simulator, so there is no bias to correct. Leave out --bias.")

    def learn(self, trials: Sequence[BodyTrial], seed: int = 0) -> StateBias:
        """Fit a bias to what the sensors showed in some trials. A body that `learns` overrides this.

        Args:
            trials: Trials of this body.
            seed: Makes the result repeatable.

        Returns:
            The bias, for `corrected`.

        Raises:
            InputError: If the body has only its simulator, as it has by default.
        """
        raise InputError(f"{self.name} has only its simulator, so its trials hold no bias to learn.")

    def replay(self, trial: BodyTrial) -> Array:
        """Return the angles that the simulator gives for a trial's torques [rad], shape (ticks, joints)."""
        raise InputError(f"{self.name} has only its simulator, so a replay would repeat the trial. Use `ukemi report`.")

    def values(self, policy: Policy, varied: Mapping[str, Array] | None = None) -> dict[str, Array]:
        """Spell out a policy's parameters for `simulate`.

        Args:
            policy: Supplies the parameters that are not varied.
            varied: The parameters in which the candidates differ, each of shape (batch,). Without any, the batch is one
                run.

        Returns:
            Every parameter by name, each of shape (batch,).
        """
        batch = max(map(len, (varied or {}).values()), default=1)
        return policy.batch_values(self.parameters(policy), batch, varied)

    def resolve(self, policy: Policy | PathLike | None) -> Policy:
        """Return a policy that is known to suit this body, given itself or its file, or else the untuned one."""
        if policy is None or (policy == self.task and not Path(self.task).is_file()):
            return self.first_policy()
        what = "The policy"
        if not isinstance(policy, Policy):
            what = str(policy)
            policy = load_policy(policy)
        if (policy.robot, policy.task) != (self.name, self.task):
            raise InputError(
                f"{what} was made for {policy.task} with {policy.robot}, not {self.task} with {self.name}. Use another."
            )
        policy.check_parameters(self.parameters(policy), self.task)
        return policy

    def describe(self, figures: Mapping[str, float]) -> dict[str, str]:
        """Format figures for people."""
        return {
            name.replace("_", " "): f"{figures[name] / size:.1f}{unit}" if name in figures else "-"
            for name, (unit, size) in self.shown.items()
        }

    def refuse(self, **given: Any) -> None:
        """Refuse flags that only a robot with servos can follow."""
        if flags := [f"--{name.replace('_', '-')}" for name, value in given.items() if value]:
            raise InputError(f"{self.name} is a simulated body without servos. Leave out {' and '.join(flags)}.")

    def derives(self, method: str) -> bool:
        """Tell whether one of `methods` is carried out by `derive`, and not by an optimiser that Ukemi has."""
        is_optimiser = method in BodyModel.methods or method in POINTS
        return type(self).derive is not BodyModel.derive and not is_optimiser

    def for_optimisers(self) -> "BodyModel":
        """Return the body on which an optimiser scores its candidates: by default this one."""
        return self

    def search_by_itself(
        self,
        start: Policy,
        method: str | None,
        span: Sequence[float] | None,
        generations: int,
        seed: int,
        progress: Progress,
    ) -> Policy | None:
        """Do a whole search without any `Method`. By default a body has no such search.

        Args:
            start: The policy from which the search sets out.
            method: The name of the method that the user asked for, if any.
            span: The lowest and highest value for `linear` or `cubic` to cover, or None for the usual ones.
            generations: The length of the search.
            seed: Makes the result repeatable.
            progress: Hears of each generation.

        Returns:
            The policy that was found, or None to leave the search to a `Method`.
        """
        return None

    def usual_method(self, start: Policy) -> str | None:
        """Return the method that a start calls for. None is the first of `methods`."""
        return None

    def derive(self, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
        """Make a policy by one of `methods` that plans or learns, and is no optimiser.

        Args:
            start: The policy that says what is wanted. Its `origin` is empty.
            method: The method's name.
            generations: The length of the search that the user asked for.
            seed: Makes the result repeatable.
            progress: Hears lines for people.

        Returns:
            The policy. Its `origin` may hold figures of the method. Unless `cost` and `cost_before` are among them,
            they are found by `cost_of`.

        Raises:
            NotImplementedError: If a subclass lists the method and does not override this.
        """
        raise NotImplementedError(f"{type(self).__name__} lists the method {method}, so it needs `derive`.")

    def cost_of(self, policy: Policy, seed: int) -> float:
        """Simulate a policy once.

        Args:
            policy: What to run.
            seed: Picks any random numbers of the simulation.

        Returns:
            The run's cost.
        """
        return float(self.simulate(policy, self.values(policy), seed).score.cost[0])

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker makes its own cached properties, which may hold addresses of this process."""
        kind = type(self)
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }
