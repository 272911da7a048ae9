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
from ukemi_core.robot import Robot
from ukemi_core.trial import messages
from ukemi_core.trial.data import Event, Header, Temperatures, Trial
from ukemi_core.types import Array, Sighting

MAX_TRIAL_BYTES = 2 * 2**30
MAX_RECORD_BYTES = 128 * 2**20

Rows = dict[str, list[Any]]
"""For each topic, what `_row` keeps of its messages."""


class EmptyTrial(InputError):
    """The run was stopped before it began."""


def load_trial(path: PathLike) -> Trial:
    """Read a trial from its folder or its `.mcap` file.

    A trial that was never closed, even by a power cut, is read up to its last whole tick and has `complete` false.
    One that was closed and has lost its end since is refused, because the whole of it exists somewhere.

    Args:
        path: The folder or the file.

    Returns:
        The trial.

    Raises:
        EmptyTrial: The run ended before its second tick.
        InputError: The path cannot be read, is no robot's trial, or is truncated, damaged or too large.
    """
    path = Path(path)
    rows, complete = read_topics(path)
    return _assemble(path, rows, complete)


def read_topics(path: Path) -> tuple[Rows, bool]:
    """Read the messages of a robot's or a body's trial.

    Args:
        path: The trial's folder, or its `.mcap` file.

    Returns:
        The rows of each topic, which are empty for one that the bag lacks, and whether the bag was closed.

    Raises:
        EmptyTrial: The recording stopped before its header was written.
        InputError: The path cannot be read, is no bag, or is truncated, damaged or too large.
    """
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
                if topic == messages.MARKERS:  # A frame belongs to the tick whose command comes next.
                    tick = len(rows[messages.COMMANDS])
                    rows[topic].append((tick, *row))
                else:
                    rows[topic].append(row)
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
    """Tell whether `metadata.yaml` counts the messages, which it does only once the storage file is finished."""
    try:
        metadata = YAML(typ="safe").load(read_text(folder / "metadata.yaml"))
        return bool(metadata["rosbag2_bagfile_information"]["message_count"] > 1)
    except (InputError, YAMLError, KeyError, TypeError):
        return False


def _read_rows(storage: Path) -> Iterator[tuple[str, Any]]:
    """Yield the topic and the row of each whole message, and ("footer", None) if the file was finished."""
    topic_of_channel: dict[int, str] = {}
    fewest_trailing_zeros: dict[str, int] = {}
    with storage.open("rb") as file:
        written_length = _length_without_zeros(file)
        if not written_length:
            return
        try:
            for record in StreamReader(file, record_size_limit=MAX_RECORD_BYTES).records:
                is_last = file.tell() >= written_length
                if isinstance(record, Channel):
                    topic_of_channel[record.id] = record.topic
                elif isinstance(record, Footer):
                    yield "footer", None
                elif isinstance(record, Message) and topic_of_channel[record.channel_id] in messages.KINDS:
                    topic = topic_of_channel[record.channel_id]
                    # A last message that ends in more zeros than usual may have lost its end, which would read as 0.
                    zeros = len(record.data) - len(record.data.rstrip(b"\0"))
                    if is_last and zeros > fewest_trailing_zeros.get(topic, 1):
                        return
                    fewest_trailing_zeros[topic] = min(zeros, fewest_trailing_zeros.get(topic, zeros))
                    message = messages.typestore().deserialize_cdr(record.data, messages.KINDS[topic])
                    yield topic, _row(topic, record.log_time, message)
                if is_last:
                    return
        except (EndOfFile, struct.error, SerdeError, ValueError, KeyError):
            if file.tell() < written_length:  # Only the very last record may be cut short.
                raise ValueError("a record cannot be decoded") from None


def _length_without_zeros(file: BinaryIO) -> int:
    """Return a file's length up to its last byte that is not zero, and rewind it.

    A power cut may leave a file longer than what reached the disk, and the rest reads as zeros.
    """
    end = file.seek(0, os.SEEK_END)
    kept = b""
    while end and not kept:
        start = file.seek(max(0, end - 2**20))
        kept = file.read(end - start).rstrip(b"\0")
        end = start + len(kept)
    file.seek(0)
    return end


def _row(topic: str, stamp: int, message: Any) -> Any:
    """Return what a trial needs of a message that was logged at `stamp` [ns]."""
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
        pairs = [pair for status in message.status for pair in status.values]
        return stamp, *([float(pair.value) for pair in pairs if pair.key == key] for key in ("voltage", "temperature"))
    return message.data


