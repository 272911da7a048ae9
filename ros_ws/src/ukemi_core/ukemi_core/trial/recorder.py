"""Crash-safe recording of a trial."""

import io
import itertools
import os
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from mcap.writer import Writer
from ruamel.yaml import YAML

from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import PathLike, explained, write_text
from ukemi_core.trial import messages
from ukemi_core.trial.data import Event, Header, Health
from ukemi_core.trial.ticks import TickEncoder
from ukemi_core.types import Array, Observation

STORAGE = "trial.mcap"
METADATA = "metadata.yaml"


def new_trial_path(folder: PathLike, ticket: str = "") -> Path:
    """Return the first of `trial_001`, `trial_002`, ... that is free in the folder, with `_TICKET` added if given."""
    with explained("write to", folder):
        taken = {"_".join(path.name.split("_")[:2]) for path in Path(folder).glob("trial_*")}
    name = next(name for number in itertools.count(1) if (name := f"trial_{number:03}") not in taken)
    return Path(folder) / (f"{name}_{ticket}" if ticket else name)


class Recorder:
    """Writes one trial to a new folder.

    A thread serialises and writes, so a slow disk never holds up the control loop. The file has no chunks and is
    flushed after every tick, so it can be read up to that tick even if the process is killed.
    """

    def __init__(self, path: PathLike, header: Header) -> None:
        self.path = Path(path)
        if self.path.exists():
            raise InputError(f"{path} exists, and a trial is never overwritten. Choose another folder.")
        with explained("create", path):
            self.path.mkdir(parents=True)
            self._file = (self.path / STORAGE).open("xb")
        self._robot = header.robot
        self._encoder = TickEncoder(header.robot.joint_names)
        self._start = self._end = time.time_ns()
        self._counts: Counter[str] = Counter()
        self._writer = Writer(self._file, use_chunking=False)
        self._writer.start(profile="ros2", library="ukemi")
        self._channels = {topic: self._register(topic, kind) for topic, kind in messages.TOPIC_TYPES.items()}
        self._write(messages.HEADER, self._start, messages.string(header.model_dump_json()))
        self._file.flush()
        self._write_metadata()
        self._failure: Exception | None = None
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def tick(self, observation: Observation, goal: Array, effort: Array | None = None) -> None:
        """Record an observation and the goals [rad], shape (joints,), sent in answer, with any softened efforts."""
        if self._failure:
            raise self._error()
        self._jobs.put(lambda: self._write_tick(observation, goal, effort))

    def health(self, at: float, health: Health) -> None:
        """Record diagnostics `at` seconds into the trial."""
        stamp = self._stamp(at)
        self._jobs.put(
            lambda: self._write(messages.DIAGNOSTICS, stamp, messages.diagnostics(stamp, self._robot, health))
        )

    def event(self, at: float, kind: str, **details: Any) -> None:
        """Record an event `at` seconds into the trial."""
        text = Event(time=at, kind=kind, details=details).model_dump_json()
        self._jobs.put(lambda: self._write(messages.EVENTS, self._stamp(at), messages.string(text)))

    def close(self) -> None:
        """Write what is pending and finish the bag."""
        self._jobs.put(self._finish)
        self._jobs.put(None)
        self._thread.join()
        try:
            self._file.close()
        except OSError as error:
            self._failure = self._failure or error
        if self._failure:
            raise self._error()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _error(self) -> UkemiError:
        return UkemiError(f"Recording to {self.path} failed: {self._failure}. Check the disk's free space.")

    def _stamp(self, at: float) -> int:
        return self._start + round(at * 1e9)

    def _work(self) -> None:
        while job := self._jobs.get():
            if self._failure is None:
                try:
                    job()
                    self._file.flush()
                except Exception as error:  # The loop's thread raises it at its next tick.
                    self._failure = error

    def _register(self, topic: str, kind: str) -> int:
        definition, _ = messages.typestore().generate_msgdef(kind, ros_version=2)
        schema = self._writer.register_schema(kind, "ros2msg", definition.encode())
        return self._writer.register_channel(topic, "cdr", schema, {"offered_qos_profiles": ""})

    def _write(self, topic: str, stamp: int, message: Any) -> None:
        self._write_bytes(topic, stamp, messages.serialise(message))

    def _write_bytes(self, topic: str, stamp: int, data: bytes) -> None:
        self._end = max(self._end, stamp)  # Readers of a file without an index need its log times in order.
        self._writer.add_message(self._channels[topic], self._end, data, stamp)
        self._counts[topic] += 1

    def _write_tick(self, observation: Observation, goal: Array, effort: Array | None) -> None:
        stamp = self._stamp(observation.time)
        for topic, data in self._encoder.encode(stamp, observation, goal, effort).items():
            self._write_bytes(topic, stamp, data)

    def _finish(self) -> None:
        self._writer.finish()
        self._file.flush()
        os.fsync(self._file.fileno())
        self._write_metadata()

    def _write_metadata(self) -> None:
        def span() -> dict[str, Any]:
            return {
                "starting_time": {"nanoseconds_since_epoch": self._start},
                "duration": {"nanoseconds": self._end - self._start},
                "message_count": self._counts.total(),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": topic,
                    "type": kind,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                    "type_description_hash": messages.typestore().hash_rihs01(kind),
                },
                "message_count": self._counts[topic],
            }
            for topic, kind in messages.TOPIC_TYPES.items()
        ]
        information = {
            "version": 8,
            "storage_identifier": "mcap",
            **span(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [STORAGE],
            "files": [{"path": STORAGE, **span()}],
            "custom_data": {},
            "ros_distro": "jazzy",
        }
        text = io.StringIO()
        YAML().dump({"rosbag2_bagfile_information": information}, text)
        write_text(self.path / METADATA, text.getvalue())
