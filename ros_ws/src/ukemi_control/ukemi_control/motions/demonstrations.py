"""The episodes of a LeRobot data set as motions."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ukemi_control.datasets.episodes import Dataset, Episode, shipped_robot_of
from ukemi_control.datasets.paths import chosen_episodes
from ukemi_control.motions.smoothing import smoothed
from ukemi_control.representations.pages import MAX_KEYFRAMES, Book, Page
from ukemi_control.representations.spline import MAX_DURATION
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, validate
from ukemi_core.names import plain_name
from ukemi_core.robot import Robot

SMOOTHING = 0.03
"""The standard deviation of a Gaussian [s]. It takes out the leader's ticks, and little else."""


def read_demonstrations(
    folder: Path, robot: Robot, only: Sequence[str], calibration: PathLike | None, unit: str | None
) -> Book:
    """Read episodes as motions. Each is made of the actions, which are where the demonstrator wanted the arm.

    Args:
        folder: The data set.
        robot: The robot, whose joints are matched by name. The others keep its home pose.
        only: Numbers and ranges of episodes; by default all.
        calibration: As for `Dataset`.
        unit: As for `Dataset`.

    Returns:
        One motion of one page for each episode, and notes on how they were read.

    Raises:
        InputError: The data set cannot be read or turned into angles, lacks an episode of `only`, or moves none of the
            robot's joints.
    """
    dataset = Dataset(folder, robot, calibration, unit)
    recording = dataset.recording
    own_names = set(map(plain_name, robot.joint_names))
    strangers = [joint for joint in recording.joints if plain_name(joint) not in own_names]
    if len(strangers) == len(recording.joints):
        shipped = shipped_robot_of(folder)
        remedy = f"Pass --robot {shipped.name}." if shipped else "Make its robot with `ukemi robot new`, for --robot."
        raise InputError(f"{folder} moves {', '.join(strangers)[:300]}, and {robot.name} has none of those. {remedy}")
    book = Book()
    notes = [f"{robot.name} has no {', '.join(strangers)}, so those moves are left out."] if strangers else []
    for number in chosen_episodes(only, recording.episodes, folder):
        episode = dataset.episode(number)
        book.pages[number] = _page(episode, robot)
        book.motions[episode.path.name] = number
        notes += episode.notes
    book.notes = list(dict.fromkeys(notes))
    return book


def _page(episode: Episode, robot: Robot) -> Page:
    """Return a keyframe for each frame. The page begins one frame before the first."""
    time = episode.time
    if time[-1] - time[0] > MAX_DURATION or len(time) > MAX_KEYFRAMES:
        raise InputError(
            f"{episode.path} is past the limit for a motion, which is {MAX_DURATION:g} s and {MAX_KEYFRAMES:,} frames."
        )
    goals = {plain_name(joint): goal for joint, goal in episode.goal.items()}
    poses = np.tile(robot.pose(robot.home), (len(time), 1))
    for index, joint in enumerate(robot.joint_names):
        if (goal := goals.get(plain_name(joint))) is not None:
            is_known = np.isfinite(goal)
            poses[:, index] = np.interp(time, time[is_known], goal[is_known])
    keyframes = {
        "times": (time - time[0] + (time[1] - time[0])).round(6).tolist(),
        "positions": smoothed(time, poses, time, SMOOTHING).round(5).tolist(),
    }
    return validate(Page, {"name": episode.path.name, **keyframes}, episode.path)
