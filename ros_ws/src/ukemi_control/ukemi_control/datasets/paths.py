"""How users name a data set and its episodes."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ukemi_core import lerobot
from ukemi_core.errors import InputError

INFO = Path("meta", "info.json")

_EPISODE = re.compile(r"episode_([0-9]{1,9})")
_RANGE = re.compile(r"(?:episode[ _]?)?([0-9]{1,9})(?:\s*[-–]\s*([0-9]{1,9}))?")  # noqa: RUF001


def is_dataset(folder: Path) -> bool:
    """Tell whether a path is the folder of a data set."""
    return (folder / INFO).is_file()


def find_dataset(path: Path) -> tuple[Path, int | None] | None:
    """Find the data set that a path means.

    Args:
        path: A data set's folder, or its `repo_id` if LeRobot keeps it on this computer. `/episode_N` may follow.

    Returns:
        The folder, and the episode if one is named. It is None if the path is of something else.

    Raises:
        InputError: The path is a part of a data set, or Parquet without one.
    """
    for place in [path] if path.exists() else [path, lerobot.home_folder() / path]:
        if is_dataset(place):
            return place, None
        episode = _EPISODE.fullmatch(place.name)
        if episode and is_dataset(place.parent) and not place.exists():
            return place.parent, int(episode[1])
    is_parquet = path.suffix.lower() == ".parquet" and path.exists()
    whole = next(filter(is_dataset, path.absolute().parents[:3]), None)
    if whole and (is_parquet or path.name in ("data", *INFO.parts)):
        raise InputError(f"{path} is only a part of a data set. Name its folder: {whole}")
    if is_parquet or any(path.glob("data/*/*.parquet")):
        raise InputError(f"{path} lacks the file {INFO}, which names the joints. Copy the whole data set.")
    return None


def episode_path(dataset: Path, number: int) -> Path:
    """Return the path that stands for an episode. There is no such file."""
    return dataset / f"episode_{number:03d}"


def chosen_episodes(texts: Sequence[str], numbers: Collection[int], dataset: Path) -> list[int]:
    """Return the episodes that a user chose, in order.

    Args:
        texts: Numbers and ranges with commas between, as in `0-9,12`. None at all chooses every episode.
        numbers: The episodes that there are.
        dataset: Names the data set in errors.

    Raises:
        InputError: A text is no number or range, or names no episode of the data set.
    """
    chosen = set() if texts else set(numbers)
    for part in (part.strip() for text in texts for part in text.split(",")):
        match = _RANGE.fullmatch(part)
        if not match:
            raise InputError(f"Episodes are chosen by number, as in 3 or 0-9,12, and not as {part[:60]!r}.")
        first = int(match[1])
        last = int(match[2] or first)
        within = [number for number in numbers if first <= number <= last]
        if not within:
            raise InputError(
                f"{dataset} has no episode {part}. Its {len(numbers)} episodes count from {min(numbers)} to "
                f"{max(numbers)}."
            )
        chosen.update(within)
    return sorted(chosen)
