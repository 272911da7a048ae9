"""Making a library of falls, or improving one."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.deploy import resolve_policy
from ukemi_control.falling.library import Library, Skeleton, read_library
from ukemi_control.policy import Policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.cluster import Cluster, workers_of
from ukemi_sim.falling.dropping import Drops
from ukemi_sim.falling.impact import falling_of
from ukemi_sim.falling.parts import Catches, Falls, Rises, standing
from ukemi_sim.falling.reflexes import Reflexes
from ukemi_sim.falling.rising import lying_pose
from ukemi_sim.falling.world import World

GENERATIONS = 200
_LENGTHS = {"falls": 0.1, "catches": 0.3, "rises": 0.9, "drops": 0.25, "catch-reflex": 0.3, "fall-reflex": 0.5}
PARTS = tuple(_LENGTHS)
"""In the order in which they are searched for. Each gets its share of the generations."""
PLANS = PARTS[:4]
"""The parts that are no reflexes."""

CATCH_MARGIN, FALL_MARGIN = 0.13, 0.32
"""A walk stays below the first. Hardly a robot that passes the second comes back, and there is still time to act."""
STILL_CATCH_MARGIN = -0.1
"""A robot on still legs is caught before its soles tip, since its servos take a tenth of a second to answer."""


def plan_falls(
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    bias: Bias | PathLike | None = None,
    start: Policy | PathLike | None = None,
    parts: Collection[str] = PLANS,
    generations: int = GENERATIONS,
    seed: int = 0,
    cluster: Cluster = None,
    population: int | None = None,
    progress: Progress = quiet,
    keep: Callable[[Policy], None] | None = None,
) -> Policy:
    """Search in the simulator for a library of falls: how the robot catches itself, lands and gets up.

    Args:
        robot: The robot, its name or its file. It needs an IMU and a contact graph.
        bias: Its bias, or the bias's file. Without one, the simulated robots are drawn from the prior.
        start: A library to improve, as a policy or its file. Its plans are replaced only by better ones.
        parts: Which parts to search for, among `falls`, `catches`, `rises`, `drops`, `catch-reflex` and
            `fall-reflex`. A new library needs `falls`. By default they are all but the reflexes that `start` lacks,
            since a new reflex gains little from a search of the usual length.
        generations: The length of the searches. All work is in proportion.
        seed: Makes the result repeatable.
        cluster: A Dask scheduler's address, or a `distributed.Client`, whose workers then simulate.
        population: The fewest candidates in a generation; by default four for each worker. The result depends on it,
            and not on where it is simulated.
        progress: Is called with a line of text for each plan.
        keep: Is called after each part with the library so far, for example to save it.

    Returns:
        The library, as a policy for the task `fall`.

    Raises:
        InputError: The robot lacks an IMU or a contact graph, the bias or `start` does not fit it, or `parts` or
            `generations` is not valid.
        ClusterError: The scheduler was lost, or a worker cannot do the work.
    """
    robot = load_robot(robot)
    falling_of(robot)
    earlier = None if start is None else resolve_policy(start, robot)
    if earlier:
        get_task("fall").check(robot, earlier)
    if earlier and parts is PLANS:
        parts = (*PLANS, *_reflexes_of(read_library(robot, earlier.settings)))
    if unknown_parts := set(parts) - set(PARTS):
        raise unknown("part of a library", min(unknown_parts), PARTS)
    if robot.imu is None:
        raise InputError(f"The fall guard needs an IMU, and {robot.name} has no [imu] table. Add one to its file.")
    if generations < 1 or not parts:
        raise InputError("A search needs at least one part and one generation.")
    if start is None and "falls" not in parts:
        raise InputError("A new library needs falls. Search for them too, or name a library to improve with --start.")
    belief = Bias.prior(robot) if bias is None else load_bias(bias)
    bias_name = "The bias" if isinstance(bias, Bias) else f"The bias {bias}"
    belief.check_fits(robot, bias_name)
    origin: dict[str, Any] = {
        "method": "cma-es",
        "model": "prior" if bias is None else "bias",
        "logs": [log.path for log in belief.logs],
        "servos": sorted({joint.servo for joint in robot.joints}),
        "seed": seed,
        "generations": generations,
    }
    header = {"robot": robot.name, "joints": robot.joint_names, "task": "fall", "controller": "stand"}
    with workers_of(cluster, progress, population) as workers, threadpool_limits(1):
        world = World(robot, belief, np.random.default_rng(seed), workers=workers)
        library = read_library(robot, earlier.settings) if earlier else blank_library(robot, world.skeleton)
        for number, part in enumerate(PARTS, 1):
            if part not in parts:
                continue
            length = max(round(generations * _LENGTHS[part]), 1)
            changes, costs = _search(part, world, library, length, np.random.default_rng([seed, number]), progress)
            origin |= costs
            library = library.model_copy(update=changes | {"skeleton": world.skeleton})
            policy = Policy.model_validate(header | {"settings": library.model_dump(mode="json"), "origin": origin})
            if keep:
                keep(policy)
    return policy


def _reflexes_of(library: Library) -> list[str]:
    reflexes = {"catch-reflex": library.catch_reflex, "fall-reflex": library.fall_reflex}
    return [part for part, reflex in reflexes.items() if reflex]


def _search(
    part: str, world: World, library: Library, generations: int, random: np.random.Generator, progress: Progress
) -> tuple[dict[str, Any], dict[str, float]]:
    """Search for one part. Return the library's keys that change, and the falls' cost before and after, if known.

    New plans drop the reflex that was trained on the old ones.
    """
    arguments = world, library, generations, random, progress
    if part == "falls":
        falls, before, after = Falls(*arguments).search(anew=library.falls == (standing(world.robot),))
        reflex = library.fall_reflex if falls == library.falls else None
        return {"falls": falls, "fall_reflex": reflex}, {"cost_before": before, "cost": after}
    if part == "fall-reflex":
        reflex, before, after = Reflexes(*arguments).for_falls()
        return {"fall_reflex": reflex}, {"cost_before": before, "cost": after}
    if part == "catches":
        catches = Catches(*arguments).search()
        return {"catches": catches, "catch_reflex": library.catch_reflex if catches == library.catches else None}, {}
    if part == "catch-reflex":
        catches, reflex = Reflexes(*arguments).for_catches()
        return {"catches": catches, "catch_reflex": reflex}, {}
    if part == "drops":
        return {"drops": Drops(*arguments).search()}, {}
    return {"lying": tuple(lying_pose(world).tolist()), "rises": Rises(*arguments).search()}, {}


def blank_library(robot: Robot, skeleton: Skeleton) -> Library:
    """Return a library that notices falls, and does nothing about them."""
    return Library(
        skeleton=skeleton,
        catch_margin=CATCH_MARGIN,
        still_catch_margin=STILL_CATCH_MARGIN,
        fall_margin=FALL_MARGIN,
        falls=(standing(robot),),
    )
