"""Turning the signals that end or suspend a program into requests."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType

ONE_EVENT = 0.2
"""Interrupts that come closer together than this are one Ctrl-C, which a launcher has passed on again [s]."""

_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP)
# These end a program too, unless it has a use for them, as a profiler or a timer has.
_ENDING_IF_UNUSED = (signal.SIGUSR1, signal.SIGUSR2, signal.SIGALRM, signal.SIGVTALRM, signal.SIGPROF, signal.SIGXCPU)


class StopSignals:
    """Tells a request to stop from a person's second Ctrl-C. Call it with the number of each signal.

    One event may deliver several signals: closing a terminal sends two hang-ups, and a launcher repeats an interrupt
    and follows it with SIGTERM. So only an interrupt that comes well after the first one is an emergency.

    Args:
        stop: Called at the first signal.
        emergency_stop: Called at each Ctrl-C after the first.
        now: Returns the time [s].
    """

    def __init__(
        self,
        stop: Callable[[], object],
        emergency_stop: Callable[[], object],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._stop = stop
        self._emergency_stop = emergency_stop
        self._now = now
        self._stopping = False
        self._first_interrupt: float | None = None

    def __call__(self, number: int) -> None:
        if number == signal.SIGINT:
            if self._first_interrupt is None:
                self._first_interrupt = self._now()
            elif self._now() - self._first_interrupt >= ONE_EVENT:
                self._emergency_stop()
                return
        if not self._stopping:
            self._stopping = True
            self._stop()


@contextlib.contextmanager
def handling_signals(handler: Callable[[int], object]) -> Iterator[None]:
    """For a while, have every signal that would end or suspend the program call `handler` with its number.

    Off the main thread this does nothing.
    """

    def handle(number: int, frame: FrameType | None) -> None:
        handler(number)

    numbers: list[signal.Signals] = []
    if threading.current_thread() is threading.main_thread():
        numbers += _ENDING
        numbers += [number for number in _ENDING_IF_UNUSED if _is_unused(number)]
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def on_signals(action: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
    """For a while, have every signal that would end or suspend the program call `action`."""
    return handling_signals(lambda number: action())


def on_stop_signals(
    stop: Callable[[], object], emergency_stop: Callable[[], object], was_interrupted: bool = False
) -> contextlib.AbstractContextManager[None]:
    """For a while, have the first signal call `stop`, and a person's second Ctrl-C `emergency_stop`.

    With `was_interrupted`, the first Ctrl-C has just come.
    """
    signals = StopSignals(stop, emergency_stop)
    if was_interrupted:
        signals(signal.SIGINT)
    return handling_signals(signals)


def _is_unused(number: signal.Signals) -> bool:
    """Tell whether a signal has no handler, or only that of an enclosing `handling_signals`."""
    handler = signal.getsignal(number)
    return handler == signal.SIG_DFL or getattr(handler, "__module__", None) == __name__
