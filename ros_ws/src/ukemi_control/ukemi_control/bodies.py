"""Finding a body: something without servos, which exists in simulation alone.

Bodies live in `ukemi_sim`, which this package may not import. Each entry point of the group `ukemi.bodies` is a
mapping from (body, task) to `module:Class`, so nothing heavy is loaded until a body is meant.
"""

import contextlib
import pkgutil
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, read_json
from ukemi_core.mujoco_version import check_installed_mujoco
from ukemi_core.robot import DEFAULT_ROBOT, Robot

GROUP = "ukemi.bodies"


@cache
def registered() -> dict[tuple[str, str], str]:
    """Return the class of each body and task, as `module:Class`."""
    return {key: target for point in entry_points(group=GROUP) for key, target in point.load().items()}


def body_tasks() -> list[str]:
    """Return the names of the bodies' tasks."""
    return sorted({task for _, task in registered()})


def get_body(name: str, task: str) -> Any:
    """Return the `ukemi_sim.bodies.base.Body` of a name, for a task."""
    if (name, task) not in registered():
        tasks, bodies = [one for body, one in registered() if body == name], {body for body, _ in registered()}
        raise unknown(f"task of {name}", task, tasks) if tasks else unknown("body", name, bodies)
    check_installed_mujoco()
    return pkgutil.resolve_name(registered()[name, task])()


def find_body(task: PathLike | None, robot: Robot | PathLike, policy: Any = None) -> Any:
    """Return the body that a command means, or None if it means a robot with servos.

    That is the one named by `robot` or by `policy` (a `Policy` or its file), or else the one whose task no robot has.
    Without a `task`, `policy` may be a task's name. The default robot counts as none named. Among bodies such as
    swimmer and swimmer_3, the plain name is the default.
    """
    from ukemi_control.tasks import find_task  # Tasks list those of the bodies in their errors.

    made_for, its_task = getattr(policy, "robot", None), getattr(policy, "task", None)
    if isinstance(policy, str | Path) and Path(policy).is_file():
        with contextlib.suppress(InputError):  # Whoever loads the policy tells what is wrong with it.
            content = read_json(policy)
            made_for, its_task = content.get("robot"), content.get("task")
    wanted, bodies = str(task or its_task or policy), [body for body, _ in registered()]
    named = robot.name if isinstance(robot, Robot) else str(robot)
    if named in bodies and not isinstance(robot, Robot):
        return get_body(named, wanted if task or its_task or not Path(wanted).suffix else _first_task(named))
    if (made_for, wanted) in list(registered()):
        owners = [str(made_for)]
    else:
        owners = [body for body, one in registered() if one == wanted and find_task(wanted) is None]
    if plain := [body for body in owners if all(other.startswith(f"{body}_") for other in owners if other != body)]:
        owners = plain if named == DEFAULT_ROBOT else owners
    if not owners:
        return None
    if len(owners) > 1 or named != DEFAULT_ROBOT:
        raise InputError(f"The task {wanted} is for {' or '.join(owners)} here. Name that with --robot.")
    return get_body(owners[0], wanted)


def _first_task(name: str) -> str:
    return next(task for body, task in registered() if body == name)
