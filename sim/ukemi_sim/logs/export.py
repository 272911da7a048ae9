"""Writing a log as CSV."""

import re
from collections.abc import Iterator, Sequence
from functools import singledispatch
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.tables import as_text, write_table
from ukemi_core.trial import BodyTrial, Trial
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.logs.body_trials import find_body_trials
from ukemi_sim.logs.headings import IMU_COLUMNS
from ukemi_sim.logs.loading import load_logs
from ukemi_sim.logs.settings import logged_gains
from ukemi_sim.logs.signals import LogOptions


def export(
    log: Trial | PathLike,
    out: PathLike | None = None,
    *,
    robot: Robot | PathLike | None = None,
    options: LogOptions | None = None,
    force: bool = False,
    progress: Progress = quiet,
) -> Path:
    """Write one row for each tick, in SI units. Ukemi reads the file of a robot's log as a log again.

    Args:
        log: A trial of a robot or of a body, or any other log.
        out: By default the log's name with `.csv`, in the current folder.
        robot: By default the one that the log carries.
        options: For a log of other software.
        force: Replace a CSV file that is there, unless it is the log itself.
        progress: Hears how the log was read.

    Returns:
        The file's path.

    Raises:
        InputError: If the log cannot be read or is several, or the file is there already.
    """
    of_body = [] if isinstance(log, Trial) else find_body_trials([log])
    trials: Sequence[Trial | BodyTrial] = of_body or load_logs(log, robot, progress, options)
    trial, *others = trials
    if others:
        raise InputError(f"{log} holds {len(others) + 1} logs. Name one, such as {trial.path}.")
    name = re.sub(r"\.(gz|zstd?)$", "", trial.path.resolve().name)
    path = Path(out or f"{Path(name).stem}.csv")
    if path.is_file() and (path.suffix.lower() != ".csv" or path.samefile(trial.path)):
        raise InputError(f"{path} is the log itself or no CSV file, so it is left alone. Choose another --out.")
    if path.is_file() and not force:
        raise InputError(f"{path} exists, so it is left alone. Choose another --out, or use --force.")
    columns = list(_columns(trial))

    def rows() -> Iterator[list[str]]:
        yield [as_text(heading) for heading, _ in columns]
        for row in np.column_stack([values for _, values in columns]):
            yield [f"{row[0]:.9f}", *(f"{value:.9g}" if value == value else "" for value in row[1:].tolist())]

    write_table(path, rows())
    return path


@singledispatch
def _columns(trial: object) -> Iterator[tuple[str, Array]]:
    """Yield the heading and the values of each column, by the kind of trial."""
    raise NotImplementedError


@_columns.register
def _of_robot(trial: Trial) -> Iterator[tuple[str, Array]]:
    yield "time [s]", trial.time
    gains = logged_gains(trial.robot)
    for index, name in enumerate(trial.robot.joint_names):
        yield f"{name} position [rad]", trial.position[:, index]
        if index in trial.counted:
            yield f"{name} goal [rad]", trial.goal[:, index]
        yield f"{name} velocity [rad/s]", trial.velocity[:, index]
        yield f"{name} age [s]", trial.age[:, index]
        if name in gains:
            yield f"{name} gain", np.full(len(trial.time), gains[name])
        if trial.effort is not None:
            yield f"{name} torque limit [share]", trial.effort[:, index]
    yield "torque enabled", trial.torque_enabled
    yield "voltage [V]", np.full(len(trial.time), trial.voltage)
    parts = trial.orientation_torso_in_world, trial.angular_velocity_in_torso, trial.acceleration_in_torso
    for headings, part in zip((IMU_COLUMNS[:4], IMU_COLUMNS[4:7], IMU_COLUMNS[7:]), parts, strict=True):
        if part is not None:
            yield from zip(headings, part.T, strict=True)
    if (seen := trial.markers) is not None:
        places = np.where(seen.fresh[..., None], seen.position_in_base, np.nan)
        for name, place in zip(trial.robot.marker_names, places.transpose(1, 2, 0), strict=True):
            yield from ((f"marker {name} {axis} [m]", values) for axis, values in zip("xyz", place, strict=True))


@_columns.register
def _of_body(trial: BodyTrial) -> Iterator[tuple[str, Array]]:
    motion = trial.motion
    joints = trial.header.joints
    yield "time [s]", motion.time
    for index, name in enumerate(joints):
        yield f"{name} position [rad]", trial.states[:, index]
        yield f"{name} velocity [rad/s]", trial.states[:, len(joints) + index]
    if motion.torque is not None:
        for number, torque in enumerate(motion.torque.T, 1):
            yield f"torque {number} [N m]", torque
    for index, coordinate in enumerate(motion.qpos.T):
        yield f"qpos {index}", coordinate
