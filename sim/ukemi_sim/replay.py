"""Replaying logs in simulation, beside what the robot measured."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_writable, decode_text, explained
from ukemi_core.robot import Robot
from ukemi_core.tables import as_text, write_table
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.bias.predicting import with_uncertainty
from ukemi_sim.bias.replaying import Replay, mean_error, mean_marker_error, replay_trials
from ukemi_sim.logs import Logs, load_logs
from ukemi_sim.logs.sheets import is_sheet_log

__all__ = [
    "BAND_COLUMNS",
    "CSV_COLUMNS",
    "Replay",
    "check_csv_path",
    "mean_error",
    "mean_marker_error",
    "replay",
    "write_csv",
]

CSV_COLUMNS = ("log", "time", "joint", "measured", "simulated")
BAND_COLUMNS = ("low", "high")


def replay(
    logs: Logs,
    *,
    bias: Bias | PathLike | None = None,
    robot: Robot | PathLike | None = None,
    free: bool = False,
    bands: bool = False,
    seed: int = 0,
) -> list[Replay]:
    """Run each log's commands in simulation, with the joints open loop from the first sample.

    Args:
        logs: Trials, other logs, or folders of them.
        bias: A bias or its file, whose posterior mean is simulated. None is the nominal model.
        robot: By default the one that the logs carry.
        free: Whether the torso is left to itself. Each replay then says if it `fell`, and with a bias it has a
            `fall_probability`. Otherwise the torso is steadied near the logged attitude.
        bands: Whether each replay gets its `band`.
        seed: Picks the robots behind a band and a probability.

    Returns:
        A replay for each log, in the same order.

    Raises:
        InputError: A file cannot be read; the logs, the bias and the robot do not belong together; or bands are wanted
            without a bias.
    """
    if bands and bias is None:
        raise InputError("Bands show how sure a bias is, so they need one. Pass --bias, or leave out --bands.")
    trials = load_logs(logs, robot)
    if bias is None:
        return replay_trials(trials, free=free)
    loaded = load_bias(bias)
    replays = replay_trials(trials, loaded, "The bias" if isinstance(bias, Bias) else f"The bias {bias}", free)
    return with_uncertainty(replays, loaded, free, seed) if free or bands else replays


def write_csv(replays: Sequence[Replay], path: PathLike, bands: bool = False) -> None:
    """Write a table with one row for each log, tick and joint.

    Args:
        replays: The results of `replay`.
        path: The file. Its columns are `CSV_COLUMNS`: time counts from the log's start [s], and angles are in radians.
        bands: Whether the `BAND_COLUMNS` follow.

    Raises:
        InputError: The path cannot be written, `check_csv_path` refuses it, or a replay lacks its band.
    """
    if bands and any(replayed.band is None for replayed in replays):
        raise InputError("These replays have no bands. Call replay with a bias and bands=True.")
    check_csv_path(path, [replayed.log.path for replayed in replays])
    write_table(path, _csv_rows(replays, bands))


def _csv_rows(replays: Sequence[Replay], bands: bool) -> Iterator[Sequence[str]]:
    yield CSV_COLUMNS + BAND_COLUMNS if bands else CSV_COLUMNS
    for replayed in replays:
        joint_names, times, measured = replayed.series
        columns = [measured, replayed.simulated]
        if bands and replayed.band:
            columns += replayed.band
        log_cell = as_text(str(replayed.log.path))
        joint_cells = [as_text(name) for name in joint_names]
        for time, angles_of_joints in zip(times, np.stack(columns, axis=2), strict=True):
            for joint_cell, angles in zip(joint_cells, angles_of_joints, strict=True):
                yield log_cell, f"{time:.6f}", joint_cell, *(f"{angle:.7f}" for angle in angles)


def check_csv_path(path: PathLike, logs: Sequence[PathLike] = ()) -> None:
    """Make sure that writing a replay's table would destroy no log, and no file of another kind.

    Args:
        path: Where the table is to go. It may be free, empty, an earlier replay's table, or a `.csv` that is no log.
        logs: The paths of the logs that are replayed.

    Raises:
        InputError: The path cannot be written, or holds anything else.
    """
    check_writable(path)
    path = Path(path)
    if not path.is_file():
        return
    with explained("read", path), path.open("rb") as file:
        first_line = file.readline(100)
    if not first_line:
        return
    headings = tuple(decode_text(first_line).strip().split(","))
    if headings in (CSV_COLUMNS, CSV_COLUMNS + BAND_COLUMNS):  # An earlier replay.
        return
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path} exists and is not a CSV file, so it is left alone. Choose another path.")
    if is_sheet_log(path) or any(Path(log).exists() and path.samefile(log) for log in logs):
        raise InputError(f"{path} exists and holds a log, so it is left alone. Choose another path.")
