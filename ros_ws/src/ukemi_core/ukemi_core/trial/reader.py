"""Reading a trial, whether it was closed or cut off by a crash."""

import os
import struct
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mcap.exceptions import EndOfFile, McapError
from mcap.records import Channel, Footer, Message
from mcap.stream_reader import StreamReader
from rosbags.serde import SerdeError
from ruamel.yaml import YAML, YAMLError

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_size, explained, parse_json, read_text, validate, validate_stored
from ukemi_core.trial import messages
from ukemi_core.trial.data import Event, Header, Trial
from ukemi_core.types import Sighting

MAX_TRIAL_BYTES = 2 * 2**30
MAX_RECORD_BYTES = 128 * 2**20

Rows = dict[str, list[Any]]


class EmptyTrial(InputError):
    """The run was stopped before it began."""


def load_trial(path: PathLike) -> Trial:
    """Read a trial from its folder or its `.mcap` file.

    A trial that was never closed, even by a power cut, is read up to its last whole tick and has `complete` false.
    One that was closed and has lost its end since is refused, because the whole of it exists somewhere.
    """
    return _assemble(Path(path), *read_topics(Path(path)))


def read_topics(path: Path) -> tuple[Rows, bool]:
    """Return the rows of each topic, and whether the bag was closed."""
    storage = _find_storage(path)
    rows: Rows = defaultdict(list)
    was_closed = _was_closed(storage.parent)  # Asked first, because the recorder may close the bag while it is read.
    with explained("read", storage):
        size = storage.stat().st_size
        if not size:
            refusal = InputError if was_closed else EmptyTrial
            raise refusal(f"{storage} is empty. Check that it was copied completely.")
        check_size(storage, size, MAX_TRIAL_BYTES)
        try:
            for topic, row in _read_rows(storage):
                # A frame belongs to the tick whose command comes next.
                rows[topic].append((len(rows[messages.COMMANDS]), *row) if topic == messages.MARKERS else row)
        except (McapError, SerdeError, ValueError, KeyError, AssertionError) as error:
            raise InputError(f"{storage} is damaged or is no MCAP file ({error}). Copy it again.") from None
    if "footer" in rows:
        return rows, True
    truncated = f"{storage} is truncated: it stops after {size} bytes, before its end. Copy it again."
    if was_closed:
        raise InputError(truncated)
    if not rows[messages.HEADER]:
        raise EmptyTrial(truncated)
    return rows, False


def _find_storage(path: Path) -> Path:
    if not path.is_dir():
        return path
    files = sorted(path.glob("*.mcap"))
    if len(files) != 1:
        raise InputError(f"{path} is not a trial: it holds {len(files)} .mcap files, not one. Name a trial's folder.")
    return files[0]


def _was_closed(folder: Path) -> bool:
    """The recorder counts the messages in `metadata.yaml` only after it has finished the storage file."""
    try:
        metadata = YAML(typ="safe").load(read_text(folder / "metadata.yaml"))
        return bool(metadata["rosbag2_bagfile_information"]["message_count"] > 1)
    except (InputError, YAMLError, KeyError, TypeError):
        return False


def _read_rows(storage: Path) -> Iterator[tuple[str, Any]]:
    topics: dict[int, str] = {}
    usual_zeros: dict[str, int] = {}
    with storage.open("rb") as file:
        written = _length_without_zeros(file)
        try:
            for record in StreamReader(file, record_size_limit=MAX_RECORD_BYTES).records if written else ():
                is_last = file.tell() >= written
                if isinstance(record, Channel):
                    topics[record.id] = record.topic
                elif isinstance(record, Footer):
                    yield "footer", None
                elif isinstance(record, Message) and (topic := topics[record.channel_id]) in messages.KINDS:
                    zeros = len(record.data) - len(record.data.rstrip(b"\0"))
                    if is_last and zeros > usual_zeros.get(topic, 1):  # Its end may be lost, and would read as 0.
                        return
                    usual_zeros[topic] = min(zeros, usual_zeros.get(topic, zeros))
                    message = messages.typestore().deserialize_cdr(record.data, messages.KINDS[topic])
                    yield topic, _row(topic, record.log_time, message)
                if is_last:
                    return
        except (EndOfFile, struct.error, SerdeError, ValueError, KeyError):
            if file.tell() < written:  # Only the very last record may be cut short.
                raise ValueError("a record cannot be decoded") from None


def _length_without_zeros(file: BinaryIO) -> int:
    """A power cut may leave a file longer than what reached the disk, and the rest reads as zeros."""
    end = file.seek(0, os.SEEK_END)
    kept = b""
    while end and not kept:
        start = file.seek(max(0, end - 2**20))
        kept = file.read(end - start).rstrip(b"\0")
        end = start + len(kept)
    file.seek(0)
    return end


