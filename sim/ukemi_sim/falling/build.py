"""Making a library of falls, or improving one."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.deploy import resolve_policy
from ukemi_control.falling.library import Library, read_library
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
from ukemi_sim.falling.rising import lying_pose
from ukemi_sim.falling.world import World

GENERATIONS = 200
PARTS = ("falls", "catches", "rises", "drops")

CATCH_MARGIN, FALL_MARGIN = 0.13, 0.32
"""A walk stays below the first. Hardly a robot that passes the second comes back, and there is still time to act."""


def plan_falls(
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    bias: Bias | PathLike | None = None,
    start: Policy | PathLike | None = None,
    parts: Collection[str] = PARTS,
    generations: int = GENERATIONS,
    seed: int = 0,
    cluster: Cluster = None,
    progress: Progress = quiet,
    keep: Callable[[Policy], None] | None = None,
) -> Policy:
    """Search in the simulator for a library of falls: how the robot catches itself, lands and gets up.

    Args:
        robot: The robot, its name or its file. It needs an IMU and a contact graph.
        bias: Its bias, or the bias's file. Without one, the simulated robots are drawn from the prior.
        start: A library to improve, as a policy or its file. Its plans are replaced only by better ones.
        parts: Which parts to search for, among `falls`, `catches`, `rises` and `drops`. A new library needs `falls`.
        generations: The length of the search for one direction's fall. All other work is in proportion.
        seed: Makes the result repeatable.
        cluster: A Dask scheduler's address, or a `distributed.Client`, whose workers then simulate. The result is the
            same.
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
    earlier = None if start is None else resolve_policy(start, robot)
    if earlier:
        get_task("fall").check(robot, earlier)
    origin: dict[str, Any] = {
        "method": "cma-es",
        "model": "prior" if bias is None else "bias",
        "logs": [log.path for log in belief.logs],
        "servos": sorted({joint.servo for joint in robot.joints}),
        "seed": seed,
        "generations": generations,
    }
    header = {"robot": robot.name, "joints": robot.joint_names, "task": "fall", "controller": "stand"}
    with workers_of(cluster, progress) as workers, threadpool_limits(1):
        world = World(robot, belief, np.random.default_rng(seed), workers=workers)
        library = read_library(robot, earlier.settings) if earlier else blank_library(world)
        for number, part in enumerate(PARTS, 1):
            if part not in parts:
                continue
            search_arguments = world, library, generations, np.random.default_rng([seed, number]), progress
            changes: dict[str, Any] = {"skeleton": world.skeleton}
            if part == "catches":
                changes["catches"] = Catches(*search_arguments).search()
            elif part == "drops":
                changes["drops"] = Drops(*search_arguments).search()
            elif part == "falls":
                changes["falls"], origin["cost_before"], origin["cost"] = Falls(*search_arguments).search(
                    anew=not earlier
                )
            else:
                changes["lying"] = tuple(lying_pose(world).tolist())
                changes["rises"] = Rises(*search_arguments).search()
            library = library.model_copy(update=changes)
            policy = Policy.model_validate(header | {"settings": library.model_dump(mode="json"), "origin": origin})
            if keep:
                keep(policy)
    return policy


def blank_library(world: World) -> Library:
    """Return a library that notices falls, and does nothing about them."""
    return Library(
        skeleton=world.skeleton, catch_margin=CATCH_MARGIN, fall_margin=FALL_MARGIN, falls=(standing(world),)
    )
