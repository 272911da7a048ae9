"""Reading the joints' numbers in a data set's files, as they stand.

Versions 2.0 and 2.1 have one Parquet file for each episode, and 3.0 has many episodes in a file. In all of them every
row names its episode, so neither the files' names nor the tables of episodes are needed.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import PositiveFloat

from ukemi_control.datasets.paths import INFO
from ukemi_core.errors import InputError
from ukemi_core.files import Document, explained, read_json, validate
from ukemi_core.types import Array

MAX_VALUES = 100_000_000
"""Of a data set's times, angles and goals. Six joints at 30 Hz have so many in 66 hours."""
MAX_COLUMNS = 1000

_STATE = "observation.state"
_ACTION = "action"
_COLUMNS = ("episode_index", "timestamp", _STATE, _ACTION)
_EARLY_PREFIX = "main_"
_LFS_POINTER = b"version https://git-lfs"


class _Feature(Document, extra="ignore"):
    names: Any = None


class _Info(Document, extra="ignore"):
    codebase_version: str
    robot_type: str | None = None
    fps: PositiveFloat
    total_episodes: int | None = None
    features: dict[str, _Feature]


class Frames(NamedTuple):
    """One episode, in the data set's own units. A value that is missing is NaN."""

    time: Array
    """Increasing [s], shape (frames,)."""
    state: Array
    """What the follower measured, shape (frames, joints)."""
    action: Array
    """What it was then sent, shape (frames, joints)."""


@dataclass(frozen=True)
class Recording:
    """What a data set says of its joints."""

    folder: Path
    robot_type: str | None
    joints: tuple[str, ...]
    """Those that have both a state and an action."""
    has_early_names: bool
    """Whether they are named as before June 2025."""
    episodes: dict[int, Frames]
    notes: tuple[str, ...]


class _Unreadable(Exception):
    """A file is no complete Parquet file. The message says why, and what to do."""


def data_files(folder: Path) -> list[Path]:
    """Return a data set's Parquet files of frames."""
    with explained("read", folder):
        return sorted(file for file in (folder / "data").rglob("*.parquet") if not file.name.startswith("."))


def read_recording(folder: Path) -> Recording:
    """Read a data set, without its images and videos.

    Raises:
        InputError: It is of an unknown version, has no joints with states and actions, contradicts its own
            description, is past `MAX_VALUES`, or has no file that can be read.
    """
    info = validate(_Info, read_json(folder / INFO), folder / INFO)
    if not re.match(r"v?[23]\b", info.codebase_version):
        raise InputError(
            f"{folder} is a data set of version {info.codebase_version[:20]}, and Ukemi reads versions 2 and 3."
        )
    state_names = _names(info, _STATE, folder)
    action_names = _names(info, _ACTION, folder)
    shared = [name for name in state_names if name in action_names]
    shared = [name for name in shared if name.endswith(".pos")] or shared
    if not shared:
        raise InputError(
            f"{folder} has no joint with both a state and an action, so its actions are no goal angles. "
            f"States: {', '.join(state_names)[:300]}. Actions: {', '.join(action_names)[:300]}."
        )
    notes: list[str] = []
    numbers, time, state, action = _read_files(folder, (1, 1, len(state_names), len(action_names)), notes)
    state = state[:, [state_names.index(name) for name in shared]]
    action = action[:, [action_names.index(name) for name in shared]]
    episodes = _by_episode(folder, numbers[:, 0], Frames(time[:, 0], state, action), notes)
    if info.total_episodes is not None and len(episodes) < info.total_episodes:
        notes.append(f"Only {len(episodes)} of the data set's {info.total_episodes} episodes can be read.")
    rate = 1 / np.median(np.concatenate([np.diff(frames.time) for frames in episodes.values()]))
    if not 0.5 < rate / info.fps < 2:
        raise InputError(
            f"{folder} has {rate:.3g} frames a second by its timestamps, but {info.fps:g} by {INFO}. Correct one."
        )
    has_early_names = all(name.startswith(_EARLY_PREFIX) for name in shared)
    joints = tuple(name.removeprefix(_EARLY_PREFIX).removesuffix(".pos") for name in shared)
    return Recording(folder, info.robot_type, joints, has_early_names, episodes, tuple(notes))


def _names(info: _Info, feature: str, folder: Path) -> list[str]:
    """Return the names of a feature's columns. Some data sets put the list under `motors`, or into another list."""
    if feature not in info.features:
        raise InputError(f"{folder} has no feature {feature}. Ukemi needs both {_STATE} and {_ACTION}.")
    names = info.features[feature].names
    if isinstance(names, dict):
        names = list(names.values())
    if isinstance(names, list) and len(names) == 1 and isinstance(names[0], list):
        names = names[0]
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{folder / INFO} does not name the joints. List them under features, {feature}, names.")
    if len(names) > MAX_COLUMNS:
        raise InputError(f"{folder / INFO} has more than the limit of {MAX_COLUMNS} names in {feature}.")
    if len(set(names)) < len(names):
        raise InputError(f"{folder / INFO} has a name twice in {feature}. Give each joint its own.")
    return names


