"""Where time comes from. Everything that waits does so through a clock, so a virtual robot can run in lockstep."""

import select
import time
from typing import Protocol


class Clock(Protocol):
    """A monotonic time source. All times are in seconds."""

    def now(self) -> float:
        """Return the present time."""

    def sleep_until(self, deadline: float) -> None:
        """Wait for an absolute time."""

    def wait_readable(self, descriptor: int, deadline: float) -> bool:
        """Wait until a file descriptor has bytes to read, or a deadline passes.

        Args:
            descriptor: The open file descriptor, such as a serial port's.
            deadline: When to give up, on this clock [s].

        Returns:
            Whether there are bytes to read.
        """


class RealClock:
    """Real time, for hardware."""

    def now(self) -> float:
        return time.monotonic()

    def sleep_until(self, deadline: float) -> None:
        time.sleep(max(0.0, deadline - self.now()))

    def wait_readable(self, descriptor: int, deadline: float) -> bool:
        return bool(select.select([descriptor], [], [], max(0.0, deadline - self.now()))[0])
