"""Searching for a curve of solutions to a range of tasks at once.

It follows chapter 7 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids": candidates are drawn
about the curve, one simulation scores a candidate for every task, each task picks its elites, and a regression through
them gives the next curve. The paper's elites outlive their generation, and its step shrinks whenever the curve does not
improve. Elites that no curve passes through then stall it for good. So here they are averaged and forgotten, and step
and covariances adapt as in CMA-ES.
"""

import math
from collections.abc import Callable

import numpy as np

from ukemi_control.representations.ranges import bernstein
from ukemi_core.types import Array

TASKS = 6
"""The range is scored at so many places, evenly spread."""
POPULATION = 18

_NEIGHBOURHOOD = 0.5  # With few candidates, a task's covariance also learns from others within this share of the range.
_ELITE_SHARE = 0.35
_PATIENCE = 30  # A search has stalled after so many generations without progress.
_PACE = 1.5  # How fast the step size adapts.

Evaluate = Callable[[Array, Array], Array]
"""Simulates candidates (count, parameters), each for the task of an index (count,). Returns costs (count, `TASKS`)."""
Restate = Callable[[Array, Array], Array]
"""Returns what would make those same motions in every task, shape (count, `TASKS`, parameters)."""


def _unchanged(candidates: Array, tasks: Array) -> Array:
    return np.repeat(candidates[:, None], TASKS, axis=1)