def _assemble(path: Path, rows: Rows, complete: bool) -> Trial:
    """Check the rows of a robot's trial, and turn them into arrays."""
    header = _robot_header(path, rows)
    joint_count = len(header.robot.joints)
    ticks = len(rows[messages.COMMANDS])  # The command is the last message of a tick.
    if ticks < 2:
        raise EmptyTrial(f"{path} is empty: the run ended before its second tick. Record another trial.")
    stamps = np.array([stamp for stamp, _ in rows[messages.COMMANDS]], dtype=np.uint64)
    if (stamps[1:] <= stamps[:-1]).any():
        raise InputError(f"{path} is damaged: its time stamps do not increase. Copy it again.")

    def table(values: list[Any], width: int) -> Array:
        if len(values) < ticks or any(len(row) != width for row in values) or not np.isfinite(values).all():
            raise InputError(f"{path} is damaged: its topics are incomplete or hold no numbers. Copy it again.")
        return np.array(values[:ticks])

    states = table(rows[messages.STATES], 2 * joint_count)
    orientation = gyro = acceleration = None
    if rows[messages.IMU]:
        orientation, gyro, acceleration = np.split(table(rows[messages.IMU], 10), [4, 7], axis=1)
    effort = None
    if rows[messages.EFFORTS]:  # Only the ticks with a softened joint have this message.
        effort_at_stamp = dict(rows[messages.EFFORTS])
        full_effort = np.ones(joint_count)
        effort = table([effort_at_stamp.get(stamp, full_effort) for stamp in stamps.tolist()], joint_count)

    return Trial(
        path=path,
        header=header,
        time=(stamps - stamps[0]) / 1e9,
        position=states[:, :joint_count],
        velocity=states[:, joint_count:],
        age=table(rows[messages.AGES], joint_count),
        goal=table([goal for _, goal in rows[messages.COMMANDS]], joint_count),
        torque_enabled=np.ones(ticks, dtype=bool),
        voltage=_typical_voltage(header.robot, [voltages for _, voltages, _ in rows[messages.DIAGNOSTICS]]),
        temperatures=_temperatures(rows[messages.DIAGNOSTICS], int(stamps[0]), joint_count),
        orientation_torso_in_world=orientation,
        angular_velocity_in_torso=gyro,
        acceleration_in_torso=acceleration,
        effort=effort,
        load=table(rows[messages.LOADS], joint_count) if rows[messages.LOADS] else None,
        markers=_sighting(path, rows[messages.MARKERS], stamps.tolist(), len(header.robot.marker_names)),
        events=tuple(validate(Event, parse_json(text, path), path) for text in rows[messages.EVENTS]),
        complete=complete,
    )


def _robot_header(path: Path, rows: Rows) -> Header:
    if not rows[messages.HEADER]:
        raise InputError(f"{path} was not recorded by Ukemi: it has no {messages.HEADER} topic.")
    content = parse_json(rows[messages.HEADER][0], path)
    if content.get("format") == "ukemi.body_trial":
        raise InputError(f"{path} is the trial of a body without servos, which cannot be used here. Name a robot's.")
    return validate_stored(Header, content, path)


def _typical_voltage(robot: Robot, readings: list[Any]) -> float:
    """Return the median of the servos' readings, each scaled to the main supply [V], or else the rated voltage."""
    shares = robot.supply_shares
    voltages = [row / shares for row in readings if len(row) == len(shares)]
    return float(np.median(voltages)) if voltages else robot.voltage


def _temperatures(reports: list[Any], first_stamp: int, joint_count: int) -> Temperatures | None:
    """Gather the temperatures in the rows of the diagnostics, given the stamp of the first tick [ns]."""
    whole = [(stamp, degrees) for stamp, _, degrees in reports if len(degrees) == joint_count]
    if not whole:
        return None
    stamps, degrees = zip(*whole, strict=True)
    return Temperatures(np.array([(stamp - first_stamp) / 1e9 for stamp in stamps]), np.array(degrees))


def _sighting(path: Path, frames: list[Any], stamps: list[int], marker_count: int) -> Sighting | None:
    """Work out what was known of the markers at each tick.

    Args:
        path: Names the trial in errors.
        frames: For each of the camera's frames: the tick in which it came, when it was taken [ns], and the markers'
            positions [m].
        stamps: Of the ticks [ns].
        marker_count: How many markers the robot has.

    Returns:
        None without frames. Before a marker is first seen, it is where that frame shows it, with an infinite age.
    """
    tick_count = len(stamps)
    frames = [(tick, taken, positions) for tick, taken, positions in frames if tick < tick_count]
    if not frames:
        return None
    if any(len(positions) != marker_count for _, _, positions in frames):
        raise InputError(f"{path} is damaged: a frame does not hold the robot's {marker_count} markers. Copy it again.")

    arrived_position = np.full((tick_count, marker_count, 3), np.nan)
    age_on_arrival = np.zeros(tick_count)
    for tick, taken, positions in frames:
        arrived_position[tick] = positions
        age_on_arrival[tick] = (stamps[tick] - taken) / 1e9
    fresh = np.isfinite(arrived_position).all(axis=2)

    # For each tick and marker, the tick whose frame is used.
    latest_fresh_tick = np.maximum.accumulate(np.where(fresh, np.arange(tick_count)[:, None], -1))
    not_yet_seen = latest_fresh_tick < 0
    source_tick = np.where(not_yet_seen, fresh.argmax(axis=0), latest_fresh_tick)

    time = np.array([stamp - stamps[0] for stamp in stamps]) / 1e9
    age = np.where(not_yet_seen, np.inf, time[:, None] - time[source_tick] + age_on_arrival[source_tick])
    position = np.nan_to_num(arrived_position[source_tick, np.arange(marker_count)])
    return Sighting(position_in_base=position, age=age, fresh=fresh)
