"""Refining a policy in the corrected simulator."""

import math
from collections.abc import Sequence
from functools import partial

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
from ukemi_sim.covering import Covering
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.objective import FINAL_SAMPLES, Objective, scorer_of, space_of
from ukemi_sim.optimisers.methods import Judge, minimise
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.planning import methods as planning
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
    method: str | None = None,
    span: Sequence[float] | None = None,
) -> Policy:
    """Return `start`, or the task's untuned policy, once it is known to suit the task, the robot and the method."""
    if task.push and method not in (None, "cma-es"):
        raise InputError(f"The task {task.name} has a search of its own. Leave out --method.")
    if method in planning.METHODS:
        planning.design_for(method, task.name)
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
    space, planner = space_of(task, robot, policy), planning.planned_by(policy)
    if planner and not space.searched and method not in (None, *planning.METHODS):
        raise InputError(f"The controller {policy.controller} has nothing for {method} to search. Use {planner}.")
    return space.prepared(policy, method, span, task.span)[1]


def refine(
    task: str,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    bias: Bias | PathLike | None = None,
    start: Policy | PathLike | None = None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
    method: str | None = None,
    span: Sequence[float] | None = None,
    nominal: bool = False,
    generations: int = GENERATIONS,
    seed: int = 0,
    cluster: Cluster = None,
    progress: Progress = quiet,
) -> Policy:
    """Search for a better policy, scoring each candidate on several robots drawn from the bias.

    Args:
        task: A task's name or Python file. For `fall` this is `plan_falls` on the falls of the robot's library.
        robot: What the policy is for. With a bias from BAM logs, the pendulum becomes their stiffest bench.
        bias: Without one the robots are drawn from the prior, which gives a cautious first policy.
        start: Where the search begins, and what is wanted; by default the task's untuned policy.
        targets: A CSV file with the path for `trace`, or the poses for `pose`, in place of the start's.
        controller: The name or Python file of one to use in place of the start's.
        method: One of `ukemi_sim.space.METHODS`; by default CMA-ES, or the kind of range that the start covers.
        span: The lowest and highest value for `linear` or `cubic` to cover; by default the start's, or the task's.
        nominal: Search on the description alone, with no uncertainty and no pushes.
        generations: Of the search. A walk or kick that stayed up on the robot is searched close by, for half as many.
            So is a rig with a bias, whose policy is first fitted to the bias's mean.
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
        search = {"method": method, "span": span, "generations": generations}
        return body.refine(start=start, bias=bias, seed=seed, progress=progress, **search)
    chosen, robot = load_task(task), load_robot(robot)
    if chosen.push:
        if nominal:
            raise InputError("Falls differ too much to be planned on the nominal model alone. Leave out --nominal.")
        start = starting_policy(chosen, robot, start, targets, method=method, span=span)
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
    start = given = starting_policy(chosen, robot, start, targets, controller, method, span)
    random = np.random.default_rng(seed)
    method = start.range.kind if start.range else method or planning.planned_by(start) or "cma-es"
    designed = method in planning.METHODS
    corrects_rig = isinstance(chosen, RigTask) and bias is not None and not (designed or start.plan)
    with workers_of(cluster, progress) as workers, threadpool_limits(1):
        if designed:
            start = planning.design_for(method, chosen.name)(robot, start, belief, seed, progress)
        elif belief and corrects_rig:
            progress("Refining: surveying the corrected rig")
            start, generations = rig_policies.fitted(start, robot, belief.dynamics()), math.ceil(generations / 2)
        if designed and not chosen.searched_in(robot, start):
            progress("Refining: trying the planner in simulation")
            scorer, unseen = scorer_of(robot, belief), belief.sample(SAMPLES, random) if belief else NOMINAL
            found, (before, after) = start, (scorer.run(policy, unseen).cost.mean() for policy in (given, start))
        else:
            objective = Objective(robot, start, belief, random, workers)
            found, before, after = _search(
                objective, given, "cma-es" if designed else method, generations, corrects_rig, random, progress
            )
    return found.with_parameters(
        {},
        method=method,
        model="nominal" if nominal else "prior" if bias is None else "bias",
        logs=[log.path for log in belief.logs] if belief else [],
        servos=sorted({joint.servo for joint in robot.joints}),
        seed=seed,
        cost=float(after),
        cost_before=float(before),
    )


def _search(
    objective: Objective,
    given: Policy,
    method: str,
    generations: int,
    corrects_rig: bool,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Policy, float, float]:
    """Return the best policy near the objective's start, the cost of `given`, which led to that, and its own."""
    task, start = objective.task, objective.start
    near = objective.proven and task.distance_parameter
    step, samples = (_NEAR, _NEAR_SAMPLES) if near else (task.first_step, SAMPLES)
    generations = math.ceil(generations / 2) if near else generations
    if start.range:
        found, (before, after) = Covering(objective).refine(step, generations, samples, random, progress)
        return found, before, after
    first, judge = objective.space.scaled(start), _judge(objective, samples, fixed=method == "direct")
    finalists = minimise(method, judge, first, step, POPULATION, generations, random, progress)
    best = _choose(objective, np.vstack([first, finalists]))
    found = start.with_parameters({name: one[0] for name, one in objective.space.values(best[None]).items()})
    if corrects_rig and isinstance(task, Trace):
        found = rehearse(found, objective.scorer, objective.draw, progress)
    unseen = objective.draw(FINAL_SAMPLES)
    if given is start:
        before, after = objective.cost(np.array([first, best]), unseen, pushed=False)
    else:
        before, after = (objective.cost_of(policy, unseen) for policy in (given, found))
    return found, before, after


def _judge(objective: Objective, samples: int, fixed: bool) -> Judge:
    """Each generation meets new robots and pushes, unless they are `fixed`."""
    if fixed:
        return partial(objective.judge, dynamics=objective.draw(samples), seed=0)
    return lambda candidates: objective.judge(candidates, objective.draw(samples))


def _choose(objective: Objective, finalists: Array) -> Array:
    """A generation's winner was partly lucky, so the finalists meet again on more robots."""
    dynamics = objective.draw(FINAL_SAMPLES)
    finalists = objective.trim(finalists, dynamics.take(np.arange(math.ceil(dynamics.count / 2))))
    best = finalists[(objective.cost(finalists, dynamics) + objective.straying(finalists)).argmin()]
    return objective.trim(best[None], dynamics)[0]
