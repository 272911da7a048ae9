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
    """Search for a library of falls in the simulator, and return it as a policy.

    Args:
        robot: The description, with its contact graph.
        bias: Without one the robots are drawn from the prior.
        start: A library to improve. Its plans are replaced only by better ones.
        parts: Which of `PARTS` to search.
        generations: Of the search for one direction's fall. All other work is in proportion.
        seed: Makes the result repeatable.
        cluster: A Dask scheduler's address, or a `distributed.Client`, whose workers then simulate. The result is
            the same.
        progress: Hears of each plan.
        keep: Is given the library so far after each part.
    """
    robot = load_robot(robot)
    falling_of(robot)
    if strangers := set(parts) - set(PARTS):
        raise unknown("part of a library", min(strangers), PARTS)
    if robot.imu is None:
        raise InputError(f"The fall guard needs an IMU, and {robot.name} has no [imu] table. Add one to its file.")
    if generations < 1 or not parts:
        raise InputError("A search needs at least one part and one generation.")
    if start is None and "falls" not in parts:
        raise InputError("A new library needs falls. Search for them too, or name a library to improve with --start.")
    belief = Bias.prior(robot) if bias is None else load_bias(bias)
    what = "The bias" if isinstance(bias, Bias) else f"The bias {bias}"
    belief.check_fits(robot, what)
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
    names = {"robot": robot.name, "joints": robot.joint_names, "task": "fall", "controller": "stand"}
    with workers_of(cluster, progress) as workers, threadpool_limits(1):
        world = World(robot, belief, np.random.default_rng(seed), workers=workers)
        library = read_library(robot, earlier.settings) if earlier else blank_library(world)
        for number, part in enumerate(PARTS, 1):
            if part not in parts:
                continue
            given = world, library, generations, np.random.default_rng([seed, number]), progress
            found: dict[str, Any] = {"skeleton": world.skeleton}
            if part == "catches":
                found["catches"] = Catches(*given).search()
            elif part == "drops":
                found["drops"] = Drops(*given).search()
            elif part == "falls":
                found["falls"], origin["cost_before"], origin["cost"] = Falls(*given).search(anew=not earlier)
            else:
                found |= {"lying": tuple(lying_pose(world).tolist()), "rises": Rises(*given).search()}
            library = library.model_copy(update=found)
            policy = Policy.model_validate(names | {"settings": library.model_dump(mode="json"), "origin": origin})
            if keep:
                keep(policy)
    return policy


def blank_library(world: World) -> Library:
    """Return a library that notices falls, and does nothing about them."""
    return Library(
        skeleton=world.skeleton, catch_margin=CATCH_MARGIN, fall_margin=FALL_MARGIN, falls=(standing(world),)
    )
