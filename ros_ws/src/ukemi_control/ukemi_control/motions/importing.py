"""Turning other programs' motions into policies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ukemi_control.motions.pages import LOOP_TIME, MAX_KEYFRAMES, Motion
from ukemi_control.motions.pypot import read_move
from ukemi_control.motions.roboplus import Book, read_mtn, read_mtnx
from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, check_replaceable, validate
from ukemi_core.names import plain_name
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet

_READERS = {".mtn": read_mtn, ".mtnx": read_mtnx, ".move": read_move, ".record": read_move, ".json": read_move}
_MOST_KEYFRAMES = 10 * MAX_KEYFRAMES  # Of all motions of a file. Each holds the pages that it leads to.


@dataclass(frozen=True)
class SavedMotion:
    """A motion, and the policy's file that holds it."""

    path: Path
    name: str
    duration: float
    """[s]"""
    loops: bool
    beyond_limits: dict[str, float]
    """By how much it would take joints past the robot's limits, where they stop [rad]."""

    def to_json(self) -> dict[str, Any]:
        """Return the entry that `--json` prints."""
        return {"policy": str(self.path), **{key: value for key, value in vars(self).items() if key != "path"}}


def as_policy(robot: Robot, motion: Motion, **origin: Any) -> Policy:
    """Return the untuned policy that plays a motion."""
    settings = motion.model_dump(mode="json", exclude_none=True)
    policy = Policy(robot=robot.name, joints=robot.joint_names, task="track", controller="player", settings=settings)
    return policy.with_parameters({}, **origin)


def described(path: Path, name: str, robot: Robot, motion: Motion) -> SavedMotion:
    """Return what a user should know of a motion."""
    poses = np.vstack([page.positions for page in motion.pages])
    lowest, highest = robot.limits
    excess = np.maximum(lowest - poses, poses - highest).max(axis=0)
    beyond = {joint: round(float(by), 4) for joint, by in zip(robot.joint_names, excess, strict=True) if by > 0.005}
    return SavedMotion(path, name, motion.performance().curve.end, motion.loops, beyond)


def import_motions(
    file: PathLike,
    out: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    only: Sequence[str] = (),
    loop_time: float = LOOP_TIME,
    force: bool = False,
    progress: Progress = quiet,
) -> list[SavedMotion]:
    """Write one policy for each motion in a file. Unless all can be written, none is.

    Args:
        file: A RoboPlus `.mtn` or `.mtnx`, or a pypot `.move`.
        out: The folder for the policies.
        robot: RoboPlus files go by its IDs, and pypot's by its joints' names.
        only: Names or numbers of motions; by default all.
        loop_time: How long a motion that loops goes on before it is asked to stop [s].
        force: Replace policies that differ from the new ones.
        progress: Hears what was left out.
    """
    path, robot = Path(file), load_robot(robot)
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path} is no motion file that Ukemi reads. Its name must end in .mtn, .mtnx or .move.")
    book = _READERS[path.suffix.lower()](path, robot)
    if not book.motions:
        raise InputError(f"{path} is empty of motions: none of its pages has a step.")
    made: list[tuple[SavedMotion, Policy]] = []
    keyframes = 0
    for name in _chosen(book, only):
        try:
            motion = _motion(book, book.motions[name], loop_time)
            saved = described(Path(out, re.sub(r"[^\w-]+", "_", name)[:60].strip("_") + ".json"), name, robot, motion)
        except InputError as error:
            raise InputError(f"{path}, {name}: {error}") from None
        if (keyframes := keyframes + sum(len(page.times) for page in motion.pages)) > _MOST_KEYFRAMES:
            raise InputError(f"The motions of {path} have over {_MOST_KEYFRAMES:,} keyframes. Choose some with --only.")
        policy = as_policy(robot, motion, method="import", file=path.name, name=name)
        check_replaceable(saved.path, "policy")
        if saved.path.exists() and not force and (saved.path.samefile(path) or load_policy(saved.path) != policy):
            raise InputError(
                f"{saved.path} holds another policy, so nothing was written. Change --out, or use --force."
            )
        made.append((saved, policy))
    for saved, policy in made:
        policy.save(saved.path)
    for note in book.notes:
        progress(note)
    return [saved for saved, _ in made]


def _chosen(book: Book, only: Sequence[str]) -> list[str]:
    def means(wish: str, name: str) -> bool:
        parts = re.fullmatch(r"(?:page |flow )?(\d{3,}) ?(.*)", name, re.DOTALL)
        spellings = (name, parts[1], parts[1].lstrip("0"), parts[2]) if parts else (name,)
        return wish in spellings or plain_name(wish) == plain_name(name)

    for wish in only:
        if not any(means(wish, name) for name in book.motions):
            raise unknown("motion", wish, book.motions)
    return [name for name in book.motions if not only or any(means(wish, name) for wish in only)]


def _motion(book: Book, first: int, loop_time: float) -> Motion:
    """Gather the pages that one leads to, and renumber their links."""
    places, keys = {first: 0}, [first]
    for key in keys:
        for link in (book.pages[key].next, book.pages[key].exit):
            if link is not None and link not in places:
                places[link] = len(keys)
                keys.append(link)
    pages = [book.pages[key] for key in keys]
    linked = [page.model_copy(update={k: places.get(getattr(page, k)) for k in ("next", "exit")}) for page in pages]
    return validate(Motion, {"pages": linked, "loop_time": loop_time}, "The motion")
