"""What a problem is: a task on a robot or on a body, with all that `refine`, `transfer` and `compare` ask of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import Span
from ukemi_control.results import TrialResult
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Progress
from ukemi_sim.bias import Diagnosis
from ukemi_sim.cluster import Workers
from ukemi_sim.problems.forecast import Forecast
from ukemi_sim.problems.objective import Objective, SearchOptions, Solution
from ukemi_sim.problems.space import Space

TrialRunner = Callable[[Policy, Path], Trial]
"""Runs a policy on the robot once, leaves the trial at the path, and returns it."""


def round_seed(seed: int, number: int) -> int:
    """Return the seed of a round, which does not depend on how often the experiment was interrupted."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0])


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Where trials take place. `ukemi_sim.transfer.transfer` explains the fields."""

    port: str = "virtual"
    operator: Operator | None = None
    calibration: PathLike | None = None
    guard: PathLike | None = None
    get_up: bool = False
    runner: TrialRunner | None = None
    unit: int | None = None
    camera: PathLike | None = None
    prepares_to_learn: bool = False
    """Whether what learning needs is loaded while the operator gets the robot ready."""

    @property
    def knows_calibration(self) -> bool:
        """Whether the robot's calibration can be found. That of a robot behind a runner must be named."""
        return self.runner is None or self.calibration is not None


class TaskGoal(Protocol):
    """What an experiment needs to know of a task. `ukemi_control.tasks.Task` explains the members."""

    @property
    def name(self) -> str: ...

    @property
    def margin(self) -> float: ...

    @property
    def span(self) -> Span | None: ...

    @property
    def shown(self) -> Mapping[str, tuple[str, float]]: ...

    @property
    def decimals(self) -> int: ...

    @property
    def has_score(self) -> bool: ...

    def goal_across(self, policy: Policy) -> str: ...

    def wanted(self, policy: Policy) -> str: ...


class LearnedModel(Protocol):
    """A bias of any kind."""

    def save(self, path: PathLike) -> None:
        """Write it."""

    def errors(self) -> tuple[str, str]:
        """Return the replay error without it and with it, for people."""


