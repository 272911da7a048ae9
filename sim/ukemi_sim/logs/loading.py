"""Finding and reading the logs that a user names."""

import json
from collections.abc import Iterable
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import PositiveFloat

from ukemi_control.datasets.paths import find_dataset, is_dataset
from ukemi_control.datasets.steps import NORMALISED
from ukemi_core.calibration import NO_CALIBRATION
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, explained, validate
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import EmptyTrial, Trial, load_trial, messages
from ukemi_core.types import Progress, Sighting, quiet
from ukemi_sim.logs import bag_recovery, bags, pairs, settings, sheets
from ukemi_sim.logs.assembly import assemble
from ukemi_sim.logs.bam import load_bam
from ukemi_sim.logs.bench import BenchRobot
from ukemi_sim.logs.datasets import Episodes
from ukemi_sim.logs.signals import LogOptions, Signals

MAX_LOGS = 2000

_KINDS = "a trial, a bag, a CSV file, a BAM file or a LeRobot data set"
_WORKBOOKS = (".xlsx", ".xls", ".ods")
_SNIFFED = 2**20

Logs = Iterable[Trial | PathLike] | Trial | PathLike


class _CommandedGains(Document):
    gains: dict[str, PositiveFloat]


def load_logs(
    logs: Logs, robot: Robot | PathLike | None = None, progress: Progress = quiet, options: LogOptions | None = None
) -> list[Trial]:
    """Read trials, ROS bags, CSV files, BAM files and LeRobot data sets, all as trials of one robot.

    Args:
        logs: One log or several. Each is a `Trial`, a path, or a folder that holds logs.
        robot: The robot, its name or its file. It is checked against the robot that a trial carries, and then takes its
            place, with the trial's calibration. A BAM file keeps the bench of its header. Without a robot, the servos
            of other programs' logs stand on a rack; see docs/guides/logs.md.
        progress: Is told what was assumed or left out.
        options: What other programs' logs do not say themselves, and the span of time to keep of any log.

    Returns:
        A trial for each log or episode, in the order given. A folder's logs are in the order of their names.

    Raises:
        InputError: A log cannot be read or is of another robot, there is no log or too many, or both a robot and a
            servo are named.
    """
    named_robot = None if robot is None else load_robot(robot)
    options = options or LogOptions()
    if named_robot and options.servo:
        raise InputError(f"The file of {named_robot.name} names its servos. Leave out --servo, or --robot.")
    entries = [logs] if isinstance(logs, Trial | str) or not isinstance(logs, Iterable) else logs
    episodes = Episodes(named_robot, options)
    found: list[tuple[Trial | Path, Trial | PathLike]] = []
    for entry in entries:
        if isinstance(entry, Trial):
            found.append((entry, entry))
        else:
            found += [(path, entry) for path in _find(Path(entry), options, episodes, progress)]
    if len(found) > MAX_LOGS:
        raise InputError(f"{len(found)} logs were named, and the limit is {MAX_LOGS}. Name fewer, or use --episodes.")
    paths = [log for log, _ in found if isinstance(log, Path)]
    settings.check_all_used(options.gain, paths, "--gain")
    settings.check_all_used(options.voltage, paths, "--voltage")

    if (options.episodes or options.calibration) and not any(path in episodes for path in paths):
        raise InputError("--episodes and --calibration are for LeRobot data sets, and none was named.")

    trials = []
    told: set[tuple[Path, str]] = set()
    for log, entry in found:
        if isinstance(log, Trial):
            trials.append(_within(_at_commanded_gains(log), options))
            continue
        try:
            whole = episodes.load(log) if log in episodes else _load(log, named_robot, options)
            trial = _within(_at_commanded_gains(whole), options)
        except EmptyTrial:
            if isinstance(entry, Trial) or log == Path(entry):
                raise
            progress(f"Leaving out {log}: that run was stopped before it began.")
            continue
        trials.append(replace(trial, options=_options_for(log, options)))
        source = log.parent if log in episodes else log  # What holds for many episodes is said once.
        for note in trial.notes:
            if (source, note) not in told:
                progress(f"{log}: {note}")
        told.update((source, note) for note in trial.notes)
    if not trials:
        raise InputError(f"There is no log with any samples. Name {_KINDS}.")

    for index, trial in enumerate(trials):
        expected_robot = named_robot or trials[0].robot
        expected_robot.check_made_for(trial.robot.name, trial.robot.joint_names, f"The log {trial.path}")
        if not trial.complete:
            progress(f"{trial.path} was never closed. Using it up to its last tick, at {trial.duration:.2f} s.")
        if named_robot and not isinstance(trial.robot, BenchRobot):
            as_run = named_robot.model_copy(update={"calibration": trial.robot.calibration})
            as_run = settings.with_gains(as_run, settings.logged_gains(trial.robot))
            trials[index] = replace(trial, header=trial.header.model_copy(update={"robot": as_run}))
    return trials


