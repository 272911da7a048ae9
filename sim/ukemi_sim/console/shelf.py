"""The files that a page may choose from. It can name no others."""

import contextlib
import itertools
import os
from pathlib import Path
from typing import NamedTuple

from ukemi_control.deploy import resolve_policy
from ukemi_control.policy import load_policy
from ukemi_control.tasks import task_names
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.trial.bag import STORAGE

MOST_LISTED = 100
"""Of each kind, the newest."""
DEEPEST = 4
"""How many levels of folders are looked through."""

_MOST_FOLDERS = 2000
_HEAD = 200  # A policy names its format within so many bytes of its start.


class Shelf(NamedTuple):
    """Paths count from the console's folder."""

    tasks: list[str]
    """Those whose untuned policy runs on the robot."""
    policies: list[str]
    trials: list[str]


def look_through(folder: Path, robot: Robot) -> Shelf:
    """List the robot's tasks and policies, and all trials, in a folder and those below it that are not hidden."""
    documents: list[Path] = []
    trials = []
    for parent, folders, files in itertools.islice(os.walk(folder), _MOST_FOLDERS):
        is_deepest = len(Path(parent).relative_to(folder).parts) >= DEEPEST
        folders[:] = [name for name in sorted(folders) if not (is_deepest or name.startswith("."))]
        documents += [Path(parent, name) for name in files if name.endswith(".json")]
        if STORAGE in files:
            trials.append(Path(parent))
    policies = itertools.islice((path for path in _newest_first(documents) if _suits(path, robot)), MOST_LISTED)
    return Shelf(
        [task for task in task_names() if _has_untuned_policy(task, robot)],
        [str(path.relative_to(folder)) for path in policies],
        [str(path.relative_to(folder)) for path in _newest_first(trials)[:MOST_LISTED]],
    )


def _newest_first(paths: list[Path]) -> list[Path]:
    changed = {}
    for path in paths:
        with contextlib.suppress(OSError):
            changed[path] = path.stat().st_mtime
    return sorted(changed, key=changed.__getitem__, reverse=True)


def _suits(path: Path, robot: Robot) -> bool:
    with contextlib.suppress(OSError, InputError):
        if path.is_file():
            with path.open("rb") as file:
                return b'"ukemi.policy"' in file.read(_HEAD) and load_policy(path, robot) is not None
    return False


def _has_untuned_policy(task: str, robot: Robot) -> bool:
    try:
        resolve_policy(task, robot)
    except InputError:
        return False
    return True