class Segment:
    """A search in the unit cube for a Bézier curve.

    Args:
        points: The first control points, shape (points, parameters).
        step: The first standard deviation.
        random: Draws the candidates.
        restate: Converts a candidate for one task into those that move alike in the others. It is needed if parameters
            mean something else in each task.
        population: The candidates of a generation, at least two for each task.
    """

    def __init__(
        self,
        points: Array,
        step: float,
        random: np.random.Generator,
        restate: Restate = _unchanged,
        population: int = POPULATION,
    ) -> None:
        self.points = points
        self.step = step
        self.population = population
        self._random = random
        self._restate = restate
        self._median_costs = [math.inf]

        places = np.linspace(0, 1, TASKS)
        self._basis = bernstein(places, len(points))
        # How much each task's covariance learns from each other task, shape (tasks, tasks).
        neighbourhood = _NEIGHBOURHOOD * POPULATION / population
        self._nearness = np.exp(-(((places[:, None] - places) / neighbourhood) ** 2) / 2)
        self._nearness /= self._nearness.sum(axis=1, keepdims=True)

        size = points.shape[1]
        self._covariance = np.tile(np.eye(size), (TASKS, 1, 1))
        # The two evolution paths of CMA-ES.
        self._step_path = np.zeros(points.shape)
        self._covariance_path = np.zeros((TASKS, size))

    @property
    def means(self) -> Array:
        """The curve at each task, shape (`TASKS`, parameters)."""
        return self._basis @ self.points

    @property
    def stalled(self) -> bool:
        """Whether the median cost has long failed to fall by a tenth, so that beginning anew is of more use."""
        recent_best = min(self._median_costs[-_PATIENCE:])
        earlier_best = min(self._median_costs[:-_PATIENCE], default=math.inf)
        return recent_best > 0.9 * earlier_best

    def advance(self, evaluate: Evaluate) -> Array:
        """Do one generation: draw candidates, score them, and move the curve.

        Args:
            evaluate: Scores the candidates.

        Returns:
            Each candidate's cost in the task that it was drawn for, shape (population,).
        """
        size = self.points.shape[1]
        tasks = np.arange(self.population) % TASKS
        variances, axes = np.linalg.eigh(self._covariance)
        deviations = np.sqrt(variances.clip(variances[:, -1:] * 1e-14))
        covariance_root = (axes * deviations[:, None]) @ axes.mT
        noise = self._random.standard_normal((self.population, size))
        offsets = np.einsum("cij,cj->ci", covariance_root[tasks], noise)
        candidates = (self.means[tasks] + self.step * offsets).clip(0, 1)
        costs = evaluate(candidates, tasks)

        # Every candidate as a move from every task's mean, shape (tasks, population, parameters).
        moves = (self._restate(candidates, tasks) - self.means).swapaxes(0, 1) / self.step
        whitened_moves = moves @ np.linalg.inv(covariance_root)
        # One drawn for another task can lie many deviations away. It counts as a long move of this task's own.
        longest = math.sqrt(size) + 2
        shrink = longest / np.maximum(np.linalg.norm(whitened_moves, axis=2, keepdims=True), longest)
        self._adapt(_elite_weights(costs, tasks), moves * shrink, whitened_moves * shrink)

        costs_as_drawn = costs[np.arange(self.population), tasks]
        self._median_costs.append(float(np.median(costs_as_drawn)))
        return costs_as_drawn

    def _adapt(self, weights: Array, moves: Array, whitened_moves: Array) -> None:
        """Move the curve to the least-squares fit through each task's weighted mean, and adapt step and covariances.

        Args:
            weights: Shape (tasks, population).
            moves: In steps, shape (tasks, population, parameters).
            whitened_moves: The same in standard deviations.
        """
        regression = np.linalg.pinv(self._basis)
        shift = regression @ np.einsum("tc,tcp->tp", weights, moves)
        self.points = (self.points + self.step * shift).clip(0, 1)

        # The covariance that the control points' shift would have if elites were picked at random.
        influence = regression @ weights
        scatter = influence @ influence.T
        effective_count = 1 / ((self._nearness @ weights) ** 2).sum(axis=1).mean()  # The mu_eff of CMA-ES.

        variances, axes = np.linalg.eigh(scatter)
        whiten = (axes / np.sqrt(variances.clip(variances[-1] * 0.02))) @ axes.T
        whitened_shift = whiten @ regression @ np.einsum("tc,tcp->tp", weights, whitened_moves)
        self._adapt_step(whitened_shift, effective_count)
        self._adapt_covariances(weights, moves, shift, scatter, effective_count)

    def _adapt_step(self, whitened_shift: Array, effective_count: float) -> None:
        """Do cumulative step-size adaptation: the step grows if the shifts add up to more than a random walk would."""
        rate = (effective_count + 2) / (self.points.size + effective_count + 5)
        self._step_path = (1 - rate) * self._step_path + math.sqrt(rate * (2 - rate)) * whitened_shift
        excess_length = np.linalg.norm(self._step_path) / math.sqrt(self.points.size) - 1
        log_growth = min(_PACE * rate / (1 + rate) * excess_length, 0.3)
        self.step = min(self.step * math.exp(log_growth), 1.0)

    def _adapt_covariances(
        self, weights: Array, moves: Array, shift: Array, scatter: Array, effective_count: float
    ) -> None:
        """Do the rank-one and rank-mu updates of CMA-ES in each task, and share them among neighbouring tasks."""
        size = self.points.shape[1]
        path_rate = 4 / (size + 4)
        rank_one_rate = 2 / ((size + 1.3) ** 2 + effective_count)
        rank_mu_rate = 2 * (effective_count - 1.75 + 1 / effective_count) / ((size + 2) ** 2 + effective_count)
        rank_mu_rate = min(1 - rank_one_rate, rank_mu_rate)

        random_spread = np.sqrt(np.diag(self._basis @ scatter @ self._basis.T))[:, None]
        path_step = math.sqrt(path_rate * (2 - path_rate)) * self._basis @ shift / random_spread
        self._covariance_path = (1 - path_rate) * self._covariance_path + path_step

        updates = rank_one_rate * self._covariance_path[..., None] * self._covariance_path[:, None]
        updates += rank_mu_rate * np.einsum("tc,tci,tcj->tij", weights, moves, moves)
        shared_updates = np.einsum("st,tij->sij", self._nearness, updates)
        self._covariance = (1 - rank_one_rate - rank_mu_rate) * self._covariance + shared_updates


def _elite_weights(costs: Array, tasks: Array) -> Array:
    """Return each task's weights for the candidates, shape (tasks, population). They fall with the logarithm of rank.

    A task picks among the candidates that were drawn for it, and any others that beat one of those.
    """
    weights = np.zeros(costs.T.shape)
    for task, task_costs in enumerate(costs.T):
        worst_drawn_for_task = task_costs[tasks == task].max()
        contenders = np.count_nonzero(task_costs <= worst_drawn_for_task)
        ranks = np.argsort(np.argsort(task_costs, kind="stable"))
        weights[task] = np.maximum(np.log(contenders * _ELITE_SHARE + 0.5) - np.log(ranks + 1), 0.0)
    return weights / weights.sum(axis=1, keepdims=True)