def may_be_json(path: Path) -> bool:
    """Tell whether a path is a file that its suffix marks as no bag, CSV file or workbook."""
    is_other = bags.is_bag_file(path) or sheets.is_sheet(path) or path.suffix.lower() in _WORKBOOKS
    return not is_other and path.is_file()


def cut(log: Trial, start: int, stop: int) -> Trial:
    """Cut some ticks out of a log.

    Args:
        log: The log.
        start: The index of the first tick to keep.
        stop: The index after the last.

    Returns:
        A log whose time starts at zero. It has no events or temperatures, because they describe the whole. If all
        ticks are kept, it is `log` itself.
    """
    if (start, stop) == (0, len(log.time)):
        return log
    arrays = {
        f.name: value[start:stop]
        for f in fields(log)
        if isinstance(value := getattr(log, f.name), np.ndarray | Sighting)
    }
    changes: dict = arrays | {"time": log.time[start:stop] - log.time[start], "events": (), "temperatures": None}
    return replace(log, **changes)


def _options_for(path: Path, options: LogOptions) -> dict[str, Any]:
    """Return the options that bear on one log and are not the defaults, as JSON can hold them."""
    given = asdict(replace(options, episodes=()))
    if options.calibration not in (None, NO_CALIBRATION):
        given["calibration"] = Path(given["calibration"]).absolute()
    for name in ("gain", "voltage"):
        value = settings.value_for(path, given[name], f"--{name}")
        given[name] = {settings.EVERY_LOG: value} if value else {}
    defaults = asdict(LogOptions())
    return json.loads(
        json.dumps({name: value for name, value in given.items() if value != defaults[name]}, default=str)
    )


def _at_commanded_gains(log: Trial) -> Trial:
    """If a controller set the servos' gains, return the trial with those, up to where they changed again."""
    changes = [event for event in log.events if event.kind == "gains"]
    if not changes:
        return log
    gains = validate(_CommandedGains, changes[0].details, f"The gains in {log.path}").gains
    start, stop = np.searchsorted(log.time, [changes[0].time - 1e-6, changes[1].time if changes[1:] else np.inf])
    if stop - start < 2:
        return log
    part = cut(log, int(start), int(stop))
    header = log.header.model_copy(update={"robot": settings.with_gains(log.robot, gains)})
    if part is log:
        return replace(log, header=header)
    events = [event.model_copy(update={"time": event.time - log.time[start]}) for event in log.events]
    kept = tuple(event for event in events if event.kind != "gains")
    return replace(part, header=header, events=kept, part_of=log.part_of or log.digest)


def _within(log: Trial, options: LogOptions) -> Trial:
    start = int(np.searchsorted(log.time, options.since or 0.0))
    stop = len(log.time) if options.until is None else int(np.searchsorted(log.time, options.until, side="right"))
    if stop - start < 2:
        raise InputError(f"{log.path} lasts {log.duration:.2f} s, and has nothing between --from and --to.")
    part = cut(log, start, stop)
    return log if part is log else replace(part, part_of=log.part_of or log.digest)


def _is_bag(folder: Path) -> bool:
    return (folder / "metadata.yaml").is_file() or any(folder.glob("*.mcap"))


