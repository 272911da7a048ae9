"""Better plans from rehearsals: the pendulum knows nothing of limbs that buckle, bounce or slip."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.falling.planner.plan import ContactPlan
from ukemi_sim.falling.planner.rehearsal import Rehearsal, State
from ukemi_sim.optimisers import cma_es

_AFTER = 6  # For how long a rehearsal may go on after the last planned impact, in units of its `pace`.
_RESTLESS = 0.5  # The share of its momentum that is charged to a robot that still moves at the end.
_POPULATION, _STEP, _OUT_OF_PLANE = 12, 0.15, 0.4


def cost(rehearsal: Rehearsal, state: State, plan: ContactPlan, give_up: float = math.inf) -> float:
    """Return a plan's peak impulse [N s], and more if it only puts the impact off."""
    longest = plan.times.max(initial=0.0) + _AFTER * rehearsal.pace
    outcome = rehearsal.run(state, plan, longest, give_up)
    return outcome.peak + _RESTLESS * rehearsal.mass * outcome.speed


def pick(rehearsal: Rehearsal, state: State, plans: Sequence[ContactPlan], tries: int = 6) -> ContactPlan:
    """Rehearse so many of a planner's candidates, two at most with the same contacts, and return the softest."""
    if not plans or tries < 1:
        raise InputError("There is no plan to pick from. Give at least one candidate and one try.")
    best, least, seen = plans[0], math.inf, Counter[tuple[str, ...]]()
    for plan in plans:
        if seen[plan.contacts] < 2 and seen.total() < tries:
            seen[plan.contacts] += 1
            if (found := cost(rehearsal, state, plan, least)) < least:
                best, least = plan, found
    return best


def refine(
    rehearsal: Rehearsal, states: Sequence[State], plan: ContactPlan, generations: int, random: np.random.Generator
) -> list[ContactPlan]:
    """Vary a plan's poses and times by CMA-ES, and return the mean after each generation, and its best.

    Generations take the states in turn, so that a plan cannot live on one fall's luck. The plans keep the contacts
    and impulses of the first, which they need no longer have.
    """
    if not len(plan.times):
        return [plan]
    model, joints, count = rehearsal.scene.model, rehearsal.scene.joints, len(plan.times)
    heading = states[0].qvel[:2] / (np.linalg.norm(states[0].qvel[:2]) or 1.0)
    scale = np.maximum(np.abs(model.jnt_axis[joints, :2] @ [-heading[1], heading[0]]), _OUT_OF_PLANE)

    def varied(change: Array) -> ContactPlan:
        poses = plan.poses + scale * np.cumsum(change[count:].reshape(count, -1), axis=0)
        times = np.cumsum(np.diff(plan.times, prepend=0) * np.exp(change[:count]))
        return replace(plan, times=times, poses=poses.clip(*rehearsal.limits.T))

    strategy = cma_es(np.zeros(count + plan.poses.size), _STEP, random, popsize=_POPULATION)
    found = []
    for generation in range(generations):
        changes, costs = strategy.ask(), list[float]()
        for change in changes:
            # Only the better half counts, so a rehearsal ends once it is sure to be in the other.
            give_up = sorted(costs)[_POPULATION // 2 - 1] if len(costs) >= _POPULATION // 2 else math.inf
            costs.append(cost(rehearsal, states[generation % len(states)], varied(change), give_up))
        strategy.tell(changes, costs)
        found += [varied(strategy.mean), varied(changes[np.argmin(costs)])]
    return found
