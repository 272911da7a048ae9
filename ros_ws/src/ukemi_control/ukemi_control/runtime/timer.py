"""When the control loop ticks."""

import math
import time
from collections.abc import Callable

from ukemi_core.clock import Clock

_NAPS = 4  # The wait for a tick is split into so many at most, to notice an emergency stop.
_MAX_SKEW = 0.1  # Stamps are spaced as on the robot's clock, until that is so far from the wall clock [s].


class LoopTimer:
    """Paces the loop by absolute deadlines, and measures how long the process was kept from running.

    Args:
        clock: The robot's clock.
        period: From one deadline to the next [s].
    """

    def __init__(self, clock: Clock, period: float) -> None:
        self._clock = clock
        self._period = period
        self._wall_offset = -math.inf  # The wall clock less the robot's [s].
        self.overruns = 0
        """How many ticks began more than half a period late."""
        self.wall_period: float | None = None
        """Wall time between the beginnings of the last two ticks [s]. None after `resume`."""
        self.resume()

    def resume(self) -> None:
        """Count deadlines from now, after work that is no tick."""
        self._deadline = self._clock.now()
        self._last_wake: float | None = None
        self._last_check_in = self._deadline
        self._longest_absence = 0.0

    def check_in(self) -> None:
        """Note that the loop is running. It does so between any two packets and naps."""
        now = self._clock.now()
        absence = now - self._last_check_in
        self._last_check_in = now
        if absence > self._longest_absence:
            self._longest_absence = absence

    def take_absence(self) -> float:
        """Return the longest time since the last call for which the loop did not check in [s]."""
        absence = self._longest_absence
        self._longest_absence = 0.0
        return absence

    def excuse(self) -> None:
        """Do not count the time since the last check-in, which went into work that was expected to be long."""
        self._last_check_in = self._clock.now()

    def wait(self, checkpoint: Callable[[], None]) -> None:
        """Sleep until the next tick, in a few naps.

        Args:
            checkpoint: Is called between naps. Whatever it raises ends the wait.
        """
        lateness = self._clock.now() - self._deadline
        if lateness > self._period / 2:  # Catching up would send a burst of commands.
            self.overruns += 1
            self._deadline += lateness

        nap = self._period / _NAPS
        now = self._clock.now()
        while self._deadline - now > 1.5 * nap:
            self._clock.sleep_until(now + nap)
            checkpoint()
            now = self._clock.now()
        self._clock.sleep_until(self._deadline)
        self._deadline += self._period

        wake = time.monotonic()
        self.wall_period = None if self._last_wake is None else wake - self._last_wake
        self._last_wake = wake

    def stamp(self, at: float) -> int:
        """Convert a recent time `at` on the robot's clock [s] to a stamp on the wall clock [ns]."""
        offset = time.time() - self._clock.now()
        if abs(offset - self._wall_offset) > _MAX_SKEW:
            self._wall_offset = offset
        return round((self._wall_offset + at) * 1e9)