def _is_foreign(file: Path) -> bool:
    """An MCAP file lists its topics at one end. The reader of trials tells why one is empty or has lost its end."""
    with file.open("rb") as stream:
        start = stream.read(_SNIFFED)
        stream.seek(max(0, file.stat().st_size - _SNIFFED))
        end = stream.read()
    if messages.HEADER.encode() in start + end:
        return False
    if end.endswith(bag_recovery.MCAP_MAGIC):
        return True
    return not (file.parent / "metadata.yaml").is_file() and bag_recovery.has_messages(file)


def _is_log(path: Path, options: LogOptions, progress: Progress) -> bool:
    if path.suffix.lower() != ".json":
        if options.goals and path.name == Path(options.goals).name:
            return False
        is_sheet_log = sheets.is_half_log if options.goals else sheets.is_sheet_log
        found = bags.is_bag_file(path) or (sheets.is_sheet(path) and is_sheet_log(path, options))
        if path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv")) and not found:
            progress(f"Leaving out {path}: its headings are not those of a log. Name it alone to see why.")
        return found
    with path.open("rb") as file:
        return b'"format": "ukemi.' not in file.read(100)


def _find(path: Path, options: LogOptions, episodes: Episodes, progress: Progress) -> list[Path]:
    with explained("read", path):
        if dataset := find_dataset(path):
            return episodes.find(*dataset)
        if not path.is_dir() or (path / "metadata.yaml").is_file() or len(list(path.glob("*.mcap"))) == 1:
            return [path]
        if pairs.find_pair(path, options):
            return [path]
        children = [*path.iterdir(), *path.glob("trials/*")]  # An experiment keeps its trials one level down.
        trials = [child for child in children if child.is_dir() and _is_bag(child)]
        logs = sorted(
            trials or (child for child in path.iterdir() if child.is_file() and _is_log(child, options, progress))
        )
        logs = logs or sorted(child for child in children if child.is_dir() and pairs.find_pair(child, options))
        logs = logs or [log for child in sorted(filter(is_dataset, children)) for log in episodes.find(child, None)]
        if not logs and not options.needs_goals:
            logs = sorted(child for child in children if sheets.is_sheet(child) and sheets.is_half_log(child, options))
    if not logs:
        raise InputError(f"{path} is empty of logs. Name {_KINDS}, or a folder that holds them.")
    return logs


def _load(path: Path, robot: Robot | None, options: LogOptions) -> Trial:
    if options.angle_unit == NORMALISED:
        raise InputError(f"Only a LeRobot data set can be in normalised units, and {path} is none.")
    gain = settings.value_for(path, options.gain, "--gain")
    voltage = settings.value_for(path, options.voltage, "--voltage")
    with explained("read", path):
        signals = _read_signals(path, robot, options)
    if signals:
        return assemble(signals, robot, options)
    if path.is_dir() or path.suffix.lower() == ".mcap":
        if gain or voltage:
            raise InputError(
                f"{path} is a trial, which carries its own gain and supply. Give --gain and --voltage only for the "
                "other logs, as LOG=NUMBER."
            )
        return load_trial(path)
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path} is a workbook. Save its sheet as CSV.")
    return load_bam(path, gain, voltage)


def _read_signals(path: Path, robot: Robot | None, options: LogOptions) -> Signals | None:
    """Read another program's bag or CSV log. Return None for anything else."""
    has_metadata = (path / "metadata.yaml").is_file()
    storage = [path] if path.suffix.lower() == ".mcap" else []
    if path.is_dir():
        storage = sorted(path.glob("*.mcap"))
    if storage:
        if not _is_foreign(storage[0]) or (len(storage) > 1 and not has_metadata):
            return None
        return bags.read_bag(path if has_metadata else storage[0], options)
    if path.is_dir():
        if any(path.glob("*.db3*")) or any(path.glob("*.mcap*")):
            return bags.read_bag(path, options)
        pair = pairs.find_pair(path, options)
        return replace(pairs.read_pair(*pair, robot, options), path=path) if pair else None
    if bags.is_bag_file(path):
        return bags.read_bag(path, options)
    if not sheets.is_sheet(path):
        return None
    if options.goals:
        return pairs.read_pair(path, pairs.goals_file(path, options.goals), robot, options)
    return sheets.read_sheet(path, robot, options)
