"""What a search for a robot minimises: a task's cost on robots drawn from the bias."""

import math
from functools import cached_property, partial

import numpy as np

from ukemi_control.controllers import controller_class
from ukemi_control.policy import Policy
from ukemi_control.tasks import Task, get_task
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.bias.model import Attempt
from ukemi_sim.optimisers.methods import Budget, Judge
from ukemi_sim.optimisers.segments import Segment
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.problems.distance_gap import DistanceGap
from ukemi_sim.problems.objective import CurveObjective, Objective, SearchOptions, Solution
from ukemi_sim.problems.space import Space, along, curve_costs, fit_points, places_in
from ukemi_sim.scoring import Scores, scorer_of

POPULATION = 14
"""A generation scores so many candidates."""
SAMPLES = 4
"""Each of them meets so many robots."""
FINAL_SAMPLES = 16
"""How many robots are drawn for a figure that should owe little to luck."""
USUAL_PUSH = 0.03
"""Shoves of this size stand in for all that varies between runs [m/s]."""

_NEAR_SAMPLES = 2  # One opposite pair: close to what stayed up, there are few falls to find.
_NEAR_STEP = 0.05  # First step of a search close by, as a share of each parameter's range.
_DELICATE_STEP = 0.03  # A wider search would avoid falls by hardly walking.
_CURVE_SAMPLES = FINAL_SAMPLES // 2  # Each curve meets them at every task.
_PUSH = 0.06  # m/s
_RISK_SAMPLES = 16, 8  # The second lot is simulated only if the first leaves the answer open.
_MOST_FALLS = 2  # Among all those robots, under usual shoves.
_BRIEF_SHARE = 0.25  # Of the generations.
_BRIEF_SAMPLES = 8  # In place of `FINAL_SAMPLES`.
_STRAYING = 0.3  # Going this far, over all parameters, from a policy that stayed up costs 1.
_MOST_WAYS = 16  # Of failing.


def space_of(task: Task, robot: Robot, policy: Policy) -> Space:
    """Return what a search from a policy varies."""
    return Space(controller_class(policy.controller).parameters, task.searched_in(robot, policy))


def attempts_like(start: Policy, bias: Bias | None) -> list[Attempt]:
    """Return a bias's attempts with the start's task, controller and attachments, ready to be simulated."""
    kind = start.task, start.controller, start.detached().attachments
    alike = []
    for attempt in bias.attempts if bias else ():
        tried = attempt.policy
        if (tried.task, tried.controller, tried.attachments) == kind:
            whole = tried.model_copy(update={"attachments": start.attachments})
            alike.append(attempt.model_copy(update={"policy": whole}))
    return alike


