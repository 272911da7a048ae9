"""A bag's topics, read within the limits of size."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.interfaces import Connection

from ukemi_core.errors import InputError, unknown
from ukemi_sim.logs.signals import Series, check_amount, check_duration

MAX_MESSAGES = 20_000_000
"""On the topics that are read."""
STATE = "sensor_msgs/msg/JointState"

Sample = tuple[float, Sequence[str], Any]


class Topics:
    """Those of an open bag that have messages. Times count from the bag's start."""

    def __init__(self, path: Path, reader: AnyReader) -> None:
        self.path = path
        self._reader = reader
        self._connections: dict[str, list[Connection]] = defaultdict(list)
        for connection in reader.connections:
            if connection.msgcount:
                self._connections[connection.topic].append(connection)
        if not self._connections:
            raise InputError(f"{path} is empty: it holds no messages.")
        self._start = reader.start_time
        self._messages = 0
        self._values = 0
        self.duration = reader.duration / 1e9
        """[s]"""
        check_duration(path, self.duration)

    def __iter__(self) -> Iterator[str]:
        return iter(self._connections)

    def type_of(self, topic: str) -> str:
        """Return the name of a topic's message type."""
        return self._connections[topic][0].msgtype

    def of_type(self, kind: str) -> list[str]:
        """Return the topics of one message type."""
        return [topic for topic in self._connections if self.type_of(topic) == kind]

    def listing(self) -> str:
        """Return a sentence that names them, for an error."""
        listed = (f"{topic} ({self.type_of(topic)})" for topic in itertools.islice(sorted(self._connections), 40))
        return f"Its topics: {', '.join(listed)}."

    def named(self, topic: str) -> str:
        """Return the topic that a user means, with or without its first slash."""
        if found := next((name for name in self._connections if name.lstrip("/") == topic.lstrip("/")), None):
            return found
        raise unknown(f"topic with messages in {self.path}", topic, self._connections)

    def read(self, topic: str) -> Iterator[tuple[float, Any]]:
        """Yield each message, and when it arrived [s]."""
        self._messages += sum(connection.msgcount for connection in self._connections[topic])
        if self._messages > MAX_MESSAGES:
            raise InputError(f"{self.path} has more than the limit of {MAX_MESSAGES:,} messages to read. Split it.")
        if self.type_of(topic) not in self._reader.typestore.types:
            raise InputError(
                f"{self.path} does not hold the definition of {self.type_of(topic)}, the type of {topic}. "
                "Convert the bag to MCAP with `ros2 bag convert` where that package is installed."
            )
        for connection, arrival, data in self._reader.messages(self._connections[topic]):
            yield (arrival - self._start) / 1e9, self._reader.deserialize(data, connection.msgtype)

    def stamp(self, message: Any) -> float:
        """Return the time in a message's header [s]."""
        return (message.header.stamp.sec * 10**9 + message.header.stamp.nanosec - self._start) / 1e9

    def series(self, topic: str, samples: Iterator[Sample]) -> dict[str, Series]:
        """Sort samples by joint. Each has a time, names, and for each name a value or a row of them."""
        groups: dict[tuple, tuple[array, array]] = defaultdict(lambda: (array("d"), array("d")))
        for time, names, values in samples:
            if not len(values := np.asarray(values, dtype=float)):
                continue
            if len(values) != len(names):
                advice = "" if names else " Name them in their order with --joints."
                raise InputError(
                    f"{topic} in {self.path} has {len(values)} values for {len(names)} joints at {time:.2f} s.{advice}"
                )
            self._values += values.size
            check_amount(self.path, self._values)
            times, rows = groups[tuple(names)]
            times.append(time)
            rows.frombytes(values.tobytes())
        parts = defaultdict(list)
        for names, (times, rows) in groups.items():
            for name, column in zip(names, np.reshape(rows, (len(times), len(names), -1)).swapaxes(0, 1), strict=True):
                parts[name].append(Series(np.asarray(times), column))
        return {name: joined(own) for name, own in parts.items()}


def joined(parts: Sequence[Series], unit: str | None = None) -> Series:
    """Concatenate some series, without sorting them.

    Args:
        parts: The series.
        unit: The unit of their values.

    Returns:
        One series with all their samples.
    """
    return Series(np.concatenate([one.time for one in parts]), np.concatenate([one.values for one in parts]), unit)
