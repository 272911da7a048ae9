"""Reading joints from ROS 1 bags and rosbag2 recordings of other software."""

import itertools
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection

from ukemi_control.spline import Spline
from ukemi_core.errors import InputError, UkemiError, unknown
from ukemi_core.files import check_size
from ukemi_core.names import plain_name
from ukemi_core.trial import messages
from ukemi_core.types import Array
from ukemi_sim.logs.signals import LogOptions, Series, Signals, check_amount, check_duration

SUFFIXES = (".bag", ".mcap", ".db3")
MAX_BYTES = 256 * 2**30
MAX_MESSAGES = 20_000_000
"""On the topics that are read."""

_STATE, _IMU = "sensor_msgs/msg/JointState", "sensor_msgs/msg/Imu"
_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
_COMMAND = re.compile(r"command|cmd|goal|target|desired|setpoint|reference|joint_trajectory", re.IGNORECASE)
_NO_ANGLE = re.compile(r"velocit|effort|torque|cmd_vel|speed|current|pwm", re.IGNORECASE)
_POSITION = re.compile(r"(goal_|target_|desired_)?(positions?|angles?|pos|q)")
_LATENCY = 0.02  # Stamps further than this from their arrival are on another clock than the commands [s].
_JITTER = 0.2  # s
_TRAJECTORY_STEP = 0.02  # s

Sample = tuple[float, Sequence[str], Any]


def read_bag(path: Path, options: LogOptions) -> Signals:
    """Find the topics of states, commands and IMU, and read them."""
    check_size(path, sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])), MAX_BYTES)
    try:
        with AnyReader([path], default_typestore=messages.typestore()) as reader:
            return _Bag(path, reader, options).read()
    except (UkemiError, MemoryError):
        raise
    except Exception as error:  # Beneath the reader lie SQLite, three decompressors and generated code.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path} is damaged, truncated or no bag ({cause}). Copy it again, or have ROS reindex it."
        ) from None


class _Unnamed(InputError):
    """Commands do not say which joints they are for."""


