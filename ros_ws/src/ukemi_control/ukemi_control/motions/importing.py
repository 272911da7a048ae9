"""Turning other programs' motions into policies."""

import re
from collections.abc import Sequence
from pathlib import Path

from ukemi_control.datasets.paths import find_dataset
from ukemi_control.motions.demonstrations import read_demonstrations
from ukemi_control.motions.pypot import read_move
from ukemi_control.motions.roboplus import read_mtn, read_mtnx
from ukemi_control.motions.saved import SavedMotion, as_policy, described
from ukemi_control.policy import Policy, load_policy
from ukemi_control.representations.pages import LOOP_TIME, MAX_KEYFRAMES, Book, PagedMotion
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike, check_replaceable, validate
from ukemi_core.names import plain_name
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet

_READERS = {".mtn": read_mtn, ".mtnx": read_mtnx, ".move": read_move, ".record": read_move, ".json": read_move}
_MOST_KEYFRAMES = 10 * MAX_KEYFRAMES  # Of all motions of a file. Each holds the pages that it leads to.


def import_motions(
    file: PathLike,
    out: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    only: Sequence[str] = (),
    loop_time: float = LOOP_TIME,
    force: bool = False,
    calibration: PathLike | None = None,
    angle_unit: str | None = None,
    progress: Progress = quiet,
) -> list[SavedMotion]:
    """Write one policy for each motion in another program's file. All motions are checked before any is written.

    Args:
        file: A RoboPlus `.mtn` or `.mtnx`, a pypot `.move`, or a LeRobot data set.
        out: The folder for the policies, which are named after their motions.
        robot: The robot, its name or its file. RoboPlus files are matched to its IDs, and others to its joints' names.
        only: The names or numbers of the motions to import, or ranges of episodes; by default all.
        loop_time: How long a motion that loops goes on before it is asked to stop [s].
        force: Whether to replace existing policies that differ from the new ones.
        calibration: LeRobot's file with which a data set was recorded, or `none`. By default it is looked for.
        angle_unit: A data set's unit, where its values do not show it: `normalised`, `deg` or `rad`.
        progress: Is told what in the file was left out.

    Returns:
        The motions that were written, in the file's order.

    Raises:
        InputError: The file cannot be read, does not fit the robot, or lacks a motion of `only`; the motions have too
            many keyframes; or another file is in a policy's way.
    """
    path = Path(file)
    robot = load_robot(robot)
    if dataset := find_dataset(path):
        path, episode = dataset
        book = read_demonstrations(path, robot, only if episode is None else [str(episode)], calibration, angle_unit)
        names = list(book.motions)
    elif calibration or angle_unit:
        raise InputError(f"--calibration and --angle-unit are for a LeRobot data set, and {path} is none.")
    else:
        book = _read_file(path, robot)
        names = _chosen(book, only)
    imported: list[tuple[SavedMotion, Policy]] = []
    keyframes = 0
    for name in names:
        stem = re.sub(r"[^\w-]+", "_", name)[:60].strip("_")
        try:
            motion = _motion(book, book.motions[name], loop_time)
            saved = described(Path(out, f"{stem}.json"), name, robot, motion)
        except InputError as error:
            raise InputError(f"{path}, {name}: {error}") from None
        keyframes += sum(len(page.times) for page in motion.pages)
        if keyframes > _MOST_KEYFRAMES:
            raise InputError(f"The motions of {path} have over {_MOST_KEYFRAMES:,} keyframes. Choose some with --only.")
        policy = as_policy(robot, motion, method="import", file=path.name, name=name)
        check_replaceable(saved.path, "policy")
        if saved.path.exists() and not force and (saved.path.samefile(path) or _spelled_out(saved.path) != policy):
            raise InputError(
                f"{saved.path} holds another policy, so nothing was written. Change --out, or use --force."
            )
        imported.append((saved, policy))
    for saved, policy in imported:
        policy.save(saved.path)
    for note in book.notes:
        progress(note)
    return [saved for saved, _ in imported]


def _read_file(path: Path, robot: Robot) -> Book:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path} is no motion file that Ukemi reads. Its name must end in .mtn, .mtnx or .move, or it must be the "
            "folder of a LeRobot data set."
        )
    book = reader(path, robot)
    if not book.motions:
        raise InputError(f"{path} is empty of motions: none of its pages has a step.")
    return book


def _spelled_out(path: Path) -> Policy:
    """Return a stored policy with the defaults of any parameters that its controller has gained since."""
    stored = load_policy(path)
    return stored.with_parameters({}, **stored.origin) if stored.controller == "player" else stored


def _chosen(book: Book, only: Sequence[str]) -> list[str]:
    def means(typed: str, name: str) -> bool:
        parts = re.fullmatch(r"(?:page |flow )?(\d{3,}) ?(.*)", name, re.DOTALL)
        spellings = (name, parts[1], parts[1].lstrip("0"), parts[2]) if parts else (name,)
        return typed in spellings or plain_name(typed) == plain_name(name)

    for typed in only:
        if not any(means(typed, name) for name in book.motions):
            raise unknown("motion", typed, book.motions)
    return [name for name in book.motions if not only or any(means(typed, name) for typed in only)]


def _motion(book: Book, first: int, loop_time: float) -> PagedMotion:
    """Gather the pages that one leads to, and renumber their links."""
    places = {first: 0}
    keys = [first]
    for key in keys:
        for link in (book.pages[key].next, book.pages[key].exit):
            if link is not None and link not in places:
                places[link] = len(keys)
                keys.append(link)
    pages = [book.pages[key] for key in keys]
    linked = [page.model_copy(update={k: places.get(getattr(page, k)) for k in ("next", "exit")}) for page in pages]
    return validate(PagedMotion, {"pages": linked, "loop_time": loop_time}, "The motion")
