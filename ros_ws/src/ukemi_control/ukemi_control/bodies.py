"""Telling whether a command means a body without servos, and which."""

import contextlib
from pathlib import Path
from typing import Any

from ukemi_control.body_registry import get_body, registered
from ukemi_control.tasks import find_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, read_json
from ukemi_core.robot import DEFAULT_ROBOT, Robot


def find_body(task: PathLike | None, robot: Robot | PathLike, policy: Any = None) -> Any:
    """Return the body that a command means, or None if it means a robot with servos.

    That is the one named by `robot` or by `policy`, or else the one whose task no robot has. Among bodies such as
    swimmer and swimmer_3, the plain name is the default.

    Args:
        task: The task's name or file, if the command has one.
        robot: What `--robot` names. The default robot counts as none named.
        policy: A `Policy` or its file. Without a `task`, it may be a task's name.

    Raises:
        InputError: If the named body lacks the task, or several bodies have it.
    """
    made_for, policy_task = _subject_of(policy)
    task_name = str(task or policy_task or policy)
    robot_name = robot.name if isinstance(robot, Robot) else str(robot)
    tasks_of_named = [its_task for body, its_task in registered() if body == robot_name]
    if tasks_of_named and not isinstance(robot, Robot):
        is_unreadable_file = not (task or policy_task) and Path(task_name).suffix
        return get_body(robot_name, tasks_of_named[0] if is_unreadable_file else task_name)

    if (made_for, task_name) in list(registered()):
        owners = [str(made_for)]
    else:
        owners = [body for body, its_task in registered() if its_task == task_name and find_task(task_name) is None]
    if not owners:
        return None
    plain = [body for body in owners if all(other.startswith(f"{body}_") for other in owners if other != body)]
    if plain and robot_name == DEFAULT_ROBOT:
        owners = plain
    if len(owners) > 1 or robot_name != DEFAULT_ROBOT:
        raise InputError(f"The task {task_name} is for {' or '.join(owners)} here. Name that with --robot.")
    return get_body(owners[0], task_name)


def _subject_of(policy: Any) -> tuple[Any, Any]:
    """Return the robot and the task that a policy or its file names, or None for each."""
    if isinstance(policy, str | Path) and Path(policy).is_file():
        with contextlib.suppress(InputError):  # Whoever loads the policy tells what is wrong with it.
            content = read_json(policy)
            return content.get("robot"), content.get("task")
    return getattr(policy, "robot", None), getattr(policy, "task", None)
