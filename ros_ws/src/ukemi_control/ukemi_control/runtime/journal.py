"""Choosing which parts of a run are recorded in its trial."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ukemi_core.trial import Health, Recorder
from ukemi_core.types import Array, Observation


class Journal:
    """Passes a run's ticks, events and diagnostics to a recorder, at once or after holding them in memory.

    The controller's ticks are always recorded. The moves to the start and rest poses are held, and recorded only if the
    robot falls during them. A new journal holds.

    Args:
        recorder: None records nothing.
    """

    def __init__(self, recorder: Recorder | None) -> None:
        self._recorder = recorder
        self.time = 0.0
        """The time of the last tick that was recorded [s]."""
        self._held: list[Callable[[], None]] | None = []

    @property
    def trouble(self) -> str | None:
        """Why the recording has failed, or None."""
        return self._recorder.trouble if self._recorder else None

    def hold(self) -> None:
        """Keep what follows in memory, and drop whatever was held before."""
        self._held = []

    def write(self, with_held: bool) -> None:
        """Record what follows at once.

        Args:
            with_held: Whether what was held is recorded first. If not, it is dropped.
        """
        held = self._held or []
        self._held = None
        if with_held:
            for entry in held:
                entry()

    def tick(self, observation: Observation, goal: Array, effort: Array | None) -> None:
        """Record or hold a tick. The arguments are those of `Recorder.tick`."""
        self._enter(self._write_tick, observation, goal, effort)

    def event(self, at: float, kind: str, **details: Any) -> None:
        """Record or hold an event. The arguments are those of `Recorder.event`."""
        self._enter(Recorder.event, at, kind, **details)

    def health(self, at: float, health: Health) -> None:
        """Record or hold diagnostics. The arguments are those of `Recorder.health`."""
        self._enter(Recorder.health, at, health)

    def _write_tick(self, recorder: Recorder, observation: Observation, goal: Array, effort: Array | None) -> None:
        self.time = observation.time
        recorder.tick(observation, goal, effort)

    def _enter(self, method: Callable[..., None], *arguments: Any, **details: Any) -> None:
        """Call a method with the recorder as its first argument: now, or when what is held is written."""
        if self._recorder is None:
            return
        entry = partial(method, self._recorder, *arguments, **details)
        if self._held is None:
            entry()
        else:
            self._held.append(entry)
