"""What a search for a body minimises: the cost of one simulation of each candidate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.cluster import HERE
from ukemi_sim.optimisers.methods import Budget, Judge
from ukemi_sim.optimisers.segments import Segment
from ukemi_sim.problems.body_model import BodyModel
from ukemi_sim.problems.objective import CurveObjective, Objective, SearchOptions, Solution
from ukemi_sim.problems.space import Space, curve_costs, places_in


class _Piece(NamedTuple):
    """Some of a generation's candidates, for one worker."""

    policy: Policy
    values: Mapping[str, Array]
    seed: int


class BodyObjective(Objective):
    """Every candidate meets the same noise, so the best that was ever simulated is the result.

    Args:
        body: With its simulator as it is believed to be.
        start: Where the search sets out. It also says what is wanted.
        options: Of the search.
    """

    def __init__(self, body: BodyModel, start: Policy, options: SearchOptions) -> None:
        self.start = start
        self.space = Space(body.parameters(start), body.searched(start))
        if not self.space.searched:
            raise InputError(f"This policy of {body.task} has no parameter to search for. Give it one.")
        self.budget = Budget(body.first_step, body.population, options.generations)
        self.random = np.random.default_rng(options.seed)
        self._body = body
        self._options = options
        self._tried: list[tuple[float, Array]] = []

    def new_judge(self, repeatable: bool = False) -> Judge:
        if not self._tried:
            self.judge(self.space.scaled(self.start)[None])
        return self.judge

    def judge(self, candidates: Array) -> tuple[Array, Array]:
        """See `ukemi_sim.optimisers.methods.Judge`."""
        workers = self._options.workers if len(candidates) > 1 else HERE
        answers = workers.map(_simulate, self._body, self._pieces(self.space.values(candidates)))
        costs, failed = map(np.concatenate, zip(*answers, strict=True))
        self._tried.extend(zip(costs.tolist(), candidates, strict=True))
        return costs, failed

    def evaluate(self, candidates: Array, tasks: Array) -> Array:
        """See `ukemi_sim.optimisers.segments.Evaluate`. The start must cover a range."""
        assert self.start.range is not None
        span = self.start.range.span
        varied = self.space.values(candidates) | {span.parameter: places_in(span)[tasks]}
        return np.concatenate(self._options.workers.map(_simulate_across, self._body, self._pieces(varied)))

    def best_of(self, finalists: Array) -> Solution:
        self.new_judge()
        cost_before = self._tried[0][0]
        self.judge(finalists)  # Some of them are means, which have not been simulated.
        cost, best = min(self._tried, key=lambda tried: tried[0])
        found = self.start.model_copy(update={"parameters": self.start.parameters | self.space.parameters(best)})
        return Solution(found, float(cost), float(cost_before))

    def over_range(self) -> CurveObjective:
        return _BodyCurves(self)

    def _pieces(self, varied: Mapping[str, Array]) -> list[_Piece]:
        """Share candidates, given as the parameters in which they differ, among the workers."""
        values = self._body.values(self.start, varied)
        count = len(next(iter(varied.values())))
        return [
            _Piece(self.start, {name: batch[rows] for name, batch in values.items()}, self._options.seed)
            for rows in self._options.workers.cut(count, 1)
        ]


class _BodyCurves(CurveObjective):
    def __init__(self, objective: BodyObjective) -> None:
        self._objective = objective
        self._first = objective.space.points(objective.start)

    def new_segment(self) -> Segment:
        return Segment(self._first, self._objective.budget.step, self._objective.random)

    def judge(self, candidates: Array, tasks: Array) -> Array:
        return self._objective.evaluate(candidates, tasks)

    def best_of(self, finalists: Array) -> Solution:
        start = self._objective.start
        assert start.range is not None
        curves = np.array([self._first, *finalists])
        costs = curve_costs(self.judge, curves)
        found = self._objective.space.with_points(start, start.range.span, curves[costs.argmin()])
        return Solution(found, float(costs.min()), float(costs[0]))


def _simulate(body: BodyModel, piece: _Piece) -> tuple[Array, Array]:
    runs = body.simulate(piece.policy, piece.values, piece.seed)
    return runs.score.cost, np.column_stack(list(runs.failed.values() or [runs.fell]))


def _simulate_across(body: BodyModel, piece: _Piece) -> Array:
    assert piece.policy.range is not None
    return body.costs_across(piece.policy, piece.values, places_in(piece.policy.range.span), piece.seed)
