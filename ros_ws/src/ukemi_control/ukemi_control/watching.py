"""`--watch`: trials that run on a station, which a console shows. The console is found by entry point."""

import contextlib
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

from ukemi_control.bodies import find_body
from ukemi_control.guarding import guarded
from ukemi_control.live.status import StationSettings
from ukemi_control.plugins import is_plugin, load_plugin
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.ports import find_calibration, virtual_unit
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import Trial
from ukemi_core.types import Progress


class Watched(NamedTuple):
    """What a command hands to `run` or `transfer`."""

    runner: Callable[[Policy, Path], Trial] | None
    """None if nobody watches."""
    progress: Progress
    reach: dict[str, Any]
    """More arguments for `transfer`, from `reach_of`."""


def reach_of(robot: Robot, settings: StationSettings) -> dict[str, Any]:
    """Return what `transfer` must know of a station on this computer: its `unit`, and its `calibration`."""
    found = find_calibration(robot, settings.port, settings.calibration)
    return {"unit": virtual_unit(settings.port), "calibration": found[0] if found else None}


@contextlib.contextmanager
def watching(
    is_wanted: bool, robot: str, guard: str | None, code: list[str | None], progress: Progress, **settings: Any
) -> Iterator[Watched]:
    """Open a console for the length of a command, and tell its address to `progress`.

    Args:
        is_wanted: If not, nothing is opened, and the command is to run as usual.
        robot: The name or the file of a robot with servos.
        guard: A library of falls or `none`, in place of the robot's own.
        code: The command's task, policy or controller. The station must load those that are Python files.
        progress: The command's. What is yielded in its place writes to the page too.
        **settings: Of `StationSettings`.

    Raises:
        InputError: The console is not installed, or the robot is a body without servos.
    """
    if not is_wanted:
        yield Watched(None, progress, {"calibration": settings["calibration"]})
        return
    consoles = entry_points(group="ukemi.consoles")
    if not consoles:
        raise InputError("--watch needs the console. Install Ukemi with its extra: pip install '.[console]'")
    if find_body(None, robot, code[0]):
        raise InputError("--watch shows a robot with servos. See a simulated body's trials with `ukemi report`.")
    for name in code:
        if name and is_plugin(name):
            load_plugin(name)
    watch = consoles["sim"].load()
    with watch(guarded(load_robot(robot), guard), StationSettings(**settings), progress) as watched:
        yield watched
