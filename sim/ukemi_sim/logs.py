"""Finding and reading the logs that a user names."""

import itertools
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, explained
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import EmptyTrial, Trial, load_trial
from ukemi_core.types import Progress, Sighting, quiet
from ukemi_sim.bam import BenchRobot, load_bam

MAX_LOGS = 2000

Logs = Iterable[Trial | PathLike] | Trial | PathLike


def load_logs(logs: Logs, robot: Robot | PathLike | None = None, progress: Progress = quiet) -> list[Trial]:
    """Read trials, BAM files, and folders that hold either. All must come from one robot.

    A log carries its own robot. Naming one checks that it fits, and then stands in for the one in a trial; a BAM
    file keeps the bench of its header.
    """
    named = [logs] if isinstance(logs, Trial | str) or not isinstance(logs, Iterable) else logs
    found = [(log, entry) for entry in named for log in ([entry] if isinstance(entry, Trial) else _find(Path(entry)))]
    if len(found) > MAX_LOGS:
        raise InputError(f"{len(found)} logs were named, and the limit is {MAX_LOGS}. Name fewer.")
    loaded = []
    for log, entry in found:
        try:
            loaded.append(log if isinstance(log, Trial) else _load(log))
        except EmptyTrial:
            if isinstance(entry, Trial) or log == Path(entry):
                raise
            progress(f"Leaving out {log}: that run was stopped before it began.")
    if not loaded:
        raise InputError("There is no log with any samples. Name a trial's folder or a BAM file.")
    chosen = None if robot is None else load_robot(robot)
    for index, log in enumerate(loaded):
        (chosen or loaded[0].robot).check_made_for(log.robot.name, log.robot.joint_names, f"The log {log.path}")
        if not log.complete:
            progress(f"{log.path} was never closed. Using it up to its last tick, at {log.duration:.2f} s.")
        if chosen and not isinstance(log.robot, BenchRobot):
            as_run = chosen.model_copy(update={"calibration": log.robot.calibration})
            loaded[index] = replace(log, header=log.header.model_copy(update={"robot": as_run}))
    return loaded


def cut(log: Trial, start: int, stop: int) -> Trial:
    """Return some ticks of a log as a log. Events describe the whole, so a part has none."""
    if (start, stop) == (0, len(log.time)):
        return log
    arrays = {
        f.name: value[start:stop]
        for f in fields(log)
        if isinstance(value := getattr(log, f.name), np.ndarray | Sighting)
    }
    changes: dict = arrays | {"time": log.time[start:stop] - log.time[start], "events": ()}
    return replace(log, **changes)


def _is_trial(folder: Path) -> bool:
    return (folder / "metadata.yaml").is_file() or any(folder.glob("*.mcap"))


def _is_policy_or_bias(path: Path) -> bool:
    with path.open("rb") as file:
        return b'"format": "ukemi.' in file.read(100)


def _find(path: Path) -> list[Path]:
    with explained("read", path):
        if not path.is_dir() or _is_trial(path):
            return [path]
        children = [*path.iterdir(), *path.glob("trials/*")]  # An experiment keeps its trials one level down.
        trials = [child for child in children if child.is_dir() and _is_trial(child)]
        logs = sorted(trials or itertools.filterfalse(_is_policy_or_bias, path.glob("*.json")))
    if not logs:
        raise InputError(f"{path} is empty of logs. Name a trial's folder, a BAM file, or a folder that holds them.")
    return logs


def _load(path: Path) -> Trial:
    return load_trial(path) if path.is_dir() or path.suffix.lower() == ".mcap" else load_bam(path)
