"""The motions on which an export is fitted and judged."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ukemi_control.representations.spline import Spline
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.trial import Header, Trial
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.bias.model import Source
from ukemi_sim.logs import LogOptions, cut, load_logs
from ukemi_sim.physics.scene import Scene

_PIECE = 4.0  # s
_MOST_PIECES = 6
_MOST_POSES = 500


def logs_of(bias: Bias, robot: Robot, folders: Sequence[Path], notes: list[str]) -> list[Trial]:
    """Read a bias's logs again, as they were read for learning.

    Args:
        bias: Names its logs.
        robot: The description.
        folders: From which a relative path may count.
        notes: Receives a sentence on logs that are gone or have changed.

    Returns:
        Those that are still there.
    """
    found = [_read_again(source, robot, folders) for source in bias.logs]
    if lost := [source.path for source, log in zip(bias.logs, found, strict=True) if log is None]:
        notes.append(
            f"{len(lost)} of the bias's logs are gone or have changed, such as {lost[0]}. Name them with --log."
        )
    return [log for log in found if log]


def _read_again(source: Source, robot: Robot, folders: Sequence[Path]) -> Trial | None:
    for folder in folders:
        try:
            (log,) = load_logs(folder / source.path, robot, options=LogOptions(**source.options))
        except (InputError, TypeError, ValueError):
            continue
        if log.digest == source.digest:
            return log
    return None


def short_pieces(logs: Sequence[Trial]) -> list[Trial]:
    """Cut logs into stretches of a few seconds, and return some of them, evenly spread."""
    pieces = []
    for log in logs:
        ticks = np.array_split(np.arange(len(log.time)), max(round(log.duration / _PIECE), 1))
        pieces += [cut(log, own[0], own[-1] + 1) for own in ticks if len(own) > 1]
    chosen = np.linspace(0, len(pieces) - 1, min(len(pieces), _MOST_PIECES)).round().astype(int)
    return [pieces[index] for index in chosen]


def some_poses(logs: Sequence[Trial]) -> Array:
    """Return measured angles from all over some logs [rad], shape (poses, joints)."""
    positions = np.concatenate([log.position for log in logs])
    return positions[:: len(positions) // _MOST_POSES + 1]


def as_run_by(log: Trial, robot: Robot, voltage: float) -> Trial:
    """Return a log's goals as a robot with other gains and another supply [V] would get them."""
    return replace(log, header=log.header.model_copy(update={"robot": robot}), voltage=voltage)


def exercise_of(scene: Scene, voltage: float) -> Trial:
    """Return a robot's `exercise` as a log in which it follows its goals exactly, on a supply [V]."""
    robot = scene.robot
    if len(robot.exercise) < 2:
        raise InputError(f"Without logs, an export is fitted to the robot's `exercise`, and {robot.name} has none.")
    times = np.array([waypoint.time for waypoint in robot.exercise])
    motion = Spline(times, np.array([robot.pose(waypoint.pose) for waypoint in robot.exercise]))
    time = np.arange(0.0, times[-1] - times[0], 1 / robot.rate)
    goal, _, _ = motion.at(time + times[0])
    attitude = np.array([scene.place(pose)[3:7] for pose in goal]) if scene.floating else None
    return Trial(
        path=Path("exercise"),
        header=Header(robot=robot),
        time=time,
        position=goal,
        velocity=np.zeros(goal.shape),
        age=np.zeros(goal.shape),
        goal=goal,
        torque_enabled=np.ones(len(time), dtype=bool),
        voltage=voltage,
        orientation_torso_in_world=attitude,
        angular_velocity_in_torso=np.zeros((len(time), 3)),
    )