class _Bag:
    def __init__(self, path: Path, reader: AnyReader, options: LogOptions) -> None:
        self._path, self._reader, self._options = path, reader, options
        self._topics: dict[str, list[Connection]] = defaultdict(list)
        for connection in reader.connections:
            if connection.msgcount:
                self._topics[connection.topic].append(connection)
        self._signals, self._messages, self._values = Signals(path), 0, 0

    def read(self) -> Signals:
        signals, options = self._signals, self._options
        if not self._topics:
            raise InputError(f"{self._path} is empty: it holds no messages.")
        self._start = self._reader.start_time
        check_duration(self._path, self._reader.duration / 1e9)
        states = self._states_topic()
        self._read_states(states)
        used: list[str] = []
        unnamed: list[tuple[str, InputError]] = []
        for text in options.commands or self._command_topics(states):
            topic, _, field = text.partition(":")
            try:
                found = self._goals(self._named(topic), field, asked=bool(options.commands))
            except _Unnamed as error:
                if options.commands:
                    raise
                unnamed.append((topic, error))
                continue
            if twice := sorted(set(found) & set(signals.goal)) if not options.commands else None:
                raise InputError(
                    f"{self._path} has commands for {twice[0]} on both {topic} and {', '.join(used)}. "
                    "Choose with --commands, which may be repeated."
                )
            for name, series in found.items():
                signals.goal[name] = _joined(
                    [series, *([signals.goal[name]] if name in signals.goal else [])], series.unit
                )
            used += [topic] * bool(found)
        if unnamed and not used:
            raise unnamed[0][1]
        signals.notes += [f"Left out {topic}, which names no joints." for topic, _ in unnamed]
        if not used:
            raise InputError(
                f"{self._path} has no commands for its joints. Name their topic with --commands. {self._listing()}"
            )
        signals.notes.append(f"Angles from {states}, and goals from {', '.join(used)}.")
        imus = [self._named(options.imu)] if options.imu else self._of_type(_IMU)
        if len(imus) > 1:
            signals.notes.append(
                f"No IMU is used, because there are several: choose with --imu from {', '.join(imus)}."
            )
        elif imus:
            self._read_imu(imus[0])
        return signals

    def _type(self, topic: str) -> str:
        return self._topics[topic][0].msgtype

    def _of_type(self, kind: str) -> list[str]:
        return [topic for topic in self._topics if self._type(topic) == kind]

    def _listing(self) -> str:
        listed = (f"{topic} ({self._type(topic)})" for topic in itertools.islice(sorted(self._topics), 40))
        return f"Its topics: {', '.join(listed)}."

    def _named(self, topic: str) -> str:
        if found := next((name for name in self._topics if name.lstrip("/") == topic.lstrip("/")), None):
            return found
        raise unknown(f"topic with messages in {self._path}", topic, self._topics)

    def _states_topic(self) -> str:
        if self._options.states:
            if self._type(topic := self._named(self._options.states)) != _STATE:
                raise InputError(f"{topic} in {self._path} is a {self._type(topic)}, and --states takes a {_STATE}.")
            return topic
        commands = {text.partition(":")[0].lstrip("/") for text in self._options.commands}
        found = [one for one in self._of_type(_STATE) if not _COMMAND.search(one) and one.lstrip("/") not in commands]
        if len(found) != 1:
            cause = (
                "several topics of joint states. Choose with --states" if found else f"no {_STATE} with measurements"
            )
            raise InputError(f"{self._path} has {cause}. {self._listing()}")
        return found[0]

    def _command_topics(self, states: str) -> list[str]:
        """A controller's own state has the goals as it sent them, which beats a trajectory that it was given."""
        if reported := [
            topic for topic in self._topics if self._type(topic).endswith("/JointTrajectoryControllerState")
        ]:
            return reported
        named = (topic for topic in self._topics if _COMMAND.search(topic) or self._type(topic) == _TRAJECTORY)
        return [topic for topic in named if topic != states and not _NO_ANGLE.search(topic)]

    def _read(self, topic: str) -> Iterator[tuple[float, Any]]:
        """Yield each message, and when it arrived [s]."""
        self._messages += sum(connection.msgcount for connection in self._topics[topic])
        if self._messages > MAX_MESSAGES:
            raise InputError(f"{self._path} has more than the limit of {MAX_MESSAGES:,} messages to read. Split it.")
        if self._type(topic) not in self._reader.typestore.types:
            raise InputError(
                f"{self._path} does not hold the definition of {self._type(topic)}, the type of {topic}. "
                "Convert the bag to MCAP with `ros2 bag convert` where that package is installed."
            )
        for connection, arrival, data in self._reader.messages(self._topics[topic]):
            yield (arrival - self._start) / 1e9, self._reader.deserialize(data, connection.msgtype)

    def _stamp(self, message: Any) -> float:
        return (message.header.stamp.sec * 10**9 + message.header.stamp.nanosec - self._start) / 1e9

    def _timed(self, topic: str, arrival: Array, stamp: Array) -> Array:
        """Stamps are spaced more truly than arrivals, but the commands have only the recorder's clock."""
        offset = np.median(arrival - stamp)
        if np.quantile(np.abs(arrival - stamp - offset), 0.95) > _JITTER or len(np.unique(stamp)) < 0.8 * len(
            np.unique(arrival)
        ):
            note, time = f"The stamps on {topic} keep no time, so their arrivals count.", arrival
        else:
            apart = abs(offset) > _LATENCY
            note = f"The stamps on {topic} are {-offset:+.3f} s off their arrivals, and were moved to those." * bool(
                apart
            )
            time = np.where(np.abs(arrival - stamp - offset) < 1, stamp + offset * apart, arrival)
        self._signals.notes += [note] * (
            bool(note) and not any(f"stamps on {topic}" in one for one in self._signals.notes)
        )
        return time

    def _series(self, topic: str, samples: Iterator[Sample]) -> dict[str, Series]:
        """Sort samples by joint. Each has a time, names, and for each name a value or a row of them."""
        groups: dict[tuple, tuple[array, array]] = defaultdict(lambda: (array("d"), array("d")))
        for time, names, values in samples:
            if not len(values := np.asarray(values, dtype=float)):
                continue
            if len(values) != len(names):
                raise InputError(
                    f"{topic} in {self._path} has {len(values)} values for {len(names)} joints at {time:.2f} s."
                    + " Name them in their order with --joints." * (not names)
                )
            self._values += values.size
            check_amount(self._path, self._values)
            times, rows = groups[tuple(names)]
            times.append(time)
            rows.frombytes(values.tobytes())
        parts = defaultdict(list)
        for names, (times, rows) in groups.items():
            for name, column in zip(names, np.reshape(rows, (len(times), len(names), -1)).swapaxes(0, 1), strict=True):
                parts[name].append(Series(np.asarray(times), column))
        return {name: _joined(own) for name, own in parts.items()}

    def _read_states(self, topic: str) -> None:
        def samples() -> Iterator[Sample]:
            for arrival, state in self._read(topic):
                speeds = state.velocity if len(state.velocity) == len(state.position) else state.position * math.nan
                yield (
                    arrival,
                    state.name,
                    np.array([state.position, speeds, np.full(len(speeds), self._stamp(state))]).T,
                )

        unit = self._options.angle_unit or "rad"
        for name, (arrival, values, _) in self._series(topic, samples()).items():
            time = self._timed(topic, arrival, values[:, 2])
            self._signals.position[name] = Series(time, values[:, 0], unit)
            if unit == "rad" and values[:, 1].any():  # Many drivers fill in zeros.
                self._signals.velocity[name] = Series(time, values[:, 1])

    def _read_imu(self, topic: str) -> None:
        if self._type(topic) != _IMU:
            raise InputError(f"{topic} in {self._path} is a {self._type(topic)}, and --imu takes a {_IMU}.")
        samples = ((at, [topic], [messages.imu_row(imu)]) for at, imu in self._read(topic))
        self._signals.imu = self._series(topic, samples).get(topic)

    def _goals(self, topic: str, field: str, asked: bool) -> dict[str, Series]:
        """Return a topic's goals for the joints that have states. One that was not `asked` for may have none."""
        kind, unit = self._type(topic), "rad"
        if kind == _TRAJECTORY:
            samples = self._trajectories(topic)
        elif kind.endswith("/JointTrajectoryControllerState"):
            samples = ((at, one.joint_names, _reference(one)) for at, one in self._read(topic))
        elif kind == _STATE:
            samples = ((at, state.name or self._options.joints, state.position) for at, state in self._read(topic))
        else:
            samples, unit = self._other_commands(topic, field, asked), ""
        known = {plain_name(name) for name in self._signals.position}
        given = self._options.goal_unit or self._options.angle_unit or unit or None
        found = self._series(topic, samples).items()
        goals = {name: Series(one.time, one.values[:, 0], given) for name, one in found if plain_name(name) in known}
        if asked and not goals:
            raise InputError(f"{topic} in {self._path} has goals for none of {', '.join(self._signals.position)}.")
        return goals

    def _other_commands(self, topic: str, field: str, asked: bool) -> Iterator[Sample]:
        """A message names its joints in a field of text. Failing that the topic does, or the user."""
        joints = {plain_name(name): name for name in self._signals.position}
        parts = [re.sub(r"(joint)?(position)?(controller)?$", "", plain_name(part)) for part in topic.split("/")]
        in_topic = [joints[key] for part in parts for key in (part, f"{part}joint") if key in joints][:1]
        for arrival, message in self._read(topic):
            content = {one.name: getattr(message, one.name) for one in fields(message) if one.name[0].islower()}
            numbers = [
                key for key, value in content.items() if np.asarray(value).dtype.kind in "f" + "iu" * bool(field)
            ]
            chosen = [field] if field else [key for key in numbers if _POSITION.fullmatch(key)] or numbers
            if len(chosen) != 1 or chosen[0] not in numbers:
                if not asked:
                    return
                raise InputError(
                    f"Which field of {topic} in {self._path} holds the goals? Name it as --commands {topic}:FIELD, "
                    f"from: {', '.join(content)}."
                )
            values = np.atleast_1d(content[chosen[0]])
            texts = ([value] if isinstance(value, str) else value for value in content.values())
            lists = [text for text in texts if isinstance(text, list) and text and isinstance(text[0], str)]
            named = (text for text in lists if len(text) == len(values) and plain_name(text[0]) in joints)
            candidates = [*named, in_topic, self._options.joints]
            if names := next((names for names in candidates if len(names) == len(values)), None):
                yield arrival, names, values
            elif len(values) and (asked or not lists):
                raise _Unnamed(
                    f"The commands on {topic} in {self._path} do not say which joints they are for. Name all "
                    f"{len(values)} in their order with --joints, or choose other topics with --commands."
                )

    def _trajectories(self, topic: str) -> Iterator[Sample]:
        """Each one sets out from the last goal, the first from the joints' angles. It holds until the next one."""
        states = {name: series.tidied() for name, series in self._signals.position.items()}
        alike, goal_of = self._options.goal_unit in (None, self._options.angle_unit or "rad"), dict[str, float]()
        last: Any = (self._reader.duration / 1e9, None)
        for (arrival, message), (replaced, _) in itertools.pairwise(itertools.chain(self._read(topic), [last])):
            names, points = message.joint_names, [point for point in message.points if len(point.positions)]
            if not points:
                continue
            begins = stamp if arrival < (stamp := self._stamp(message)) < replaced else arrival
            for name, first in zip(names, points[0].positions, strict=True):
                known = alike and name in states and len(states[name].time)
                goal_of.setdefault(name, float(states[name].at(np.array(begins))) if known else first)
            times = [0.0, *(one.time_from_start.sec + one.time_from_start.nanosec / 1e9 for one in points)]
            given, rest = all(len(one.velocities) for one in points), np.zeros(len(names))
            rows = [
                [*map(goal_of.get, names), *rest],
                *([*p.positions, *(p.velocities if given else rest)] for p in points),
            ]
            knots = Series(np.array(times), np.array(rows)).tidied()
            positions, speeds = np.split(knots.values, 2, axis=1)
            end = min(knots.time[-1], replaced - begins)
            steps = np.append(np.arange(0, end, _TRAJECTORY_STEP), max(end, 0.0))
            goals = (
                Spline(knots.time, positions, speeds).at(steps)[0]
                if given
                else np.transpose([np.interp(steps, knots.time, column) for column in positions.T])
            )
            goal_of |= zip(names, goals[-1].tolist(), strict=True)
            yield from ((begins + step, names, goal) for step, goal in zip(steps, goals, strict=True))


def _reference(state: Any) -> Any:
    """Older controllers call it `desired`, and those in between have both."""
    filled = (getattr(state, key).positions for key in ("reference", "desired") if hasattr(state, key))
    return max(filled, key=len)


def _joined(parts: Sequence[Series], unit: str | None = None) -> Series:
    return Series(np.concatenate([one.time for one in parts]), np.concatenate([one.values for one in parts]), unit)
