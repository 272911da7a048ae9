"""Running an optimiser for some generations, and returning its finalists."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array, Progress
from ukemi_sim.optimisers.evolution import Evolution
from ukemi_sim.optimisers.failures import Failures
from ukemi_sim.optimisers.segments import Evaluate, Segment

_DIRECT_REACH = 3.0  # First steps, to either side of the start.
_AVERAGED = 4  # The mean of so many last generations is a finalist, since noise moves each of them.

Judge = Callable[[Array], tuple[Array, Array]]
"""Takes candidates of shape (count, parameters). Returns their costs (count,), and how they failed (count, ways)."""


class Budget(NamedTuple):
    """How widely a search begins, and how much it may simulate."""

    step: float
    """The first standard deviation, as a share of each parameter's range."""
    population: int
    """Candidates in a generation."""
    generations: int


class GenerationReporter:
    """Tells after each generation the lowest cost so far, and how long the rest will take.

    Args:
        generations: How many there will be.
        progress: Gets the lines.
    """

    def __init__(self, generations: int, progress: Progress) -> None:
        self._generations = generations
        self._progress = progress
        self._lowest = math.inf
        self._times = [time.monotonic()]

    def report(self, costs: Array) -> None:
        """Take the costs of the next generation, shape (count,)."""
        self._times.append(time.monotonic())
        self._lowest = min(self._lowest, float(np.min(costs)))
        finished = len(self._times) - 1
        # The median leaves out the time that the first generation spends on compiling.
        seconds = float(np.median(np.diff(self._times))) * (self._generations - finished)
        left = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
        self._progress(
            f"Refining: generation {finished} of {self._generations}, best cost {self._lowest:.2f}, {left} left"
        )


def evolve(
    judge: Judge,
    first: Array,
    budget: Budget,
    random: np.random.Generator,
    progress: Progress,
    failures: Failures | None = None,
) -> Array:
    """Search the unit cube by CMA-ES. A search that stalls starts again, with the generations that are left.

    Args:
        judge: Scores a generation.
        first: Where each start sets out, shape (parameters,).
        budget: For all starts together.
        random: Draws the candidates.
        progress: Hears of each generation.
        failures: Makes it CMA-C. What it has learned outlasts a new start.

    Returns:
        Finalists, shape (count, parameters). Each start gives its last mean, the average of its last means, and the
        best candidate of its last generation.
    """
    reporter = GenerationReporter(budget.generations, progress)
    finalists = []
    evolution = Evolution(first, budget.step, random, budget.population, failures)
    means = [first]
    for generations_left in reversed(range(budget.generations)):
        candidates = evolution.ask()
        costs, failed = judge(candidates)
        evolution.tell(costs, failed)
        means.append(evolution.mean)
        reporter.report(costs)
        starts_again = generations_left > 0 and evolution.stalled
        if starts_again or generations_left == 0:
            finalists += [means[-1], np.mean(means[-_AVERAGED:], axis=0), candidates[costs.argmin()]]
        if starts_again:
            progress("Refining: the search has stalled, and starts again")
            evolution = Evolution(first, budget.step, random, budget.population, failures)
            means = [first]
    return np.array(finalists or [first])


def divide_rectangles(judge: Judge, first: Array, budget: Budget, progress: Progress) -> Array:
    """Search a box around `first` by DIRECT, with as many evaluations as the budget's generations hold.

    The judge must give the same cost for the same candidate. Returns the best, shape (1, parameters).
    """
    from scipy.optimize import Bounds, direct  # Loading it takes half a second.

    evaluations = budget.population * budget.generations
    progress(f"Refining: DIRECT, with {evaluations} candidates")
    reach = _DIRECT_REACH * budget.step
    box = Bounds((first - reach).clip(0, 1), (first + reach).clip(0, 1))

    def cost(candidate: Array) -> float:
        costs, _ = judge(candidate[None])
        return float(costs[0])

    return direct(cost, box, maxfun=evaluations).x[None]


def cover(new_segment: Callable[[], Segment], evaluate: Evaluate, generations: int, progress: Progress) -> Array:
    """Search for a curve through the unit cube. A search that stalls starts again, with the generations that are left.

    Args:
        new_segment: Makes a start.
        evaluate: Scores a generation.
        generations: For all starts together.
        progress: Hears of each generation.

    Returns:
        Finalists' control points, shape (count, points, parameters): each start's last, and its last few averaged.
    """
    reporter = GenerationReporter(generations, progress)
    finalists = []
    segment = new_segment()
    curves = [segment.points]
    for generations_left in reversed(range(generations)):
        reporter.report(segment.advance(evaluate))
        curves.append(segment.points)
        starts_again = generations_left > 0 and segment.stalled
        if starts_again or generations_left == 0:
            finalists += [curves[-1], np.mean(curves[-_AVERAGED:], axis=0)]
        if starts_again:
            progress("Refining: the search has stalled, and starts again")
            segment = new_segment()
            curves = [segment.points]
    return np.array(finalists or curves)
