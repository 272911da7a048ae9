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

from ukemi_control.ranges import bernstein
from ukemi_core.types import Array

TASKS = 6
"""The range is scored at so many places, evenly spread."""
POPULATION = 18

_NEIGHBOURHOOD = 0.5  # With few candidates, a task's covariance also learns from others within this share of the range.
_ELITE_SHARE = 0.35
_PATIENCE = 30  # Generations.
_PACE = 1.5  # At which the step adapts.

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
        restate: For parameters that mean something else in each task.
        population: Of a generation, at least two for each task.
    """

    def __init__(
        self,
        points: Array,
        step: float,
        random: np.random.Generator,
        restate: Restate = _unchanged,
        population: int = POPULATION,
    ) -> None:
        self.points, self.step, self._random, self._restate = points, step, random, restate
        self.population, self._medians = population, [math.inf]
        places, size = np.linspace(0, 1, TASKS), points.shape[1]
        self._basis = bernstein(places, len(points))
        self._nearness = np.exp(-(((places[:, None] - places) / (_NEIGHBOURHOOD * POPULATION / population)) ** 2) / 2)
        self._nearness /= self._nearness.sum(axis=1, keepdims=True)
        self._covariance = np.tile(np.eye(size), (TASKS, 1, 1))
        self._step_path, self._shape_path = np.zeros(points.shape), np.zeros((TASKS, size))

    @property
    def means(self) -> Array:
        """The curve at each task, shape (`TASKS`, parameters)."""
        return self._basis @ self.points

    @property
    def stalled(self) -> bool:
        """Whether the median cost has long failed to fall by a tenth, so that beginning anew is of more use."""
        return min(self._medians[-_PATIENCE:]) > 0.9 * min(self._medians[:-_PATIENCE], default=math.inf)

    def advance(self, evaluate: Evaluate) -> Array:
        """Do one generation. Returns each candidate's cost in the task that it was drawn for."""
        tasks, size = np.arange(self.population) % TASKS, self.points.shape[1]
        values, axes = np.linalg.eigh(self._covariance)
        root = (axes * np.sqrt(values.clip(values[:, -1:] * 1e-14))[:, None]) @ axes.mT
        noise = self._random.standard_normal((self.population, size))
        candidates = (self.means[tasks] + self.step * np.einsum("cij,cj->ci", root[tasks], noise)).clip(0, 1)
        costs = evaluate(candidates, tasks)
        moves = (self._restate(candidates, tasks) - self.means).swapaxes(0, 1) / self.step
        white = moves @ np.linalg.inv(root)
        # One drawn for another task can lie many deviations away. It counts as a long move of this task's own.
        longest = math.sqrt(size) + 2
        shrink = longest / np.maximum(np.linalg.norm(white, axis=2, keepdims=True), longest)
        self._adapt(_elite_weights(costs, tasks), moves * shrink, white * shrink)
        own = costs[np.arange(self.population), tasks]
        self._medians.append(float(np.median(own)))
        return own

    def _adapt(self, weights: Array, moves: Array, white: Array) -> None:
        """Follow the elites, given shapes (tasks, count) and twice (tasks, count, parameters)."""
        regression, size = np.linalg.pinv(self._basis), self.points.shape[1]
        shift = regression @ np.einsum("tc,tcp->tp", weights, moves)
        self.points = (self.points + self.step * shift).clip(0, 1)

        # What the control points' shift would scatter by if elites were picked at random.
        influence = regression @ weights
        scatter = influence @ influence.T
        values, axes = np.linalg.eigh(scatter)
        whiten = (axes / np.sqrt(values.clip(values[-1] * 0.02))) @ axes.T
        effective = 1 / ((self._nearness @ weights) ** 2).sum(axis=1).mean()
        rate = (effective + 2) / (self.points.size + effective + 5)
        unit = whiten @ regression @ np.einsum("tc,tcp->tp", weights, white)
        self._step_path = (1 - rate) * self._step_path + math.sqrt(rate * (2 - rate)) * unit
        longer = np.linalg.norm(self._step_path) / math.sqrt(self.points.size) - 1
        self.step = min(self.step * math.exp(min(_PACE * rate / (1 + rate) * longer, 0.3)), 1.0)

        memory, one = 4 / (size + 4), 2 / ((size + 1.3) ** 2 + effective)
        many = min(1 - one, 2 * (effective - 1.75 + 1 / effective) / ((size + 2) ** 2 + effective))
        spread = np.sqrt(np.diag(self._basis @ scatter @ self._basis.T))[:, None]
        self._shape_path = (1 - memory) * self._shape_path + math.sqrt(
            memory * (2 - memory)
        ) * self._basis @ shift / spread
        lessons = one * self._shape_path[..., None] * self._shape_path[:, None]
        lessons += many * np.einsum("tc,tci,tcj->tij", weights, moves, moves)
        self._covariance = (1 - one - many) * self._covariance + np.einsum("st,tij->sij", self._nearness, lessons)


def _elite_weights(costs: Array, tasks: Array) -> Array:
    """Return each task's weights, shape (tasks, count). It picks among its own, and others that beat one of those."""
    weights = np.zeros(costs.T.shape)
    for task, own in enumerate(costs.T):
        rivals = np.count_nonzero(own <= own[tasks == task].max())
        ranks = np.argsort(np.argsort(own, kind="stable"))
        weights[task] = np.maximum(np.log(rivals * _ELITE_SHARE + 0.5) - np.log(ranks + 1), 0.0)
    return weights / weights.sum(axis=1, keepdims=True)
