"""When the control loop ticks."""

import math
import time
from collections.abc import Callable

from ukemi_core.clock import Clock

_NAPS = 4  # The wait for a tick is split into so many at most, to notice an emergency stop.
_MAX_SKEW = 0.1  # Stamps are spaced as on the robot's clock, until that is so far from the wall clock [s].


class Metronome:
    """Absolute deadlines on a robot's clock, a period [s] apart."""

    def __init__(self, clock: Clock, period: float) -> None:
        self._clock, self._period, self._wall_offset = clock, period, -math.inf
        self.overruns = 0
        self.wall_period: float | None = None
        """Wall time between the beginnings of the last two ticks [s]. None after `resume`."""
        self.resume()

    def resume(self) -> None:
        """Count deadlines from now, after work that is no tick."""
        self._deadline = self._clock.now()
        self._woke: float | None = None
        self._seen, self._longest_absence = self._deadline, 0.0

    def check_in(self) -> None:
        """Note that the loop is running. It does so between any two packets and naps."""
        before, self._seen = self._seen, self._clock.now()
        if self._seen - before > self._longest_absence:
            self._longest_absence = self._seen - before

    def take_absence(self) -> float:
        """Return the longest time since the last call for which the loop did not check in [s]."""
        absence, self._longest_absence = self._longest_absence, 0.0
        return absence

    def excuse(self) -> None:
        """Do not count the time since the last check-in, which went into work that was expected to be long."""
        self._seen = self._clock.now()

    def wait(self, checkpoint: Callable[[], None]) -> None:
        """Sleep until the next tick. `checkpoint` is called between naps, and may raise."""
        late = self._clock.now() - self._deadline
        if late > self._period / 2:  # Catching up would send a burst of commands.
            self.overruns += 1
            self._deadline += late
        nap = self._period / _NAPS
        while self._deadline - (now := self._clock.now()) > 1.5 * nap:
            self._clock.sleep_until(now + nap)
            checkpoint()
        self._clock.sleep_until(self._deadline)
        self._deadline += self._period
        before, self._woke = self._woke, time.monotonic()
        self.wall_period = None if before is None else self._woke - before

    def stamp(self, at: float) -> int:
        """Return a recent time of the robot's clock [s] on the wall clock [ns]."""
        offset = time.time() - self._clock.now()
        if abs(offset - self._wall_offset) > _MAX_SKEW:
            self._wall_offset = offset
        return round((self._wall_offset + at) * 1e9)