class Problem(ABC):
    """A task, what it is attempted on, and the simulator as it is believed to be.

    A problem never changes. The methods that would change it return another.
    """

    task: TaskGoal
    is_searchable: bool = True
    """Whether an optimiser can improve its policies by varying their parameters."""
    learns: bool = True
    """Whether its trials can tell something that its simulator does not know."""
    repeats: int | None = None
    """How many trials each policy gets in a row. None lets each trial decide what runs next."""
    failing_cost: float = np.inf
    """A search that ends above this has failed."""

    @property
    @abstractmethod
    def robot(self) -> Robot | str:
        """The robot, or the name of the body."""

    @property
    def can_fall(self) -> bool:
        """Whether a run may end in a fall, so that one good trial proves little. Such a problem has a `forecast`."""
        return False

    @property
    def robot_name(self) -> str:
        """What policies call the robot or the body."""
        return self.robot if isinstance(self.robot, str) else self.robot.name

    def refuse(self, **flags: Any) -> None:  # noqa: B027
        """Raise `InputError` if any of some flags, given by name, is set and means nothing here."""

    # Policies.

    @abstractmethod
    def first_policy(
        self,
        start: Policy | PathLike | None = None,
        targets: PathLike | None = None,
        controller: PathLike | None = None,
    ) -> Policy:
        """Choose the policy from which a search or a transfer sets out.

        Args:
            start: A policy or its file; by default the untuned policy.
            targets: A CSV file with the path for `trace`, or the poses for `pose`, in place of the start's.
            controller: The name or Python file of a controller to use in place of the start's.

        Returns:
            A policy that is known to suit the problem.

        Raises:
            InputError: If a file cannot be read, or the arguments do not suit the problem.
        """

    @abstractmethod
    def load_policy(self, path: PathLike) -> Policy:
        """Read a policy, and raise `InputError` unless it can run here."""

    @abstractmethod
    def space(self, policy: Policy) -> Space:
        """Return what a search from a policy varies."""

    # Simulation.

    @abstractmethod
    def corrected(self, bias: Any, progress: Progress) -> Self:
        """Correct the simulator by a bias.

        Args:
            bias: A bias that `learn` made, or its file.
            progress: Hears lines for people.

        Returns:
            A problem with the corrected simulator.

        Raises:
            InputError: If the bias cannot be read or was made for something else, or the problem takes none.
        """

    def nominal(self) -> Self:
        """Return the problem with a simulator that trusts the description."""
        return self

    @abstractmethod
    def objective(self, start: Policy, options: SearchOptions, given: Policy | None = None) -> Objective:
        """Return what a search minimises.

        Args:
            start: Where the search sets out.
            options: Of the search.
            given: The policy whose cost is the `cost_before`, if a planner has made the start from another.

        Raises:
            InputError: If the start has no parameter to search for.
        """

    @abstractmethod
    def usual_method(self, start: Policy) -> str:
        """Return the name of the method for a start, if the user names none."""

    def own_methods(self) -> tuple[str, ...]:
        """Return the names of the methods that `derive` carries out. They outrank others of the same name."""
        return ()

    def derive(self, method: str, start: Policy, options: SearchOptions) -> Solution:
        """Make a policy by one of `own_methods`.

        Args:
            method: The method's name.
            start: The policy that says what is wanted.
            options: The search's length, seed, workers and progress.

        Returns:
            The policy, with its cost and that of the start.

        Raises:
            NotImplementedError: If a subclass lists the method and does not override this.
        """
        raise NotImplementedError(f"{type(self).__name__} lists the method {method}, so it needs `derive`.")

    def check_searchable(self, start: Policy, method: str) -> None:  # noqa: B027
        """Refuse early a start in which an optimiser would have nothing to vary. By default all pass.

        Args:
            start: The policy from which the search sets out.
            method: The optimiser's name.

        Raises:
            InputError: If the start cannot be searched.
        """

    def method_refusal(self, method: str) -> str | None:
        """Say why a method that exists cannot be used here, if there is more to say than which can."""
        return None

    def own_search(
        self, start: Policy, method: str | None, span: Sequence[float] | None, options: SearchOptions
    ) -> Policy | None:
        """Do a whole search without any `Method`. By default a problem has no such search.

        Args:
            start: The policy from which the search sets out.
            method: The name of the method that the user asked for, if any.
            span: The lowest and highest value for `linear` or `cubic` to cover, or None for the usual ones.
            options: The search's length, seed, workers and progress.

        Returns:
            The policy that was found, or None to leave the search to a `Method`.
        """
        return None

    @abstractmethod
    def with_origin(self, solution: Solution, method: str, options: SearchOptions) -> Policy:
        """Record in a policy how it was found.

        Args:
            solution: What the method returned.
            method: The method's name.
            options: The options that the search ran with.

        Returns:
            The solution's policy, with the method, the seed and the costs in its `origin`.
        """

    def reviewed(self, policy: Policy, progress: Progress) -> Policy:
        """Look over the result of any search before it is handed out.

        Args:
            policy: What the search found.
            progress: Hears any warning.

        Returns:
            The policy to hand out; by default the same one.
        """
        return policy

    def forecast(self, policy: Policy, seed: int) -> Forecast:
        """Simulate a policy many times. Only a problem that `can_fall` has to.

        Args:
            policy: One that has run.
            seed: Picks the simulated robots.

        Returns:
            How the runs went.
        """
        raise NotImplementedError

    def diagnosis(self, bias: PathLike) -> Diagnosis | None:
        """Say in plain words what the file of a bias shows, or return None if it holds no physical quantities."""
        return None

    # Trials.

    @abstractmethod
    def at(self, setup: Setup) -> Self:
        """Return the problem with the place of its trials. Raises `InputError` if that cannot be one."""

    def as_found(self, progress: Progress) -> Self:
        """Return the problem without the parts of the robot that do not answer, and that its task can do without."""
        return self

    def calibrated(self) -> Self:
        """Return the problem with the calibration that its trials will have in its simulator too."""
        return self

    @abstractmethod
    def first_bias(self, bias: Any) -> LearnedModel | None:
        """Return what the first search of a transfer assumes, given what the user named, if anything."""

    @property
    @abstractmethod
    def unit(self) -> int | None:
        """The virtual unit of its trials, or None for a device."""

    def greet(self, is_new: bool, progress: Progress) -> None:  # noqa: B027
        """Tell the user what they should know before trials, such as which calibration applies.

        Args:
            is_new: Whether the experiment is new. A real robot must then answer, so that a bad port shows before the
                first search.
            progress: Hears lines for people.

        Raises:
            HardwareError: If the robot should answer and does not.
        """

    @abstractmethod
    def attempt(self, policy: Policy, path: Path, seed: int) -> Any:
        """Run a policy once, at the place that `at` has set, and record the trial.

        Args:
            policy: What to run.
            path: The folder to make for the trial.
            seed: Picks a virtual robot's noise.

        Returns:
            The trial, of the kind that `score` and `learn` take.

        Raises:
            HardwareError: If the robot is not ready, or after a safe stop.
            Stopped: If the operator gives no go-ahead, or the run is stopped.
        """

    @abstractmethod
    def load_trial(self, path: Path) -> Any:
        """Read a trial that `attempt` left."""

    @abstractmethod
    def score(self, trial: Any) -> TrialResult:
        """Return how a trial went."""

    def has_changed_since(self, trial: Any) -> bool:
        """Tell whether the description is no longer the one with which a trial ran."""
        return False

    # Learning.

    def shipped_first_policy(self) -> Policy | None:
        """Return what a search on the prior has already found for this very task and robot, if Ukemi comes with it."""
        return None

    def helped_by(self, workers: Workers) -> Self:
        """Return the problem with workers that share the work of `learn`, if that can be shared."""
        return self

    @abstractmethod
    def learn(
        self, trials: Sequence[Any], *, start: Path | None, gaussian_process: bool, seed: int, progress: Progress
    ) -> LearnedModel:
        """Fit a bias to trials.

        Args:
            trials: What `attempt` or `load_trial` returned.
            start: The file of a bias from some of the same trials, as a first guess that saves time.
            gaussian_process: False fits the physical quantities alone.
            seed: Makes the result repeatable.
            progress: Hears how the fit goes.

        Returns:
            The bias, for `corrected`.

        Raises:
            NothingToLearn: If no trial is long enough to be used.
            InputError: If the trials and the start do not belong together.
        """

    @abstractmethod
    def load_bias(self, path: PathLike) -> LearnedModel:
        """Read a bias that `learn` made."""