def _row(topic: str, stamp: int, message: Any) -> Any:
    if topic == messages.STATES:
        return np.concatenate([message.position, message.velocity])
    if topic == messages.COMMANDS:
        return stamp, message.position
    if topic in (messages.EFFORTS, messages.POSE):
        return stamp, message.data
    if topic == messages.IMU:
        return messages.imu_row(message)
    if topic == messages.MARKERS:
        taken = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        return taken, [(pose.position.x, pose.position.y, pose.position.z) for pose in message.poses]
    if topic == messages.DIAGNOSTICS:
        return [float(pair.value) for status in message.status for pair in status.values if pair.key == "voltage"]
    return message.data


def _assemble(path: Path, rows: Rows, complete: bool) -> Trial:
    if not rows[messages.HEADER]:
        raise InputError(f"{path} was not recorded by Ukemi: it has no {messages.HEADER} topic.")
    content = parse_json(rows[messages.HEADER][0], path)
    if content.get("format") == "ukemi.body_trial":
        raise InputError(f"{path} is the trial of a body without servos, which cannot be used here. Name a robot's.")
    header = validate_stored(Header, content, path)
    ticks = len(rows[messages.COMMANDS])  # The command is the last message of a tick.
    if ticks < 2:
        raise EmptyTrial(f"{path} is empty: the run ended before its second tick. Record another trial.")

    def table(values: list[Any], width: int) -> Any:
        if len(values) < ticks or any(len(row) != width for row in values) or not np.isfinite(values).all():
            raise InputError(f"{path} is damaged: its topics are incomplete or hold no numbers. Copy it again.")
        return np.array(values[:ticks])

    joints = len(header.robot.joints)
    stamps = np.array([stamp for stamp, _ in rows[messages.COMMANDS]], dtype=np.uint64)
    if (stamps[1:] <= stamps[:-1]).any():
        raise InputError(f"{path} is damaged: its time stamps do not increase. Copy it again.")
    states = table(rows[messages.STATES], 2 * joints)
    imu = np.split(table(rows[messages.IMU], 10), [4, 7], axis=1) if rows[messages.IMU] else [None] * 3
    softened = dict(rows[messages.EFFORTS])
    effort = table([softened.get(stamp, np.ones(joints)) for stamp in stamps.tolist()], joints) if softened else None
    shares = header.robot.supply_shares
    voltages = [row / shares for row in rows[messages.DIAGNOSTICS] if len(row) == len(shares)]
    return Trial(
        path=path,
        header=header,
        time=(stamps - stamps[0]) / 1e9,
        position=states[:, :joints],
        velocity=states[:, joints:],
        age=table(rows[messages.AGES], joints),
        goal=table([goal for _, goal in rows[messages.COMMANDS]], joints),
        torque_enabled=np.ones(ticks, dtype=bool),
        voltage=float(np.median(voltages)) if voltages else header.robot.voltage,
        orientation_torso_in_world=imu[0],
        angular_velocity_in_torso=imu[1],
        acceleration_in_torso=imu[2],
        effort=effort,
        markers=_sighting(path, rows[messages.MARKERS], stamps.tolist(), len(header.robot.marker_names)),
        events=tuple(validate(Event, parse_json(text, path), path) for text in rows[messages.EVENTS]),
        complete=complete,
    )


def _sighting(path: Path, frames: list[Any], stamps: list[int], count: int) -> Sighting | None:
    """Return what was known of the markers at each tick. Before its first frame, a marker is where that shows it."""
    if not (frames := [frame for frame in frames if frame[0] < len(stamps)]):
        return None
    if any(len(places) != count for *_, places in frames):
        raise InputError(f"{path} is damaged: a frame does not hold the robot's {count} markers. Copy it again.")
    places, ages = np.full((len(stamps), count, 3), np.nan), np.zeros(len(stamps))
    for tick, taken, shown in frames:
        places[tick], ages[tick] = shown, (stamps[tick] - taken) / 1e9
    fresh, time = np.isfinite(places).all(axis=2), np.array([stamp - stamps[0] for stamp in stamps]) / 1e9
    last = np.maximum.accumulate(np.where(fresh, np.arange(len(stamps))[:, None], -1))
    held = np.where(last < 0, fresh.argmax(axis=0), last)
    age = np.where(last < 0, np.inf, time[:, None] - time[held] + ages[held])
    return Sighting(position_in_base=np.nan_to_num(places[held, np.arange(count)]), age=age, fresh=fresh)
