"""Refining a robot's policy over a whole range, such as every speed of a walk."""

from functools import partial

import numpy as np

from ukemi_control.policy import Policy
from ukemi_core.types import Array, Progress
from ukemi_sim.objective import FINAL_SAMPLES, Objective
from ukemi_sim.optimisers.methods import cover
from ukemi_sim.optimisers.segments import Segment
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.space import along, curve_costs, fit_points, wishes_in

_SAMPLES = FINAL_SAMPLES // 2  # Each curve meets them at every task.


class Covering:
    """Scores curves, given as control points of shape (curves, points, parameters), for a start that has a range."""

    def __init__(self, objective: Objective) -> None:
        assert objective.start.range is not None
        self._objective, self._span = objective, objective.start.range.span
        self._wishes, self.first = wishes_in(self._span), objective.space.points(objective.start)

    def restate(self, candidates: Array, tasks: Array) -> Array:
        """See `optimisers.segments.Restate`."""
        space, task = self._objective.space, self._objective.task
        values = space.values(candidates) | {self._span.parameter: self._wishes[tasks]}
        return np.stack([space.candidates(task.restated(values, wish)) for wish in self._wishes], axis=1)

    def evaluate(self, candidates: Array, tasks: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """See `optimisers.segments.Evaluate`. A candidate is of no use to a task where it would leave its limits."""
        restated = self.restate(candidates, tasks)
        strayed = self._objective.straying(restated, along(self.first))
        costs = self._simulated(candidates, tasks, dynamics, pushed) + strayed
        return np.where((abs(restated - 0.5) < 0.5 + 1e-9).all(axis=2), costs, np.inf)

    def cost(self, curves: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """Return each curve's mean cost over the range, shape (curves,)."""
        return curve_costs(partial(self._simulated, dynamics=dynamics, pushed=pushed), curves)

    def trim(self, curves: Array, dynamics: Dynamics) -> Array:
        """Do as `Objective.trim` all along each curve."""
        candidates = along(curves)
        trimmed = self._objective.trim(np.concatenate(candidates), dynamics, np.tile(self._wishes, len(curves)))
        return fit_points(trimmed.reshape(candidates.shape), curves.shape[1])

    def refine(
        self, step: float, generations: int, samples: int, random: np.random.Generator, progress: Progress
    ) -> tuple[Policy, Array]:
        """Return the best policy, and the start's cost and its own on robots that the search never saw."""
        objective = self._objective
        first = self.trim(self.first[None], objective.draw(samples))
        segment = Segment(first[0], step, random, self.restate)
        finalists = cover(
            segment, lambda x, tasks: self.evaluate(x, tasks, objective.draw(samples)), generations, progress
        )
        finalists = np.concatenate([first, self.trim(finalists, objective.draw(samples))])
        strayed = objective.straying(along(finalists), along(self.first)).mean(axis=1)
        best = finalists[(self.cost(finalists, objective.draw(_SAMPLES)) + strayed).argmin()]
        best = self.trim(best[None], objective.draw(FINAL_SAMPLES))[0]
        costs = self.cost(np.array([self.first, best]), objective.draw(_SAMPLES), pushed=False)
        return objective.space.with_points(objective.start, self._span, best), costs

    def _simulated(self, candidates: Array, tasks: Array, dynamics: Dynamics, pushed: bool) -> Array:
        return self._objective.run(candidates, dynamics, pushed, self._wishes[tasks], across=self._wishes).cost.mean(1)
