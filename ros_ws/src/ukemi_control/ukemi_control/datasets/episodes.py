"""A data set's episodes in radians."""

import contextlib
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ukemi_control.datasets.frames import Recording, data_files, read_recording
from ukemi_control.datasets.paths import INFO, episode_path
from ukemi_control.datasets.scales import (
    UNITS,
    Scale,
    check_recorded_with,
    check_size,
    matching_calibrations,
    settle_unit,
)
from ukemi_control.datasets.steps import Steps, pooled
from ukemi_core import lerobot
from ukemi_core.calibration import NO_CALIBRATION
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, explained
from ukemi_core.names import plain_name
from ukemi_core.robot import SHIPPED, Robot, load_robot
from ukemi_core.types import Array


@dataclass(frozen=True)
class Episode:
    """One episode. Each array has shape (frames,), and NaN where a value is missing."""

    path: Path
    time: Array
    """[s]"""
    position: dict[str, Array]
    """The measured angles by joint [rad]."""
    goal: dict[str, Array]
    """The goals that were sent just after each measurement, by joint [rad]."""
    notes: tuple[str, ...]
    """How it was read."""


class Dataset:
    """A LeRobot data set, read whole.

    Args:
        folder: Its folder.
        robot: The robot that it is of, whose table `lerobot` says how LeRobot's angles become its own.
        calibration: LeRobot's file, or `none`. By default it is whichever of those that LeRobot keeps for the robot
            fits the data.
        unit: One of `UNITS`, for values whose steps do not show it.

    Raises:
        InputError: The data set or the calibration cannot be read, or the unit is unknown.
    """

    def __init__(
        self, folder: Path, robot: Robot | None, calibration: PathLike | None = None, unit: str | None = None
    ) -> None:
        if unit is not None and unit not in UNITS:
            raise InputError(f"The unit of a LeRobot data set is one of {', '.join(UNITS)}, and not {unit!r}.")
        self.recording, self._steps = _examined(folder)
        self.robot = robot
        self._unit = unit
        self._is_named = calibration not in (None, NO_CALIBRATION)
        self._arms = _calibrations(robot, calibration)

    def episode(self, number: int, needed: Collection[str] = ()) -> Episode:
        """Return an episode in radians.

        Args:
            number: One of `recording.episodes`.
            needed: The joints that it must have; by default all but the grippers. Others are left out if their range
                is unknown.

        Raises:
            InputError: Its unit or a needed joint's range is unknown, or it contradicts what the user named.
        """
        recording = self.recording
        path = episode_path(recording.folder, number)
        frames = recording.episodes[number]
        scale = self._scale(self._steps[number], path)
        check_size(frames.state, scale.unit, path)
        notes = [*recording.notes, str(scale)]
        unknown = [joint for joint in recording.joints if not scale.knows(joint, self.robot)]
        needed = set(map(plain_name, needed or [joint for joint in recording.joints if not lerobot.is_gripper(joint)]))
        if lacking := [joint for joint in unknown if plain_name(joint) in needed]:
            raise InputError(self._request(path, lacking, self._steps[number]))
        if unknown:
            notes.append(f"Left out {', '.join(unknown)}, whose range only the arm's --calibration can tell.")
        corrections = scale.corrections(self.robot)
        position = {}
        goal = {}
        for joint, state, action in zip(recording.joints, frames.state.T, frames.action.T, strict=True):
            if joint not in unknown:
                factor, offset = corrections.get(joint, (1, 0.0))
                position[joint] = factor * scale.angles(joint, state, self.robot) + offset
                goal[joint] = factor * scale.angles(joint, scale.as_sent(joint, action), self.robot) + offset
        return Episode(path, frames.time, position, goal, tuple(notes))

    def _scale(self, steps: Steps, episode: Path) -> Scale:
        unit = settle_unit(steps, self._unit, self.recording.has_early_names, episode)
        if self._is_named:
            check_recorded_with(steps, self._arms[0], episode)
        matching = matching_calibrations(steps, self._arms)
        return Scale.of(steps, unit, matching[0] if len(matching) == 1 else None)

    def _request(self, episode: Path, joints: list[str], steps: Steps) -> str:
        """Say which file is needed for the ranges of some joints."""
        cause = f"{episode} cannot be turned into angles: its values do not show the range of {', '.join(joints)}."
        if matching := matching_calibrations(steps, self._arms):
            files = " or ".join(str(arm.path) for arm in matching)
            return f"{cause} Say with --calibration FILE whether it was recorded with {files}."
        return (
            f"{cause} Pass --calibration FILE, with the follower arm's calibration from when it was recorded. LeRobot "
            f"keeps that on the computer that recorded it, as {lerobot.usual_place(self.robot)}, where ID is the "
            "--robot.id of `lerobot-record`."
        )


def shipped_robot_of(folder: Path) -> Robot | None:
    """Return the first shipped robot that a data set may be of, by its joints and any type that it states."""
    recording, _ = _examined(folder)
    for robot in map(load_robot, sorted(SHIPPED.glob("*/robot.toml"))):
        is_of_its_type = robot.lerobot and recording.robot_type in (None, *robot.lerobot.types)
        if is_of_its_type and set(robot.joint_names) == set(recording.joints):
            return robot
    return None


def _calibrations(robot: Robot | None, named: PathLike | None) -> list[lerobot.ArmCalibration]:
    """Return the named calibration, or else the different ones that LeRobot keeps for a robot."""
    if named is not None:
        return [] if named == NO_CALIBRATION else [lerobot.read_arm_calibration(named)]
    arms: dict[str, lerobot.ArmCalibration] = {}
    for file in lerobot.kept_files(robot) if robot else ():
        with contextlib.suppress(InputError):  # A file that LeRobot cannot read has recorded nothing.
            arm = lerobot.read_arm_calibration(file)
            arms.setdefault(arm.digest, arm)
    return list(arms.values())


def _examined(folder: Path) -> tuple[Recording, dict[int, Steps]]:
    """Return a data set's numbers, and the steps of each episode.

    The last data set is kept for as long as its files stay the same, because a bias names its episodes one by one.
    """
    with explained("read", folder):
        states = [(file, file.stat()) for file in (folder / INFO, *data_files(folder))]
    stamps = tuple((file, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns) for file, state in states)
    return _examined_once(folder, stamps)


@lru_cache(maxsize=1)
def _examined_once(folder: Path, stamps: tuple) -> tuple[Recording, dict[int, Steps]]:
    recording = read_recording(folder)
    steps = {number: Steps.of(recording.joints, frames.state) for number, frames in recording.episodes.items()}
    return recording, pooled(steps)