class RobotObjective(Objective):
    """Scores each candidate on several robots. A start that has proved safe is searched close by.

    If it is the only policy that has run, and its distance is known, little more than that is left to correct. The
    search is then brief.

    Args:
        robot: The description.
        start: Where the search sets out. It also says what is wanted.
        bias: From which the robots are drawn. None is the nominal model alone.
        options: Of the search.
        given: The policy whose cost is the `cost_before`; by default the start.
    """

    def __init__(
        self, robot: Robot, start: Policy, bias: Bias | None, options: SearchOptions, given: Policy | None = None
    ) -> None:
        self.task = get_task(start.task)
        self.start = start
        self.space = space_of(self.task, robot, start)
        if not self.space.searched:
            raise InputError(f"The controller {start.controller} has no parameter to search for. Give it one.")
        self.random = np.random.default_rng(options.seed)
        self.scorer = scorer_of(robot, bias, options.workers)
        self._bias = bias
        self._given = given or start
        self._scaling = self.task.distance_parameter if self.task.distance_parameter in self.space.searched else None

        attempts = attempts_like(start, bias)
        is_delicate = controller_class(start.controller).is_delicate
        falls = [attempt.fell for attempt in attempts if self._is_start(attempt.policy)]
        self.is_proven = bool(falls) and not any(falls) and (is_delicate or not self._is_fragile(options.seed))
        """Whether the start has always stayed up on the robot, and seldom falls in simulation or is delicate."""
        self._start_distances = [one.distance for one in attempts if one.distance and self._is_start(one.policy)]
        is_first_correction = 0 < len(self._start_distances) == len(attempts)
        is_plain = self._scaling is not None and not is_delicate and not start.range
        self._is_brief = self.is_proven and is_first_correction and is_plain
        self._gap = DistanceGap(self.task, self.space, attempts, self._distances_of)

        self.samples = SAMPLES
        """How many robots each candidate of a generation meets."""
        self.budget = Budget(self.task.first_step, POPULATION, options.generations)
        if self.is_proven and self.task.distance_parameter:
            self.samples = _NEAR_SAMPLES
            self.budget = Budget(_NEAR_STEP, POPULATION, math.ceil(options.generations / 2))
        if self._is_brief:
            self.budget = self.budget._replace(generations=math.ceil(options.generations * _BRIEF_SHARE))
        if is_delicate:
            self.samples = SAMPLES
            self.budget = self.budget._replace(step=min(self.budget.step, _DELICATE_STEP))

    @property
    def first(self) -> Array:
        """A brief search sets out from the start as the tape measure alone would correct it."""
        first = super().first
        wanted = self.task.wanted_distance(self.start)
        if not (self._is_brief and wanted):
            return first
        excess = np.mean(self._start_distances, keepdims=True) / wanted
        return self._scaled_down(first[None], excess)[0]

    def new_judge(self, repeatable: bool = False) -> Judge:
        """Each generation meets new robots and pushes, unless it is `repeatable`."""
        if repeatable:
            return partial(self.judge, dynamics=self.draw(self.samples), seed=0)
        return lambda candidates: self.judge(candidates, self.draw(self.samples))

    def best_of(self, finalists: Array) -> Solution:
        """A generation's winner was partly lucky, so the finalists meet again on more robots."""
        finalists = np.vstack([self.first, finalists])
        if self._is_brief:  # They are near the wanted distance already.
            dynamics = self.draw(_BRIEF_SAMPLES)
        else:
            dynamics = self.draw(FINAL_SAMPLES)
            finalists = self.trim(finalists, dynamics.take(np.arange(math.ceil(dynamics.count / 2))))
        costs = self.cost(finalists, dynamics) + self.straying(finalists)
        best = self.trim(finalists[costs.argmin()][None], self._gauges if self._gap.is_known else dynamics)[0]
        found = self.finish(self.start.with_parameters(self.space.parameters(best)))

        unseen = self.draw(SAMPLES if self._is_brief else FINAL_SAMPLES)
        if self._given is self.start:
            before, after = self.cost(np.array([self.space.scaled(self.start), best]), unseen, pushed=False)
        else:
            before = self.cost_of(self._given, unseen)
            after = self.cost_of(found, unseen)
        return Solution(found, float(after), float(before))

    def finish(self, found: Policy) -> Policy:
        """Return the best candidate's policy as it should be scored and kept."""
        return found

    def over_range(self) -> "RobotCurves":
        return RobotCurves(self)

    def draw(self, count: int) -> Dynamics:
        """Draw robots to score on. The nominal model is only one."""
        return self.scorer.draw(count, self.random)

    def run(
        self,
        candidates: Array,
        dynamics: Dynamics,
        pushed: bool,
        wanted: Array | None = None,
        *,
        across: Array | None = None,
        seed: int | None = None,
    ) -> Scores:
        """Simulate candidates, and correct their distances by the gaps that trials have shown nearby.

        Args:
            candidates: Shape (candidates, parameters).
            dynamics: The robots that each of them meets.
            pushed: Whether they are shoved at random. The nominal model never is.
            wanted: If the start covers a range, each candidate's place in it, shape (candidates,).
            across: Places in the range, for each of which every run is scored.
            seed: Picks noise and pushes; by default a new one is drawn.

        Returns:
            Arrays of shape (candidates, robots).
        """
        if seed is None:
            seed = int(self.random.integers(2**31))
        varied = self.space.values(candidates)
        if self.start.range and wanted is not None:
            varied[self.start.range.parameter] = wanted
        push = _PUSH if pushed and self._bias else 0.0
        stretch = self._gap.stretch(self.start, candidates, wanted)
        policy = self.as_simulated(dynamics, seed)
        return self.scorer.run(policy, dynamics, varied, seed=seed, push=push, stretch=stretch, desired_values=across)

    def as_simulated(self, robots: Dynamics, seed: int) -> Policy:
        """Return the policy that gives one batch of candidates whatever is not searched. By default it is the start."""
        return self.start

    def cost(self, candidates: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """Return each candidate's mean cost, shape (candidates,). The arguments are as for `run`."""
        return self.run(candidates, dynamics, pushed).cost.mean(axis=1)

    def judge(self, candidates: Array, dynamics: Dynamics, seed: int | None = None) -> tuple[Array, Array]:
        """Return mean costs with straying, and the ways of failing of each candidate that failed on half the robots."""
        scores = self.run(candidates, dynamics, pushed=True, seed=seed)
        mostly_failed = (scores.failures > 0).mean(axis=1) >= 0.5
        failure_bits = np.bitwise_or.reduce(scores.failures, axis=1) * mostly_failed
        ways = failure_bits[:, None] >> np.arange(_MOST_WAYS) & 1
        return scores.cost.mean(axis=1) + self.straying(candidates), ways

    def cost_of(self, policy: Policy, dynamics: Dynamics) -> float:
        """Return the mean cost of a policy that may differ from the start in its settings too."""
        return float(self.scorer.run(policy, dynamics).cost.mean())

    def straying(self, candidates: Array, origin: Array | None = None) -> Array:
        """Return the price of each candidate's distance from a proven start, or from an `origin` in its place.

        The bias is only known to be right near what the robot has done.
        """
        if not (self.is_proven and self._scaling):
            return np.zeros(candidates.shape[:-1])
        moved = candidates - (self.space.scaled(self.start) if origin is None else origin)
        moved[..., self.space.searched.index(self._scaling)] /= 3
        return (moved**2).sum(axis=-1) / _STRAYING**2

    def trim(self, candidates: Array, dynamics: Dynamics, wanted: Array | None = None) -> Array:
        """Scale the parameter that sets the distance, so that each candidate covers the wanted one on average.

        It changes by at most a quarter. The arguments are as for `run`.
        """
        policies = [self.start] if wanted is None else map(self.start.at, wanted)
        wanted_distance = np.array([self.task.wanted_distance(policy) for policy in policies])
        if self._scaling is None or not wanted_distance.all():
            return candidates
        scores = self.run(candidates, dynamics, False, wanted)
        upright = ~scores.fell
        covered = (scores.distance * upright).sum(axis=1) / np.maximum(upright.sum(axis=1), 1)
        return self._scaled_down(candidates, np.where(upright.any(axis=1), covered / wanted_distance, 1.0))

    def _scaled_down(self, candidates: Array, excess: Array) -> Array:
        """Correct candidates that go `excess` times as far as they should, shape (candidates,)."""
        assert self._scaling is not None
        power = self.task.distance_power
        values = self.space.values(candidates)
        values[self._scaling] = values[self._scaling] * np.clip(excess, 0.8**power, 1.25**power) ** (-1 / power)
        return self.space.candidates(values).clip(0, 1)

    def _is_start(self, policy: Policy) -> bool:
        if self.start.range and policy.range == self.start.range:
            return True
        return np.allclose(self.space.scaled(policy), self.space.scaled(self.start))

    def _is_fragile(self, seed: int) -> bool:
        """Tell whether the start's trials were lucky. No search close by would then find a policy that is safe."""
        if self._bias is None or not self.task.distance_parameter:
            return False
        random = np.random.default_rng(seed)
        falls = 0
        for lot, count in enumerate(_RISK_SAMPLES):
            robots = self.scorer.draw(count, random)
            falls += self.scorer.run(self.start, robots, seed=seed + lot, push=USUAL_PUSH).fell.sum()
            if not 0 < falls <= _MOST_FALLS:
                break
        return falls > _MOST_FALLS

    @cached_property
    def _gauges(self) -> Dynamics:
        """The robots on which both the trials' distances and the result's are simulated, so that their luck cancels."""
        return self.draw(_BRIEF_SAMPLES if self._is_brief else FINAL_SAMPLES)

    def _distances_of(self, policy: Policy) -> Array:
        """Return how far a policy gets on those of some robots that stay up [m]."""
        scores = self.scorer.run(policy, self._gauges)
        return scores.distance[~scores.fell]


class RobotCurves(CurveObjective):
    """Scores curves, given as control points of shape (curves, points, parameters), for a start that has a range."""

    def __init__(self, objective: RobotObjective) -> None:
        assert objective.start.range is not None
        self._objective = objective
        self._span = objective.start.range.span
        self._wanted = places_in(self._span)
        self.first = objective.space.points(objective.start)
        """The start's control points, shape (points, parameters)."""
        self._trimmed_first: Array | None = None

    def new_segment(self) -> Segment:
        objective = self._objective
        if self._trimmed_first is None:
            self._trimmed_first = self.trim(self.first[None], objective.draw(objective.samples))
        return Segment(self._trimmed_first[0], objective.budget.step, objective.random, self.restate)

    def judge(self, candidates: Array, tasks: Array) -> Array:
        return self.evaluate(candidates, tasks, self._objective.draw(self._objective.samples))

    def best_of(self, finalists: Array) -> Solution:
        objective = self._objective
        first = self.first[None] if self._trimmed_first is None else self._trimmed_first
        finalists = np.concatenate([first, self.trim(finalists, objective.draw(objective.samples))])
        straying = objective.straying(along(finalists), along(self.first)).mean(axis=1)
        costs = self.cost(finalists, objective.draw(_CURVE_SAMPLES)) + straying
        best = self.trim(finalists[costs.argmin()][None], objective.draw(FINAL_SAMPLES))[0]
        before, after = self.cost(np.array([self.first, best]), objective.draw(_CURVE_SAMPLES), pushed=False)
        return Solution(objective.space.with_points(objective.start, self._span, best), float(after), float(before))

    def restate(self, candidates: Array, tasks: Array) -> Array:
        """See `ukemi_sim.optimisers.segments.Restate`."""
        space = self._objective.space
        task = self._objective.task
        values = space.values(candidates) | {self._span.parameter: self._wanted[tasks]}
        return np.stack([space.candidates(task.restated(values, wanted)) for wanted in self._wanted], axis=1)

    def evaluate(self, candidates: Array, tasks: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """Do as `judge`, on given robots. A candidate is of no use to a task where it would leave its limits."""
        restated = self.restate(candidates, tasks)
        straying = self._objective.straying(restated, along(self.first))
        costs = self._simulated(candidates, tasks, dynamics, pushed) + straying
        within_limits = (abs(restated - 0.5) < 0.5 + 1e-9).all(axis=2)
        return np.where(within_limits, costs, np.inf)

    def cost(self, curves: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """Return each curve's mean cost over the range, shape (curves,)."""
        return curve_costs(partial(self._simulated, dynamics=dynamics, pushed=pushed), curves)

    def trim(self, curves: Array, dynamics: Dynamics) -> Array:
        """Do as `RobotObjective.trim` all along each curve."""
        candidates = along(curves)
        trimmed = self._objective.trim(np.concatenate(candidates), dynamics, np.tile(self._wanted, len(curves)))
        return fit_points(trimmed.reshape(candidates.shape), curves.shape[1])

    def _simulated(self, candidates: Array, tasks: Array, dynamics: Dynamics, pushed: bool) -> Array:
        scores = self._objective.run(candidates, dynamics, pushed, self._wanted[tasks], across=self._wanted)
        return scores.cost.mean(axis=1)
