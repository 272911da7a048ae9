"""Tasks, by name. They need no simulator, so a robot can score its own trials."""

from ukemi_control.tasks.base import Outcome, Score, Sightings, Task
from ukemi_control.tasks.fall import Fall
from ukemi_control.tasks.pose import Pose
from ukemi_control.tasks.rig import RigTask
from ukemi_control.tasks.trace import Trace
from ukemi_control.tasks.track import Track
from ukemi_control.tasks.walk import Walk
from ukemi_core.errors import unknown

TASKS: dict[str, Task] = {task.name: task for task in (Walk(), Track(), Fall(), Trace(), Pose())}


def get_task(name: str) -> Task:
    """Look up a task."""
    if name not in TASKS:
        raise unknown("task", name, TASKS)
    return TASKS[name]


__all__ = [
    "TASKS",
    "Fall",
    "Outcome",
    "Pose",
    "RigTask",
    "Score",
    "Sightings",
    "Task",
    "Trace",
    "Track",
    "Walk",
    "get_task",
]
