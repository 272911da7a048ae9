"""Better plans from rehearsals: the pendulum knows nothing of limbs that buckle, bounce or slip."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.falling.planner.plan import ContactPlan
from ukemi_sim.falling.planner.rehearsal import Rehearsal, RobotState
from ukemi_sim.optimisers import cma_es

_AFTER = 6  # For how long a rehearsal may go on after the last planned impact, in units of its `pace`.
_RESTLESS = 0.5  # The share of its momentum that is charged to a robot that still moves at the end.
_POPULATION = 12
_STEP = 0.15
_OUT_OF_PLANE = 0.4


def cost(rehearsal: Rehearsal, state: RobotState, plan: ContactPlan, give_up: float = math.inf) -> float:
    """Simulate a plan, and judge how hard it lands.

    Args:
        rehearsal: The coarse simulation to run it in.
        state: The robot's state at the start of the fall.
        plan: The plan.
        give_up: The simulation may end early once an impulse exceeds this [N s].

    Returns:
        The peak impulse [N s], plus half of the momentum that is left at the end, so that putting the impact off gains
        nothing.
    """
    longest = plan.times.max(initial=0.0) + _AFTER * rehearsal.pace
    outcome = rehearsal.run(state, plan, longest, give_up)
    return outcome.peak + _RESTLESS * rehearsal.mass * outcome.speed


def pick(rehearsal: Rehearsal, state: RobotState, plans: Sequence[ContactPlan], tries: int = 6) -> ContactPlan:
    """Simulate the first few of a planner's candidates, and choose the softest.

    Args:
        rehearsal: The coarse simulation to run them in.
        state: The robot's state at the start of the fall.
        plans: The candidates, best first, from `Planner.candidates`.
        tries: How many to simulate. At most two of them have the same contacts.

    Returns:
        The simulated plan of least `cost`.

    Raises:
        InputError: There is no plan, or `tries` is below 1.
    """
    if not plans or tries < 1:
        raise InputError("There is no plan to pick from. Give at least one candidate and one try.")
    best = plans[0]
    least_cost = math.inf
    tried = Counter[tuple[str, ...]]()
    for plan in plans:
        if tried[plan.contacts] < 2 and tried.total() < tries:
            tried[plan.contacts] += 1
            plan_cost = cost(rehearsal, state, plan, least_cost)
            if plan_cost < least_cost:
                best = plan
                least_cost = plan_cost
    return best


def refine(
    rehearsal: Rehearsal, states: Sequence[RobotState], plan: ContactPlan, generations: int, random: np.random.Generator
) -> list[ContactPlan]:
    """Tune a plan's poses and times by CMA-ES, for a lower `cost`.

    Args:
        rehearsal: The coarse simulation to run the plans in.
        states: The states at the start of some similar falls. The generations take them in turn, so that a plan cannot
            live on one fall's luck.
        plan: The plan to start from.
        generations: How many generations of 12 plans to simulate.
        random: Draws the variations.

    Returns:
        Two plans for each generation: the mean after it, and its best. Their `contacts` and `impulses` are copied from
        `plan`, and may no longer be true. A plan without an impact is returned alone.
    """
    if not len(plan.times):
        return [plan]
    model = rehearsal.scene.model
    joints = rehearsal.scene.joints
    impacts = len(plan.times)
    heading = states[0].qvel[:2] / (np.linalg.norm(states[0].qvel[:2]) or 1.0)
    scale = np.maximum(np.abs(model.jnt_axis[joints, :2] @ [-heading[1], heading[0]]), _OUT_OF_PLANE)

    def varied(change: Array) -> ContactPlan:
        poses = plan.poses + scale * np.cumsum(change[impacts:].reshape(impacts, -1), axis=0)
        times = np.cumsum(np.diff(plan.times, prepend=0) * np.exp(change[:impacts]))
        return replace(plan, times=times, poses=poses.clip(*rehearsal.limits.T))

    strategy = cma_es(np.zeros(impacts + plan.poses.size), _STEP, random, popsize=_POPULATION)
    plans = []
    for generation in range(generations):
        changes = strategy.ask()
        costs = list[float]()
        for change in changes:
            # Only the better half counts, so a rehearsal ends once it is sure to be in the other.
            give_up = sorted(costs)[_POPULATION // 2 - 1] if len(costs) >= _POPULATION // 2 else math.inf
            state = states[generation % len(states)]
            costs.append(cost(rehearsal, state, varied(change), give_up))
        strategy.tell(changes, costs)
        plans += [varied(strategy.mean), varied(changes[np.argmin(costs)])]
    return plans
