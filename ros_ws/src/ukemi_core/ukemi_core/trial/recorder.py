"""Crash-safe recording of a trial."""

import itertools
import queue
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ukemi_core.errors import UkemiError
from ukemi_core.files import PathLike, explained
from ukemi_core.trial import messages
from ukemi_core.trial.bag import Bag
from ukemi_core.trial.data import Event, Header, Health
from ukemi_core.trial.ticks import TickEncoder
from ukemi_core.types import Array, Observation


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
        self._bag = Bag(path, header.model_dump_json(), messages.TOPIC_TYPES)
        self._robot = header.robot
        self._encoder = TickEncoder(header.robot.joint_names)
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
        stamp = self._bag.stamp(at)
        self._jobs.put(
            lambda: self._bag.write(messages.DIAGNOSTICS, stamp, messages.diagnostics(stamp, self._robot, health))
        )

    def event(self, at: float, kind: str, **details: Any) -> None:
        """Record an event `at` seconds into the trial."""
        text = Event(time=at, kind=kind, details=details).model_dump_json()
        self._jobs.put(lambda: self._bag.write(messages.EVENTS, self._bag.stamp(at), messages.string(text)))

    def close(self) -> None:
        """Write what is pending and finish the bag."""
        self._jobs.put(self._bag.finish)
        self._jobs.put(None)
        self._thread.join()
        try:
            self._bag.file.close()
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

    def _work(self) -> None:
        while job := self._jobs.get():
            if self._failure is None:
                try:
                    job()
                    self._bag.file.flush()
                except Exception as error:  # The loop's thread raises it at its next tick.
                    self._failure = error

    def _write_tick(self, observation: Observation, goal: Array, effort: Array | None) -> None:
        stamp = self._bag.stamp(observation.time)
        for topic, data in self._encoder.encode(stamp, observation, goal, effort).items():
            self._bag.write(topic, stamp, data)
