"""Crash-safe recording of a trial."""

import itertools
import queue
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ukemi_core.errors import TorqueStillOn, UkemiError
from ukemi_core.files import PathLike, explained
from ukemi_core.trial import messages
from ukemi_core.trial.bag import Bag
from ukemi_core.trial.data import Event, Header, Health
from ukemi_core.trial.ticks import TickEncoder
from ukemi_core.types import Array, Observation

_HURRIED_CLOSE = 2.0  # The longest that a stalled disk keeps back the message to cut the power [s].


def new_trial_path(folder: PathLike, ticket: str = "") -> Path:
    """Return the first of `trial_001`, `trial_002`, ... that is free in the folder, with `_TICKET` added if given."""
    with explained("write to", folder):
        taken = {"_".join(path.name.split("_")[:2]) for path in Path(folder).glob("trial_*")}
    name = next(name for number in itertools.count(1) if (name := f"trial_{number:03}") not in taken)
    return Path(folder) / (f"{name}_{ticket}" if ticket else name)


class Recorder:
    """Writes one trial to a new folder.

    A thread serialises and writes, so a slow disk never holds up the control loop. The file has no chunks and is
    flushed after every tick, so it can be read up to that tick even if the process is killed. A write that fails
    raises nothing until `close`; meanwhile `trouble` tells of it.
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

    @property
    def trouble(self) -> str | None:
        """Why the recording has failed, or None while it has not."""
        if self._failure is None:
            return None
        return f"Recording to {self.path} failed: {self._failure}. Check the disk's free space."

    def tick(self, observation: Observation, goal: Array, effort: Array | None = None) -> None:
        """Record an observation and the goals [rad], shape (joints,), sent in answer, with any softened efforts."""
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

    def flush(self) -> None:
        """Wait until all that was recorded can be read from the file."""
        written = threading.Event()
        self._jobs.put(written.set)
        while self._failure is None and not written.wait(0.05):
            pass

    def close(self) -> None:
        """Write what is pending and finish the bag. Raises `UkemiError` if any write has failed."""
        self._finish(patience=None)
        if self.trouble:
            raise UkemiError(self.trouble)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, *_: object) -> None:
        """Close. What went wrong with the robot outranks the disk, whose failure is then only added to its message."""
        if error is None:
            self.close()
            return
        self._finish(_HURRIED_CLOSE if isinstance(error, TorqueStillOn) else None)
        if isinstance(error, UkemiError) and self.trouble and self.trouble not in str(error):
            error.args = (f"{error} {self.trouble}",)

    def _finish(self, patience: float | None) -> None:
        self._jobs.put(self._bag.finish)
        self._jobs.put(None)
        self._thread.join(patience)

    def _work(self) -> None:
        while job := self._jobs.get():
            if self._failure is None:
                try:
                    job()
                    self._bag.file.flush()
                except Exception as error:
                    self._failure = error
        try:
            self._bag.file.close()
        except OSError as error:
            self._failure = self._failure or error

    def _write_tick(self, observation: Observation, goal: Array, effort: Array | None) -> None:
        stamp = self._bag.stamp(observation.time)
        for topic, data in self._encoder.encode(stamp, observation, goal, effort).items():
            self._bag.write(topic, stamp, data)
