"""Searching for a body's policy."""

from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError, unknown
from ukemi_core.types import Array, Progress
from ukemi_sim.bodies.base import Body, Runs
from ukemi_sim.optimisers import Evolution, Failures


def refine(body: Body, start: Policy, method: str, generations: int, seed: int, progress: Progress) -> Policy:
    """Return the best policy that was simulated, the start included. DIRECT gets as many runs as the generations."""
    if method not in body.methods:
        raise unknown(f"method for {body.task}", method, body.methods)
    names, parameters = body.searched(start), body.parameters(start)
    if not names:
        raise InputError(f"This policy of {body.task} has no parameter to search for. Give it one.")
    lowest, highest = np.array([parameters[name][1:] for name in names], dtype=float).T
    tried: list[tuple[float, Array]] = []

    def simulate(candidates: Array) -> Runs:
        values = np.clip(lowest + candidates * (highest - lowest), lowest, highest)
        runs = body.simulate(start, body.values(start, dict(zip(names, values.T, strict=True))), seed)
        tried.extend(zip(runs.score.cost.tolist(), values, strict=True))
        return runs

    own = body.values(start)
    first = (np.array([own[name][0] for name in names]) - lowest) / (highest - lowest)
    with threadpool_limits(1):
        simulate(first[None])
        if method == "direct":
            _direct(simulate, len(names), generations * body.population)
        else:
            failures = Failures() if method == "cma-c" else None
            evolution = Evolution(first, body.first_step, np.random.default_rng(seed), body.population, failures)
            for generation in range(1, generations + 1):
                runs = simulate(evolution.ask())
                evolution.tell(runs.score.cost, np.column_stack(list(runs.failed.values() or [runs.fell])))
                median = np.median(runs.score.cost)
                progress(f"Refining: generation {generation} of {generations}, median cost {median:.2f}")
    cost, best = min(tried, key=lambda pair: pair[0])
    found = start.parameters | dict(zip(names, best.tolist(), strict=True))
    origin = {"method": method, "seed": seed, "evaluations": len(tried), "cost": cost, "cost_before": tried[0][0]}
    return start.model_copy(update={"parameters": found, "origin": origin})


def _direct(simulate: Callable[[Array], Runs], size: int, evaluations: int) -> None:
    from scipy.optimize import direct

    direct(lambda point: float(simulate(point[None]).score.cost[0]), [(0, 1)] * size, maxfun=evaluations)
