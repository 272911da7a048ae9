"""Searching for a body's policy."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError, unknown
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.base import Body
from ukemi_sim.optimisers.methods import cover, minimise
from ukemi_sim.optimisers.segments import Segment
from ukemi_sim.space import Space, curve_costs, wishes_in


class BodyObjective:
    """Scores candidates of its `space`, and remembers them."""

    def __init__(self, body: Body, start: Policy, seed: int) -> None:
        self._body, self._start, self._seed = body, start, seed
        self.space = Space(body.parameters(start), body.searched(start))
        self.tried: list[tuple[float, Array]] = []

    def judge(self, candidates: Array) -> tuple[Array, Array]:
        """See `optimisers.methods.Judge`."""
        values = self._body.values(self._start, self.space.values(candidates))
        runs = self._body.simulate(self._start, values, self._seed)
        self.tried.extend(zip(runs.score.cost.tolist(), candidates, strict=True))
        return runs.score.cost, np.column_stack(list(runs.failed.values() or [runs.fell]))

    def evaluate(self, candidates: Array, tasks: Array) -> Array:
        """See `optimisers.segments.Evaluate`. The start must cover a range."""
        assert self._start.range is not None
        wishes = wishes_in(self._start.range.span)
        varied = self.space.values(candidates) | {self._start.range.parameter: wishes[tasks]}
        return self._body.costs_across(self._start, self._body.values(self._start, varied), wishes, self._seed)


def prepared(body: Body, start: Policy, method: str | None, span: Sequence[float] | None) -> tuple[str, Policy]:
    """Do as `Space.prepared`, and refuse a method that the body lacks."""
    method, start = Space(body.parameters(start), body.searched(start)).prepared(start, method, span, body.span)
    if (method := method or body.methods[0]) not in body.methods:
        raise unknown(f"method for {body.task}", method, body.methods)
    return method, start


def refine(
    body: Body,
    start: Policy,
    method: str | None,
    span: Sequence[float] | None,
    generations: int,
    seed: int,
    progress: Progress,
) -> Policy:
    """Return the best policy that was simulated, the start included."""
    if not body.searched(start):
        raise InputError(f"This policy of {body.task} has no parameter to search for. Give it one.")
    method, start = prepared(body, start, method, span)
    objective, random = BodyObjective(body, start, seed), np.random.default_rng(seed)
    space = objective.space
    with threadpool_limits(1):
        if start.range:
            first = space.points(start)
            finalists = cover(Segment(first, body.first_step, random), objective.evaluate, generations, progress)
            costs = curve_costs(objective.evaluate, curves := np.array([first, *finalists]))
            found = space.with_points(start, start.range.span, curves[costs.argmin()])
            before, cost = costs[0], costs.min()
        else:
            before = objective.judge((first := space.scaled(start))[None])[0][0]
            minimise(method, objective.judge, first, body.first_step, body.population, generations, random, progress)
            cost, best = min(objective.tried, key=lambda pair: pair[0])
            values = {name: float(one[0]) for name, one in space.values(best[None]).items()}
            found = start.model_copy(update={"parameters": start.parameters | values})
    origin = {"method": method, "seed": seed, "cost": float(cost), "cost_before": float(before)}
    return found.model_copy(update={"origin": origin})
