"""What a method is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.types import Array, Progress
from ukemi_sim.optimisers.methods import Budget, Judge
from ukemi_sim.problems import Objective, Problem, SearchOptions, Solution


class Method(ABC):
    """A way to find a better policy in simulation: what `--method` names."""

    name: str

    @abstractmethod
    def supports(self, problem: Problem) -> bool:
        """Tell whether it can solve a problem."""

    def refusal(self, problem: Problem) -> str | None:
        """Say why it does not support a problem, if there is more to say than which methods do."""
        return None

    def prepare(self, problem: Problem, start: Policy, span: Sequence[float] | None) -> Policy:
        """Return a start as this method's kind of policy, before anything is simulated.

        Args:
            problem: One that it supports.
            start: A policy that suits the problem.
            span: The ends of the range that the user wants covered, if any.

        Raises:
            InputError: If it cannot set out from the start, or cannot cover a range.
        """
        if span is not None:
            raise InputError(f"The method {self.name} finds a policy for one value. For --range, use linear or cubic.")
        return start.fixed()

    @abstractmethod
    def solve(self, problem: Problem, start: Policy, options: SearchOptions) -> Solution:
        """Find a policy.

        Args:
            problem: With the simulator that the user's bias, if any, has corrected.
            start: What `prepare` returned.
            options: Of this search.

        Returns:
            The policy, with its cost and the start's.
        """


class Optimiser(Method):
    """A method that varies a policy's parameters. A subclass sets `name`, and writes `minimise`.

    The problem chooses among the finalists. On a robot it scores them again, on more robots from the bias.
    """

    needs_repeatable_costs: ClassVar[bool] = False
    """Whether the same candidate must always get the same cost. Otherwise each generation meets new robots."""

    def supports(self, problem: Problem) -> bool:
        return problem.is_searchable

    def prepare(self, problem: Problem, start: Policy, span: Sequence[float] | None) -> Policy:
        problem.check_searchable(start, self.name)
        return super().prepare(problem, start, span)

    def solve(self, problem: Problem, start: Policy, options: SearchOptions) -> Solution:
        objective = problem.objective(start, options)
        usual = objective.budget.population
        population = options.workers.population(usual)
        objective.budget = objective.budget._replace(population=population)
        solution = self.optimise(objective, options.progress)
        return (
            solution
            if population == usual
            else solution._replace(details={**solution.details, "population": population})
        )

    def optimise(self, objective: Objective, progress: Progress) -> Solution:
        """Run `minimise` on an objective, and choose among its finalists.

        Args:
            objective: What to minimise, with the start and the budget.
            progress: Hears lines for people.

        Returns:
            The best policy, with its cost and the cost before the search.

        Raises:
            InputError: If `minimise` returns anything but finite candidates of shape (count, parameters).
        """
        first = objective.first
        judge = objective.new_judge(self.needs_repeatable_costs)
        finalists = np.asarray(self.minimise(judge, first, objective.budget, objective.random, progress), dtype=float)
        if finalists.ndim != 2 or finalists.shape[1] != len(first) or not np.isfinite(finalists).all():
            raise InputError(
                f"{type(self).__name__}.minimise must return finite candidates of shape (count, {len(first)}), "
                f"and returned {finalists.shape}."
            )
        return objective.best_of(finalists)

    @abstractmethod
    def minimise(
        self, judge: Judge, first: Array, budget: Budget, random: np.random.Generator, progress: Progress
    ) -> Array:
        """Search the unit cube, in which each parameter runs from 0 to 1.

        Args:
            judge: Takes candidates of shape (count, parameters). Returns their costs, shape (count,), and the ways
                in which each failed, shape (count, ways).
            first: The start, shape (parameters,).
            budget: The first step, and how many candidates may be judged.
            random: For all chance, so that the search is repeatable.
            progress: Takes lines for people.

        Returns:
            A few finalists, shape (count, parameters).
        """
