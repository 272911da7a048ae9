"""Tasks, by name. They need no simulator, so a robot can score its own trials."""

from ukemi_control import plugins
from ukemi_control.body_registry import body_tasks
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.drive import Drive
from ukemi_control.tasks.fall import Fall
from ukemi_control.tasks.kick import Kick
from ukemi_control.tasks.outcome import Outcome, Score, Sightings
from ukemi_control.tasks.pose import Pose
from ukemi_control.tasks.posture import Posture
from ukemi_control.tasks.rig import RigTask
from ukemi_control.tasks.skill import Skill
from ukemi_control.tasks.trace import Trace
from ukemi_control.tasks.track import Track
from ukemi_control.tasks.walk import Walk
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike

TASKS: dict[str, Task] = {
    task.name: task for task in (Walk(), Kick(), Track(), Fall(), Trace(), Pose(), Skill(), Posture(), Drive())
}

_NEEDS = ("controller",)


def load_task(name: PathLike) -> Task:
    """Return the task that a user means by a name or a Python file."""
    if plugins.is_plugin(name):
        kind = plugins.only_in(name, Task, _NEEDS)
        if kind.name in TASKS:
            raise InputError(f"Ukemi has a task named {kind.name!r} already. Give the one in {name} another name.")
        return kind()
    return get_task(str(name))


def get_task(name: str) -> Task:
    """Look up a task. Since the name may come from a stored file, it is never taken for a path."""
    task = find_task(name)
    if task is None:
        if name in body_tasks():
            raise InputError(f"{name} is the task of a body without servos. Use run, refine or transfer for it.")
        raise InputError(f"{unknown('task', name, {*task_names(), *body_tasks()})} {plugins.HINT}")
    return task


def find_task(name: str) -> Task | None:
    """Return the task of a name, or None if its code is not at hand."""
    if name in TASKS:
        return TASKS[name]
    kind = plugins.named(name, Task, _NEEDS)
    return kind() if kind else None


def task_names() -> list[str]:
    """Return the names of Ukemi's tasks, and of the user's own."""
    return [*TASKS, *plugins.names(Task)]


__all__ = [
    "TASKS",
    "Drive",
    "Fall",
    "Kick",
    "Outcome",
    "Pose",
    "Posture",
    "RigTask",
    "Score",
    "Sightings",
    "Task",
    "Trace",
    "Track",
    "Walk",
    "find_task",
    "get_task",
    "load_task",
    "task_names",
]
