"""The bodies that are installed. A body is something without servos, which exists in simulation alone.

Bodies live in `ukemi_sim`, which this package may not import. Each entry point of the group `ukemi.bodies` is a
mapping from (body, task) to `module:Class`, so nothing heavy is loaded until a body is meant.
"""

import pkgutil
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from ukemi_core.errors import unknown
from ukemi_core.mujoco_version import check_installed_mujoco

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
        tasks = [one for body, one in registered() if body == name]
        bodies = {body for body, _ in registered()}
        raise unknown(f"task of {name}", task, tasks) if tasks else unknown("body", name, bodies)
    check_installed_mujoco()
    return pkgutil.resolve_name(registered()[name, task])()
