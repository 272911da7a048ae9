"""Replaying logs in simulation, beside what the robot measured."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_writable, explained
from ukemi_core.robot import Robot
from ukemi_core.tables import as_text, write_table
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.bias.replaying import Replay, mean_error, mean_marker_error, replay_trials
from ukemi_sim.logs import Logs, load_logs
from ukemi_sim.logs.sheets import is_sheet_log

__all__ = ["CSV_COLUMNS", "Replay", "check_csv_path", "mean_error", "mean_marker_error", "replay", "write_csv"]

CSV_COLUMNS = ("log", "time", "joint", "measured", "simulated")


def replay(logs: Logs, *, bias: Bias | PathLike | None = None, robot: Robot | PathLike | None = None) -> list[Replay]:
    """Run each log's commands in simulation, with the joints open loop from the first sample.

    Args:
        logs: Trials, other logs, or folders of them.
        bias: A bias or its file, whose posterior mean is simulated. None is the nominal model.
        robot: By default the one that the logs carry.

    Returns:
        A replay for each log, in the same order.

    Raises:
        InputError: A file cannot be read, or the logs, the bias and the robot do not belong together.
    """
    trials = load_logs(logs, robot)
    if bias is None or isinstance(bias, Bias):
        return replay_trials(trials, bias)
    return replay_trials(trials, load_bias(bias), f"The bias {bias}")


def write_csv(replays: Sequence[Replay], path: PathLike) -> None:
    """Write a table with one row for each log, tick and joint.

    Args:
        replays: The results of `replay`.
        path: The file. Its columns are `CSV_COLUMNS`: time counts from the log's start [s], and angles are in radians.

    Raises:
        InputError: The path cannot be written, or `check_csv_path` refuses it.
    """
    check_csv_path(path, [replayed.log.path for replayed in replays])
    write_table(path, _csv_rows(replays))


def _csv_rows(replays: Sequence[Replay]) -> Iterator[Sequence[str]]:
    yield CSV_COLUMNS
    for replayed in replays:
        joint_names, times, measured_angles = replayed.series
        log_cell = as_text(str(replayed.log.path))
        joint_cells = [as_text(name) for name in joint_names]
        for time, measured_row, simulated_row in zip(times, measured_angles, replayed.simulated, strict=True):
            for joint_cell, measured, simulated in zip(joint_cells, measured_row, simulated_row, strict=True):
                yield log_cell, f"{time:.6f}", joint_cell, f"{measured:.7f}", f"{simulated:.7f}"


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
        is_empty = path.stat().st_size == 0
        is_earlier_replay = file.readline(100).strip() == ",".join(CSV_COLUMNS).encode()
    if is_empty or is_earlier_replay:
        return
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path} exists and is not a CSV file, so it is left alone. Choose another path.")
    if is_sheet_log(path) or any(Path(log).exists() and path.samefile(log) for log in logs):
        raise InputError(f"{path} exists and holds a log, so it is left alone. Choose another path.")
