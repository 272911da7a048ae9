"""What of a run goes into its trial."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ukemi_core.trial import Health, Recorder
from ukemi_core.types import Array, Observation


class Journal:
    """The controller's ticks are recorded. The ways to the start and rest poses are only if the robot falls on them."""

    def __init__(self, recorder: Recorder | None) -> None:
        self._recorder = recorder
        self.time = 0.0
        """Of the last tick that was recorded [s]."""
        self._held: list[Callable[[], None]] | None = []

    @property
    def trouble(self) -> str | None:
        """Why the recording has failed, or None."""
        return self._recorder.trouble if self._recorder else None

    def hold(self) -> None:
        """Keep what follows in memory."""
        self._held = []

    def write(self, with_held: bool) -> None:
        """Record what follows at once, and what was held before it or not."""
        held, self._held = self._held or [], None
        for entry in held if with_held else ():
            entry()

    def tick(self, observation: Observation, goal: Array, effort: Array | None) -> None:
        """Take a tick."""
        self._enter(self._write_tick, observation, goal, effort)

    def event(self, at: float, kind: str, **details: Any) -> None:
        """Take an event."""
        self._enter(Recorder.event, at, kind, **details)

    def health(self, at: float, health: Health) -> None:
        """Take diagnostics."""
        self._enter(Recorder.health, at, health)

    def _write_tick(self, recorder: Recorder, observation: Observation, goal: Array, effort: Array | None) -> None:
        self.time = observation.time
        recorder.tick(observation, goal, effort)

    def _enter(self, method: Callable[..., None], *arguments: Any, **details: Any) -> None:
        if self._recorder is None:
            return
        entry = partial(method, self._recorder, *arguments, **details)
        if self._held is None:
            entry()
        else:
            self._held.append(entry)
