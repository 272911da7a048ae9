"""Refining a policy in the corrected simulator."""

from collections.abc import Sequence

from ukemi_control.policy import Policy
from ukemi_control.tasks import Task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import DEFAULT_ROBOT, Robot
from ukemi_core.types import Progress, quiet
from ukemi_sim import methods
from ukemi_sim.bias import Bias
from ukemi_sim.cluster import Cluster, workers_of
from ukemi_sim.problems import GENERATIONS, SearchOptions, find_problem, robot_problem


def starting_policy(
    task: Task,
    robot: Robot,
    start: Policy | PathLike | None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
    method: str | None = None,
    span: Sequence[float] | None = None,
) -> Policy:
    """Return the policy from which `refine` would set out on a robot. It explains the arguments and the errors."""
    problem = robot_problem(task, robot)
    return methods.prepared(problem, problem.first_policy(start, targets, controller), method, span)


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
    population: int | None = None,
    progress: Progress = quiet,
) -> Policy:
    """Search for a better policy, scoring each candidate on several robots drawn from the bias.

    Args:
        task: A task's name or Python file. For `fall` this is `plan_falls` on the reflex of the library's falls.
        robot: What the policy is for. With a bias from BAM logs, the pendulum becomes their stiffest bench.
        bias: Without one the robots are drawn from the prior, which gives a cautious first policy.
        start: Where the search begins, and what is wanted; by default the task's untuned policy.
        targets: A CSV file with the path for `trace`, or the poses for `pose`, in place of the start's.
        controller: The name or Python file of one to use in place of the start's.
        method: The name or Python file of one; by default CMA-ES, or whichever made the start.
        span: The lowest and highest value for `linear` or `cubic` to cover; by default the start's, or the task's.
        nominal: Search on the description alone, with no uncertainty and no pushes.
        generations: Of the search. A walk or kick that stayed up on the robot is searched close by, for half as many,
            or a quarter if no other has run. A rig with a bias takes half, after a fit to the bias's mean.
        seed: Makes the result repeatable.
        cluster: A Dask scheduler's address, or a `distributed.Client`, whose workers then simulate.
        population: The fewest candidates in a generation; by default four for each worker. A search has at least its
            usual number, such as 14 on a robot. The result depends on the population, and not on where it is simulated.
        progress: Hears of each generation.

    Returns:
        The policy. Its `origin` has its mean `cost` on robots that the search never saw, and the start's as
        `cost_before`.

    Raises:
        InputError: If the task, the robot, the bias, the start and the method do not suit each other.
        ClusterError: If the cluster cannot be reached or used.
    """
    if nominal and bias is not None:
        raise InputError("A search is either on the nominal model or on a bias. Leave one of them out.")
    method = method and methods.method_name(method)
    problem = find_problem(task, robot, start)
    if nominal:
        problem = problem.nominal()
    elif bias is not None:
        problem = problem.corrected(bias, progress)
    first = problem.first_policy(start, targets, controller)
    with workers_of(cluster, progress, population) as workers:
        options = SearchOptions(generations=generations, seed=seed, workers=workers, progress=progress)
        return methods.search(problem, first, method or None, span, options)
