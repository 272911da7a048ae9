"""Skill files: a first line `UKEMI SKILL 1`, and then the lines that could be typed."""

import re
from collections.abc import Sequence
from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_writable, read_text, write_text
from ukemi_sim.coaching.words import MOST_LINES, bare

HEADER = "UKEMI SKILL"
VERSION = 1
MOST_BYTES = 2**20


def read_skill(path: PathLike) -> list[tuple[int, str]]:
    """Return the lines after the first that say something, each with its number."""
    text = read_text(path, MOST_BYTES)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if bare(line)]
    found = re.fullmatch(f"{HEADER} ([0-9]{{1,6}})", bare(lines[0][1]).upper()) if lines else None
    if found is None or not int(found[1]):
        raise InputError(f"{path} is not a Ukemi skill. Its first line must be: {HEADER} {VERSION}")
    if int(found[1]) > VERSION:
        raise InputError(f"{path} has skill format {found[1]}, and this Ukemi reads up to {VERSION}. Upgrade Ukemi.")
    if len(lines) > MOST_LINES:
        raise InputError(f"{path} has more than the limit of {MOST_LINES} lines. Split it.")
    return lines[1:]


def check_skill_path(path: PathLike) -> None:
    """Fail unless `path` is free or holds a skill."""
    check_writable(path)
    if Path(path).is_file() and Path(path).stat().st_size:
        try:
            read_skill(path)
        except InputError:
            raise InputError(f"{path} exists and is not a skill, so it is left alone. Choose another path.") from None


def write_skill(path: PathLike, lines: Sequence[str]) -> None:
    """Write a skill file atomically.

    Args:
        path: The file. It may replace another skill, but no other kind of file.
        lines: The lines that follow the header.

    Raises:
        InputError: The file cannot be written, or exists and is no skill.
    """
    check_skill_path(path)
    write_text(path, "".join(f"{line}\n" for line in (f"{HEADER} {VERSION}", *lines)))
