"""Running an optimiser for some generations, and returning its finalists."""

from collections.abc import Callable

import numpy as np

from ukemi_core.types import Array, Progress
from ukemi_sim.optimisers.evolution import Evolution
from ukemi_sim.optimisers.failures import Failures
from ukemi_sim.optimisers.segments import Evaluate, Segment

_DIRECT_REACH = 3.0  # First steps, to either side of the start.

Judge = Callable[[Array], tuple[Array, Array]]
"""Returns candidates' costs, shape (count,), and how they failed, shape (count, ways)."""


def minimise(
    method: str,
    judge: Judge,
    first: Array,
    step: float,
    population: int,
    generations: int,
    random: np.random.Generator,
    progress: Progress,
) -> Array:
    """Search the unit cube by `cma-es`, `cma-c` or `direct`, from `first` of shape (parameters,).

    DIRECT gets as many evaluations as the generations hold, and needs the same cost for the same candidate.

    Returns:
        Finalists, shape (count, parameters): of an evolution its last means, and the best of its last generation.
    """
    if method == "direct":
        from scipy.optimize import Bounds, direct

        progress(f"Refining: DIRECT, with {population * generations} candidates")
        box = Bounds((first - _DIRECT_REACH * step).clip(0, 1), (first + _DIRECT_REACH * step).clip(0, 1))
        return direct(lambda point: float(judge(point[None])[0][0]), box, maxfun=population * generations).x[None]
    evolution = Evolution(first, step, random, population, Failures() if method == "cma-c" else None)
    means, winner = [first], first
    for generation in range(1, generations + 1):
        costs, failed = judge(candidates := evolution.ask())
        evolution.tell(costs, failed)
        means.append(evolution.mean)
        winner = candidates[costs.argmin()]
        _report(generation, generations, costs, progress)
    return np.array([means[-1], np.mean(means[-4:], axis=0), winner])


def cover(segment: Segment, evaluate: Evaluate, generations: int, progress: Progress) -> Array:
    """Advance a search for a curve. Returns finalists' control points, shape (count, points, parameters)."""
    curves = [segment.points]
    for generation in range(1, generations + 1):
        _report(generation, generations, segment.advance(evaluate), progress)
        curves.append(segment.points)
    return np.array([curves[-1], np.mean(curves[-4:], axis=0)])


def _report(generation: int, generations: int, costs: Array, progress: Progress) -> None:
    progress(f"Refining: generation {generation} of {generations}, median cost {np.median(costs):.2f}")
