"""The methods that vary a policy's parameters."""

from collections.abc import Sequence

import numpy as np

from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import POINTS, Span
from ukemi_core.types import Array, Progress
from ukemi_sim.methods.base import Method, Optimiser
from ukemi_sim.optimisers.failures import Failures
from ukemi_sim.optimisers.methods import Budget, Judge, cover, divide_rectangles, evolve
from ukemi_sim.problems import Problem, SearchOptions, Solution


class CmaEs(Optimiser):
    """The covariance matrix adaptation evolution strategy."""

    name = "cma-es"

    def minimise(
        self, judge: Judge, first: Array, budget: Budget, random: np.random.Generator, progress: Progress
    ) -> Array:
        return evolve(judge, first, budget, random, progress)


class CmaC(Optimiser):
    """CMA-ES with classifiers that learn where candidates fail."""

    name = "cma-c"

    def minimise(
        self, judge: Judge, first: Array, budget: Budget, random: np.random.Generator, progress: Progress
    ) -> Array:
        return evolve(judge, first, budget, random, progress, Failures())


class Direct(Optimiser):
    """DIRECT, which divides rectangles and draws nothing."""

    name = "direct"
    needs_repeatable_costs = True

    def minimise(
        self, judge: Judge, first: Array, budget: Budget, random: np.random.Generator, progress: Progress
    ) -> Array:
        return divide_rectangles(judge, first, budget, progress)


class CurveSearch(Method):
    """Finds one policy for a whole range, such as every speed of a walk.

    Args:
        name: The kind of curve along which the parameters run: `linear` or `cubic`.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def supports(self, problem: Problem) -> bool:
        return problem.is_searchable and problem.task.span is not None

    def refusal(self, problem: Problem) -> str | None:
        return f"The task {problem.task.name} has no range to cover, so it cannot use the method {self.name}."

    def prepare(self, problem: Problem, start: Policy, span: Sequence[float] | None) -> Policy:
        """The range is the user's, or else the start's, or else the task's."""
        problem.check_searchable(start, self.name)
        usual = problem.task.span
        assert usual is not None
        if not span:
            _, *span = start.range.span if start.range else usual
        return problem.space(start).covering(start, Span(usual.parameter, *span), POINTS[self.name])

    def solve(self, problem: Problem, start: Policy, options: SearchOptions) -> Solution:
        objective = problem.objective(start, options)
        curves = objective.over_range()
        finalists = cover(curves.new_segment, curves.judge, objective.budget.generations, options.progress)
        return curves.best_of(finalists)
