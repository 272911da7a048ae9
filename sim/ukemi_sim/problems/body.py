"""A task of a body without servos."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from ukemi_control.policy import Policy
from ukemi_control.results import TrialResult
from ukemi_core.files import PathLike
from ukemi_core.trial import BodyTrial, load_body_trial
from ukemi_core.types import Progress
from ukemi_sim.bias.state import StateBias, load_state_bias
from ukemi_sim.cluster import HERE
from ukemi_sim.problems.base import Problem, Setup
from ukemi_sim.problems.body_model import BodyModel
from ukemi_sim.problems.body_objective import BodyObjective
from ukemi_sim.problems.body_trials import record, score_body_trial, unit_of
from ukemi_sim.problems.objective import Objective, SearchOptions, Solution
from ukemi_sim.problems.space import Space


class _BodyGoal:
    """A body's task, as a `Goal`."""

    decimals = 1
    has_score = True

    def __init__(self, body: BodyModel) -> None:
        self.name = body.task
        self.margin = body.margin
        self.span = body.span
        self.shown = body.shown
        self._body = body

    def goal_across(self, policy: Policy) -> str:
        return self._body.goal(policy)

    def wanted(self, policy: Policy) -> str:
        assert policy.range is not None
        return f"{policy.value(policy.range.parameter):.3g}"


class BodyProblem(Problem):
    """Hands a body to the engine.

    Args:
        body: With its simulator as it is believed to be.
        port: `virtual[:N]`, for its trials.
        is_corrected: Whether a bias has corrected that simulator.
    """

    def __init__(self, body: BodyModel, port: str = "virtual", is_corrected: bool = False) -> None:
        self.body = body
        self.task = _BodyGoal(body)
        self.is_searchable = not all(map(body.derives, body.methods))
        self.learns = body.learns
        self.repeats = body.repeats
        self.failing_cost = body.failing_cost
        self._port = port
        self._is_corrected = is_corrected

    @property
    def robot(self) -> str:
        """The body's name."""
        return self.body.name

    def refuse(self, **flags: Any) -> None:
        self.body.refuse(**flags)

    def first_policy(
        self,
        start: Policy | PathLike | None = None,
        targets: PathLike | None = None,
        controller: PathLike | None = None,
    ) -> Policy:
        self.refuse(path=targets, controller=controller)
        return self.body.resolve(start)

    def load_policy(self, path: PathLike) -> Policy:
        return self.body.resolve(path)

    def space(self, policy: Policy) -> Space:
        return Space(self.body.parameters(policy), self.body.searched(policy))

    def corrected(self, bias: Any, progress: Progress) -> Self:
        return type(self)(self.body.corrected(bias), self._port, is_corrected=True)

    def objective(self, start: Policy, options: SearchOptions, given: Policy | None = None) -> Objective:
        return BodyObjective(self.body.for_optimisers(), start, options)

    def usual_method(self, start: Policy) -> str:
        return self.body.usual_method(start) or self.body.methods[0]

    def own_methods(self) -> tuple[str, ...]:
        return tuple(filter(self.body.derives, self.body.methods))

    def derive(self, method: str, start: Policy, options: SearchOptions) -> Solution:
        body = self.body
        if options.workers is not HERE:
            options.progress(f"The method {method} of {body.task} does not spread, so it runs on this computer.")
        blank = start.model_copy(update={"origin": {}})
        found = body.derive(blank, method, options.generations, options.seed, options.progress)
        origin = found.origin
        cost = origin["cost"] if "cost" in origin else body.cost_of(found, options.seed)
        cost_before = origin["cost_before"] if "cost_before" in origin else body.cost_of(start, options.seed)
        return Solution(found, cost, cost_before, origin)

    def own_search(
        self, start: Policy, method: str | None, span: Sequence[float] | None, options: SearchOptions
    ) -> Policy | None:
        return self.body.search_by_itself(start, method, span, options.generations, options.seed, options.progress)

    def with_origin(self, solution: Solution, method: str, options: SearchOptions) -> Policy:
        origin = {"method": method, "seed": options.seed, "cost": solution.cost, "cost_before": solution.cost_before}
        return solution.policy.model_copy(update={"origin": origin | dict(solution.details)})

    def reviewed(self, policy: Policy, progress: Progress) -> Policy:
        if policy.origin["cost"] > self.failing_cost:
            progress("The search failed: no candidate met the goal, even in simulation.")
        model = "bias" if self._is_corrected else "nominal"
        return policy.model_copy(update={"origin": policy.origin | {"model": model}})

    def at(self, setup: Setup) -> Self:
        self.refuse(
            calibration=setup.calibration,
            guard=setup.guard,
            get_up=setup.get_up,
            runner=setup.runner,
            camera=setup.camera,
        )
        unit_of(self.body, setup.port)  # This refuses a device.
        return type(self)(self.body, setup.port, self._is_corrected)

    def first_bias(self, bias: Any) -> StateBias | None:
        if bias is None:
            return None
        self.body.corrected(bias)  # This refuses a wrong one.
        return load_state_bias(bias)

    @property
    def unit(self) -> int:
        return unit_of(self.body, self._port)

    def attempt(self, policy: Policy, path: Path, seed: int) -> BodyTrial:
        return record(self.body, policy, self._port, seed, path)

    def load_trial(self, path: Path) -> BodyTrial:
        return load_body_trial(path)

    def score(self, trial: BodyTrial) -> TrialResult:
        return score_body_trial(trial, self.body)

    def learn(
        self, trials: Sequence[BodyTrial], *, start: Path | None, gaussian_process: bool, seed: int, progress: Progress
    ) -> StateBias:
        return self.body.learn(trials, seed)

    def load_bias(self, path: PathLike) -> StateBias:
        return load_state_bias(path)
