"""Writing a rosbag2 folder with MCAP storage."""

import contextlib
import io
import os
import shutil
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from mcap.writer import Writer
from ruamel.yaml import YAML

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, explained, write_text
from ukemi_core.trial import messages

STORAGE = "trial.mcap"
METADATA = "metadata.yaml"

# Keep last, reliable and transient local, as metadata version 8 numbers them. A late viewer then gets the message.
_NO_TIME = "{sec: 0, nsec: 0}"
_LATCHED = (
    f"- {{history: 1, depth: 1, reliability: 1, durability: 1, deadline: {_NO_TIME}, lifespan: {_NO_TIME}, "
    f"liveliness: 1, liveliness_lease_duration: {_NO_TIME}, avoid_ros_namespace_conventions: false}}"
)
_QUALITIES = {messages.DESCRIPTION: _LATCHED}


class Bag:
    """A new folder that begins with a trial's header. Its file has no chunks, so what is flushed can be read.

    Args:
        path: The folder, which must not exist.
        header: The trial's header as JSON.
        topics: All that will be written, as keys of `messages.KINDS`.

    Raises:
        InputError: The folder exists, or cannot be written.
    """

    def __init__(self, path: PathLike, header: str, topics: Iterable[str]) -> None:
        self.path = Path(path)
        if self.path.exists():
            raise InputError(f"{path} exists, and a trial is never overwritten. Choose another folder.")
        with explained("create", path):
            self.path.mkdir(parents=True)
        self._kinds = {topic: messages.KINDS[topic] for topic in topics}
        self._start = self._end = time.time_ns()
        self._counts: Counter[str] = Counter()
        with explained("write", path), contextlib.ExitStack() as undo:  # A bag without a header is of no use.
            undo.callback(shutil.rmtree, self.path)
            self.file = undo.enter_context((self.path / STORAGE).open("xb"))
            self._writer = Writer(self.file, use_chunking=False)
            self._writer.start(profile="ros2", library="ukemi")
            self._channels = {topic: self._register(topic, kind) for topic, kind in self._kinds.items()}
            self.write(messages.HEADER, self._start, messages.string(header))
            self.file.flush()
            self._write_metadata()
            undo.pop_all()

    def stamp(self, at: float) -> int:
        """Return the stamp [ns] of `at` seconds into the trial."""
        return self._start + round(at * 1e9)

    def write(self, topic: str, stamp: int, message: Any) -> None:
        """Add a message.

        Args:
            topic: One of the bag's topics.
            stamp: When it was published [ns], from `stamp`.
            message: A message of the topic's type, or its serialised bytes.
        """
        self._end = max(self._end, stamp)  # Readers of a file without an index need its log times in order.
        data = message if isinstance(message, bytes) else messages.serialise(message)
        self._writer.add_message(self._channels[topic], self._end, data, stamp)
        self._counts[topic] += 1

    def finish(self) -> None:
        """Write the index and count the messages. The file stays open."""
        self._writer.finish()
        self.file.flush()
        os.fsync(self.file.fileno())
        self._write_metadata()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        """Finish the bag, or remove it if the block raised. That suits a run which can be repeated exactly."""
        with explained("write", self.path), self.file:
            if kind is None:
                self.finish()
            else:
                shutil.rmtree(self.path)

    def _register(self, topic: str, kind: str) -> int:
        """Declare a topic with its message type, and return the number of its channel."""
        definition, _ = messages.typestore().generate_msgdef(kind, ros_version=2)
        schema = self._writer.register_schema(kind, "ros2msg", definition.encode())
        return self._writer.register_channel(topic, "cdr", schema, {"offered_qos_profiles": _QUALITIES.get(topic, "")})

    def _write_metadata(self) -> None:
        def summary() -> dict[str, Any]:  # Built anew for each use, or the YAML would hold aliases.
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
                    "offered_qos_profiles": _QUALITIES.get(topic, ""),
                    "type_description_hash": messages.typestore().hash_rihs01(kind),
                },
                "message_count": self._counts[topic],
            }
            for topic, kind in self._kinds.items()
        ]
        information = {
            "version": 8,
            "storage_identifier": "mcap",
            **summary(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [STORAGE],
            "files": [{"path": STORAGE, **summary()}],
            "custom_data": {},
            "ros_distro": "jazzy",
        }
        text = io.StringIO()
        YAML().dump({"rosbag2_bagfile_information": information}, text)
        write_text(self.path / METADATA, text.getvalue())
