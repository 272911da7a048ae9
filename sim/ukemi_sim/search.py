"""Refining a policy in the corrected simulator."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.bodies import find_body
from ukemi_control.controllers import controller_name
from ukemi_control.deploy import resolve_policy
from ukemi_control.policy import Policy
from ukemi_control.tasks import RigTask, Task, Trace, load_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.cluster import Cluster, workers_of
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.objective import FINAL_SAMPLES, Objective
from ukemi_sim.optimisers import cma_es
from ukemi_sim.tendons import policies as rig_policies
from ukemi_sim.tendons.rehearsal import rehearse

GENERATIONS = 12
POPULATION, SAMPLES = 14, 4
"""A generation scores so many candidates, each on so many robots."""

_NEAR_SAMPLES = 2  # One opposite pair: close to what stayed up, there are few falls to find.
_NEAR = 0.05  # First step of a search close by, as a share of each parameter's range.


def starting_policy(
    task: Task,
    robot: Robot,
    start: Policy | PathLike | None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
) -> Policy:
    """Return `start`, or the task's untuned policy, once it is known to suit the task and the robot."""
    name = None if controller is None else controller_name(controller)
    policy = None if start is None else resolve_policy(start, robot)
    if policy:
        task.check(robot, policy)
    if isinstance(task, RigTask):
        policy = rig_policies.first_policy(task, robot, policy, targets)
    elif targets is not None:
        raise InputError(f"The task {task.name} takes no path or poses. Those are for trace and pose.")
    policy = task.untuned(robot, name, policy)
    task.check(robot, policy)
    return policy


def refine(
    task: str,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    bias: Bias | PathLike | None = None,
    start: Policy | PathLike | None = None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
    nominal: bool = False,
    generations: int = GENERATIONS,
    seed: int = 0,
    cluster: Cluster = None,
    progress: Progress = quiet,
) -> Policy:
    """Search for a better policy by CMA-ES, scoring each candidate on several robots drawn from the bias.

    Args:
        task: A task's name or Python file. For `fall` this is `plan_falls` on the falls of the robot's library.
        robot: What the policy is for. With a bias from BAM logs, the pendulum becomes their stiffest bench.
        bias: Without one the robots are drawn from the prior, which gives a cautious first policy.
        start: Where the search begins, and what is wanted; by default the task's untuned policy.
        targets: A CSV file with the path for `trace`, or the poses for `pose`, in place of the start's.
        controller: The name or Python file of one to use in place of the start's.
        nominal: Search on the description alone, with no uncertainty and no pushes.
        generations: Of CMA-ES. A walk that has stayed up on the robot is searched close by, for half as many. So is
            a rig with a bias, whose policy is first fitted to the bias's mean.
        seed: Makes the result repeatable.
        cluster: A Dask scheduler's address, or a `distributed.Client`, whose workers then simulate. The result is
            the same.
        progress: Hears of each generation.

    Returns:
        The policy. Its `origin` has its mean `cost` on robots that the search never saw, and the start's as
        `cost_before`.
    """
    if nominal and bias is not None:
        raise InputError("A search is either on the nominal model or on a bias. Leave one of them out.")
    if body := find_body(task, robot, start):
        body.refuse(path=targets, controller=controller, cluster=cluster)
        return body.refine(start=start, bias=bias, generations=generations, seed=seed, progress=progress)
    chosen, robot = load_task(task), load_robot(robot)
    if chosen.push:
        if nominal:
            raise InputError("Falls differ too much to be planned on the nominal model alone. Leave out --nominal.")
        start = starting_policy(chosen, robot, start, targets)
        return plan_falls(
            robot=robot,
            bias=bias,
            start=start,
            parts=["falls"],
            generations=generations,
            seed=seed,
            cluster=cluster,
            progress=progress,
        )
    belief = None if nominal else Bias.prior(robot) if bias is None else load_bias(bias)
    if belief:
        what = "The bias" if isinstance(bias, Bias) else f"The bias {bias}"
        robot.check_made_for(belief.robot, belief.joints, what)
        if belief.bench:
            robot = belief.bench.robot().model_copy(update={"poses": robot.poses, "exercise": robot.exercise})
            progress(f"Refining on the bench of the logs: {belief.bench}")
        belief.check_fits(robot, what)
    start = given = starting_policy(chosen, robot, start, targets, controller)
    random, corrects_rig = np.random.default_rng(seed), isinstance(chosen, RigTask) and bias is not None
    with workers_of(cluster, progress) as workers, threadpool_limits(1):
        if belief and corrects_rig:
            progress("Refining: surveying the corrected rig")
            start, generations = rig_policies.fitted(start, robot, belief.dynamics()), math.ceil(generations / 2)
        objective = Objective(robot, start, belief, random, workers)
        first = objective.scaled(start)
        best = _choose(objective, np.vstack([first, _search(objective, first, generations, random, progress)]))
        found = start.with_parameters({name: values[0] for name, values in objective.values(best[None]).items()})
        if corrects_rig and isinstance(chosen, Trace):
            found = rehearse(found, objective.scorer, objective.draw, progress)
        unseen = objective.draw(FINAL_SAMPLES)
        if corrects_rig:
            before, after = (objective.cost_of(policy, unseen) for policy in (given, found))
        else:
            before, after = objective.cost(np.array([first, best]), unseen, pushed=False)
    return found.with_parameters(
        {},
        method="cma-es",
        model="nominal" if nominal else "prior" if bias is None else "bias",
        logs=[log.path for log in belief.logs] if belief else [],
        servos=sorted({joint.servo for joint in robot.joints}),
        seed=seed,
        cost=float(after),
        cost_before=float(before),
    )


def _search(
    objective: Objective, first: Array, generations: int, random: np.random.Generator, progress: Progress
) -> Array:
    """Return finalists: the last two means of CMA-ES, and the best of its last generation."""
    near = objective.proven and objective.task.distance_parameter
    step = _NEAR if near else objective.task.first_step
    strategy = cma_es(first.clip(0.001, 0.999), step, random, popsize=POPULATION, bounds=[0, 1])
    means, winner = [first], first
    generations, samples = (math.ceil(generations / 2), _NEAR_SAMPLES) if near else (generations, SAMPLES)
    for generation in range(1, generations + 1):
        asked = strategy.ask()
        candidates = np.array(asked)
        costs = objective.cost(candidates, objective.draw(samples)) + objective.straying(candidates)
        strategy.tell(asked, costs.tolist())
        means.append(np.array(strategy.result.xfavorite))
        winner = candidates[costs.argmin()]
        progress(f"Refining: generation {generation} of {generations}, median cost {np.median(costs):.2f}")
    return np.array([means[-1], np.mean(means[-4:], axis=0), winner])


def _choose(objective: Objective, finalists: Array) -> Array:
    """A generation's winner was partly lucky, so the finalists meet again on more robots."""
    dynamics = objective.draw(FINAL_SAMPLES)
    finalists = objective.trim(finalists, dynamics.take(np.arange(math.ceil(dynamics.count / 2))))
    best = finalists[(objective.cost(finalists, dynamics) + objective.straying(finalists)).argmin()]
    return objective.trim(best[None], dynamics)[0]
