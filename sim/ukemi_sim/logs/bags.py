"""Reading joints from ROS 1 bags and rosbag2 recordings of other software."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import check_size
from ukemi_core.trial import messages
from ukemi_core.types import Array
from ukemi_sim.logs import bag_recovery
from ukemi_sim.logs.bag_goals import COMMAND, read_goals
from ukemi_sim.logs.bag_topics import STATE, Sample, Topics
from ukemi_sim.logs.signals import LogOptions, Series, Signals

SUFFIXES = (".bag", ".mcap", ".db3")
MAX_BYTES = 256 * 2**30

_IMU = "sensor_msgs/msg/Imu"
_LATENCY = 0.02  # Stamps further than this from their arrival are on another clock than the commands [s].
_JITTER = 0.2  # s


def is_bag_file(path: Path) -> bool:
    """Tell whether a file's name is that of a bag, which may be compressed with Zstandard."""
    unpacked = path.with_suffix("") if path.suffix.lower() in bag_recovery.COMPRESSED else path
    return unpacked.suffix.lower() in SUFFIXES


def read_bag(path: Path, options: LogOptions) -> Signals:
    """Read the joint states, commands and IMU samples in a ROS bag.

    Args:
        path: The bag's file or folder.
        options: Names the topics that cannot be found otherwise.

    Returns:
        The signals, by the bag's own joint names.

    Raises:
        InputError: The bag is damaged or too large, or its topics cannot be told.
    """
    check_size(path, sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])), MAX_BYTES)
    try:
        with tempfile.TemporaryDirectory(prefix="ukemi-") as scratch:
            source, notes = bag_recovery.readable(path, Path(scratch))
            with AnyReader([source], default_typestore=messages.typestore()) as reader:
                signals = _read(Topics(path, reader), options)
        signals.notes += notes
        return signals
    except (UkemiError, MemoryError):
        raise
    except Exception as error:  # Beneath the reader lie SQLite, three decompressors and generated code.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} is damaged, truncated or no bag ({cause}). Copy it again, or have ROS reindex it."
        ) from None


def _read(topics: Topics, options: LogOptions) -> Signals:
    signals = Signals(topics.path)
    states = _states_topic(topics, options)
    _read_states(topics, states, signals, options.angle_unit or "rad")
    read_goals(topics, states, signals, options)
    imus = [topics.named(options.imu)] if options.imu else topics.of_type(_IMU)
    if len(imus) > 1:
        signals.notes.append(f"No IMU is used, because there are several: choose with --imu from {', '.join(imus)}.")
    elif imus:
        signals.imu = _read_imu(topics, imus[0])
    return signals


def _states_topic(topics: Topics, options: LogOptions) -> str:
    if options.states:
        if topics.type_of(topic := topics.named(options.states)) != STATE:
            raise InputError(f"{topic} in {topics.path} is a {topics.type_of(topic)}, and --states takes a {STATE}.")
        return topic
    commands = {text.partition(":")[0].lstrip("/") for text in options.commands}
    found = [one for one in topics.of_type(STATE) if not COMMAND.search(one) and one.lstrip("/") not in commands]
    if len(found) != 1:
        cause = "several topics of joint states. Choose with --states" if found else f"no {STATE} with measurements"
        raise InputError(f"{topics.path} has {cause}. {topics.listing()}")
    return found[0]


def _read_states(topics: Topics, topic: str, signals: Signals, unit: str) -> None:
    def samples() -> Iterator[Sample]:
        for arrival, state in topics.read(topic):
            speeds = state.velocity if len(state.velocity) == len(state.position) else state.position * math.nan
            yield arrival, state.name, np.array([state.position, speeds, np.full(len(speeds), topics.stamp(state))]).T

    notes = []
    for name, (arrival, values, _) in topics.series(topic, samples()).items():
        time, note = _timed(topic, arrival, values[:, 2])
        if note:
            notes.append(note)
        signals.position[name] = Series(time, values[:, 0], unit)
        if unit == "rad" and values[:, 1].any():  # Many drivers fill in zeros.
            signals.velocity[name] = Series(time, values[:, 1])
    signals.notes += notes[:1]


def _timed(topic: str, arrival: Array, stamp: Array) -> tuple[Array, str]:
    """Return the samples' times [s], and a note if those are not their stamps.

    Stamps are spaced more truly than arrivals, but the commands have only the recorder's clock.
    """
    offset = np.median(arrival - stamp)
    jitter = np.abs(arrival - stamp - offset)
    if np.quantile(jitter, 0.95) > _JITTER or len(np.unique(stamp)) < 0.8 * len(np.unique(arrival)):
        return arrival, f"The stamps on {topic} keep no time, so their arrivals count."
    apart = bool(abs(offset) > _LATENCY)
    note = f"The stamps on {topic} are {-offset:+.3f} s off their arrivals, and were moved to those."
    return np.where(jitter < 1, stamp + offset * apart, arrival), note * apart


def _read_imu(topics: Topics, topic: str) -> Series | None:
    if topics.type_of(topic) != _IMU:
        raise InputError(f"{topic} in {topics.path} is a {topics.type_of(topic)}, and --imu takes a {_IMU}.")
    samples = ((at, [topic], [messages.imu_row(imu)]) for at, imu in topics.read(topic))
    return topics.series(topic, samples).get(topic)
