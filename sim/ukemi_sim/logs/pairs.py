"""Logs whose goals and angles are in two CSV files."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_sim.logs import sheets
from ukemi_sim.logs.signals import LogOptions, Series, Signals

_OF_GOALS = re.compile("control(?!ler)|command|cmd|goal|target|action|setpoint|desired|reference", re.IGNORECASE)
_MOST_FILES = 20  # A folder with more is no single run.
_MOST_OVERHANG = 500  # A slip between two units of time makes it 1000.


def find_pair(folder: Path, options: LogOptions) -> tuple[Path, Path] | None:
    """Find the two files of a run in its folder.

    Args:
        folder: The folder.
        options: Its `goals` may name the file of goals. Otherwise a word such as "command" in a name marks it.

    Returns:
        The file of angles and the file of goals. It is None unless there is one of each, and no whole log.
    """
    files = [file for file in sorted(folder.iterdir()) if file.is_file() and sheets.is_sheet(file)]
    if not 2 <= len(files) <= _MOST_FILES:
        return None
    if options.goals:
        of_goals = [file for file in files if file.name == Path(options.goals).name]
    else:
        of_goals = [file for file in files if _OF_GOALS.search(file.name)]
    if not of_goals or any(sheets.is_sheet_log(file, options) for file in files):
        return None
    halves = [file for file in files if sheets.is_half_log(file, options)]
    goals = [file for file in halves if file in of_goals]
    angles = [file for file in halves if file not in of_goals]
    return (angles[0], goals[0]) if len(angles) == len(goals) == 1 else None


def goals_file(angles: Path, named: str) -> Path:
    """Return the file that `--goals` names for a log: the one beside it, or else the path as it stands."""
    beside = angles.parent / named
    return beside if beside.is_file() else Path(named)


def read_pair(angles: Path, goals: Path, robot: Robot | None, options: LogOptions) -> Signals:
    """Read a log from two files, whose times are on one clock.

    Args:
        angles: The file of measured angles.
        goals: The file of goals. Its headings may call them positions.
        robot: The robot, if one was named.
        options: What the files do not say themselves.

    Returns:
        The signals of both.

    Raises:
        InputError: A file cannot be read, or both are the same.
    """
    if angles.resolve() == goals.resolve():
        raise InputError(f"{angles} is named for both angles and goals. Name only the file of angles as the log.")
    angle_columns = {what: heading for what, heading in options.columns.items() if not what.endswith(".goal")}
    goal_columns = {what: heading for what, heading in options.columns.items() if not what.endswith(".position")}
    signals = sheets.read_sheet(angles, robot, replace(options, columns=angle_columns), holds="angles")
    goal_options = replace(options, columns=goal_columns, angle_unit=options.goal_unit or options.angle_unit)
    sent = sheets.read_sheet(goals, robot, goal_options, holds="goals")
    signals.goal = sent.goal or sent.position
    if _span(signals.goal) > _MOST_OVERHANG * _span(signals.position) > 0:
        raise InputError(f"{goals} lasts over {_MOST_OVERHANG} times as long as {angles}. Check their units of time.")
    signals.gain = sent.gain | signals.gain
    signals.voltage = signals.voltage or sent.voltage
    signals.torque_enabled = signals.torque_enabled or sent.torque_enabled
    signals.notes += [f"In {goals.name}: {note}" for note in sent.notes if note not in signals.notes]
    signals.notes.insert(0, f"Angles from {angles.name}, and goals from {goals.name}.")
    return signals


def _span(by_joint: Mapping[str, Series]) -> float:
    """Return how long the longest of some series lasts [s]."""
    times = [series.tidied().time for series in by_joint.values()]
    return max((float(np.ptp(time)) for time in times if len(time)), default=0.0)