def _read_files(folder: Path, widths: Sequence[int], notes: list[str]) -> list[Array]:
    """Return each of `_COLUMNS` over all files that can be read, in the shape (rows, its width)."""
    parts = []
    failures = []
    room = MAX_VALUES
    for file in data_files(folder):
        try:
            parts.append(_read_file(file, widths, room))
            room -= sum(column.size for column in parts[-1])
        except _Unreadable as cause:
            failures.append(f"{file} {cause}")
    if not parts:
        raise InputError(failures[0] if failures else f"{folder} has no Parquet files in its folder `data`.")
    if failures:
        notes.append(f"Warning: {len(failures)} of the data set's files cannot be read. {failures[0]}")
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _read_file(file: Path, widths: Sequence[int], room: int) -> list[Array]:
    """Read one file's `_COLUMNS`, if they hold no more than `room` values."""
    import pyarrow
    import pyarrow.parquet

    with explained("read", file), file.open("rb") as stream:
        if stream.read(len(_LFS_POINTER)) == _LFS_POINTER:
            raise _Unreadable("is only a pointer of Git LFS. Run `git lfs pull` in the data set's folder.")
        try:
            parquet = pyarrow.parquet.ParquetFile(stream)
            if lacking := [name for name in _COLUMNS if parquet.schema_arrow.names.count(name) != 1]:
                raise InputError(f"{file} needs one column {lacking[0]}. Check that it belongs to this data set.")
            if max(_declared_values(parquet.metadata), parquet.metadata.num_rows * sum(widths)) > room:
                raise InputError(f"With {file}, the data set passes the limit of {MAX_VALUES:,} values. Split it.")
            table = parquet.read(columns=list(_COLUMNS), use_threads=False)
            return [
                _numbers(table[name], width, f"{file}: {name}") for name, width in zip(_COLUMNS, widths, strict=True)
            ]
        except (pyarrow.ArrowException, OSError, UnicodeDecodeError) as error:
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise _Unreadable(f"is damaged or was never closed, as after a crash while recording: {cause}.") from None


def _declared_values(metadata: Any) -> int:
    """Return how many values a file's footer announces in `_COLUMNS`."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(index) for group in groups for index in range(group.num_columns))
    return sum(chunk.num_values for chunk in chunks if chunk.path_in_schema.split(".list.")[0] in _COLUMNS)


def _numbers(column: Any, width: int, what: str) -> Array:
    """Return a column of numbers, or of lists of them, in the shape (rows, width)."""
    import pyarrow
    import pyarrow.compute

    is_present = column.is_valid().to_numpy()
    values = column.drop_null()
    lengths = np.ones(len(values))
    if hasattr(values.type, "value_type"):
        lengths = pyarrow.compute.list_value_length(values).to_numpy()
        values = pyarrow.compute.list_flatten(values)
    if not (pyarrow.types.is_floating(values.type) or pyarrow.types.is_integer(values.type)):
        raise InputError(f"{what} holds {values.type}, and not numbers.")
    if (lengths != width).any():
        raise InputError(f"{what} has {lengths[lengths != width][0]:g} values in a row, but {INFO} names {width}.")
    numbers = np.full((len(column), width), np.nan)
    with np.errstate(invalid="ignore"):
        numbers[is_present] = values.to_numpy().reshape(-1, width)
    numbers[~np.isfinite(numbers)] = np.nan
    return numbers


def _by_episode(folder: Path, numbers: Array, rows: Frames, notes: list[str]) -> dict[int, Frames]:
    """Split all rows, whose episodes have `numbers`, into episodes in the order of their times."""
    if np.isnan(rows.time).any() or not ((numbers >= 0) & (numbers < 1e9) & (numbers % 1 == 0)).all():
        raise InputError(f"{folder} has a frame whose episode_index or timestamp is missing or impossible.")
    order = np.lexsort((rows.time, numbers))
    episodes = {}
    too_short = 0
    for own in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        frames = Frames(rows.time[own], rows.state[own], rows.action[own])
        if (np.diff(frames.time) == 0).any():
            raise InputError(
                f"{folder} has two frames with one timestamp in episode {numbers[own[0]]:.0f}. Check that its folder "
                "`data` holds no copy of a file, and no file of another data set."
            )
        if np.isfinite(frames.state + frames.action).all(axis=1).sum() < 2:
            too_short += 1
        else:
            episodes[int(numbers[own[0]])] = frames
    if not episodes:
        raise InputError(f"{folder} is empty: no episode has two whole frames.")
    if too_short:
        notes.append(f"Left out {too_short} of the data set's episodes, which have fewer than two whole frames.")
    return episodes
