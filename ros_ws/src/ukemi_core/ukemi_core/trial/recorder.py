"""Crash-safe recording of a trial."""

import queue
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from ukemi_core.errors import InputError, TorqueStillOn, UkemiError
from ukemi_core.files import PathLike, explained
from ukemi_core.robot import Robot
from ukemi_core.trial import messages
from ukemi_core.trial.bag import Bag
from ukemi_core.trial.data import Event, Header, Health
from ukemi_core.trial.ticks import TickEncoder
from ukemi_core.types import Array, Observation
from ukemi_core.urdf import to_urdf

_HURRIED_CLOSE = 2.0  # The longest that a stalled disk keeps back the message to cut the power [s].


def new_trial_path(folder: PathLike, ticket: str = "") -> Path:
    """Choose the path of the next trial in a folder.

    Args:
        folder: It need not exist.
        ticket: If given, it is added to the name after an underscore.

    Returns:
        The first of `trial_001`, `trial_002` and so on whose number is free, with any ticket or none.

    Raises:
        InputError: The folder cannot be listed.
    """
    with explained("write to", folder):
        taken_numbers = {path.name.split("_")[1] for path in Path(folder).glob("trial_*")}
    number = 1
    while f"{number:03}" in taken_numbers:
        number += 1
    suffix = f"_{ticket}" if ticket else ""
    return Path(folder) / f"trial_{number:03}{suffix}"


def _description_of(robot: Robot) -> str | None:
    """Return the URDF, by which ROS tools show a played trial; or None for a model that has none."""
    try:
        return to_urdf(robot)
    except InputError:
        return None


class Recorder:
    """Writes one trial to a new folder.

    A thread serialises and writes, so a slow disk never holds up the control loop. The file has no chunks and is
    flushed after every tick, so it can be read up to that tick even if the process is killed. A write that fails
    raises nothing until `close`; meanwhile `trouble` tells of it.

    Args:
        path: The folder, which must not exist.
        header: What makes the trial.

    Raises:
        InputError: The folder exists, or cannot be written.
    """

    def __init__(self, path: PathLike, header: Header) -> None:
        self.path = Path(path)
        description = _description_of(header.robot)
        self._bag = Bag(path, header.model_dump_json(), messages.TOPIC_TYPES)
        self._robot = header.robot
        self._encoder = TickEncoder(header.robot.joint_names)
        self._failure: Exception | None = None
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        if description:
            self._jobs.put(
                lambda: self._bag.write(messages.DESCRIPTION, self._bag.stamp(0), messages.string(description))
            )
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        """Why the recording has failed, or None while it has not."""
        if self._failure is None:
            return None
        return f"Recording to {self.path} failed: {self._failure}. Check the disk's free space."

    def tick(self, observation: Observation, goal: Array, effort: Array | None = None) -> None:
        """Record a tick. The arrays are written later, so they must not be changed afterwards.

        Args:
            observation: Of one robot. Its `time` is the tick's.
            goal: The goals that were sent in answer [rad], shape (joints,).
            effort: Each joint's share of its torque limit, shape (joints,). None if none is softened.
        """
        self._jobs.put(lambda: self._write_tick(observation, goal, effort))

    def health(self, at: float, health: Health) -> None:
        """Record diagnostics `at` seconds into the trial."""
        stamp = self._bag.stamp(at)
        self._jobs.put(
            lambda: self._bag.write(messages.DIAGNOSTICS, stamp, messages.diagnostics(stamp, self._robot, health))
        )

    def event(self, at: float, kind: str, **details: Any) -> None:
        """Record an event.

        Args:
            at: When it happened, from the trial's start [s].
            kind: One of those in docs/formats.md.
            **details: Whatever else is known of it, as values that JSON can hold.
        """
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
        self._finish(timeout=None)
        if self.trouble:
            raise UkemiError(self.trouble)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, *_: object) -> None:
        """Close. An error from the block outranks the disk's failure, which is then only added to its message."""
        if error is None:
            self.close()
            return
        self._finish(timeout=_HURRIED_CLOSE if isinstance(error, TorqueStillOn) else None)
        if isinstance(error, UkemiError) and self.trouble and self.trouble not in str(error):
            error.args = (f"{error} {self.trouble}",)

    def _finish(self, timeout: float | None) -> None:
        """Let the thread finish the bag and end. Wait for that at most `timeout` [s], or with None for ever."""
        self._jobs.put(self._bag.finish)
        self._jobs.put(None)
        self._thread.join(timeout)

    def _work(self) -> None:
        """Do the queued jobs until None comes. After a failure the rest are skipped."""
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
