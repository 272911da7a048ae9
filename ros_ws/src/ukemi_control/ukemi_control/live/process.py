"""A station in a process of its own.

Reading sixteen servos gives up Python's interpreter lock some fifty times a tick, so a busy thread beside the loop
would wreck its rate. A process also outlives a parent that is killed, and brings the robot to rest.
"""

import contextlib
import itertools
import os
import secrets
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ukemi_control import plugins
from ukemi_control.live.station import News
from ukemi_control.live.status import StationSettings, Status
from ukemi_control.policy import Policy
from ukemi_core.errors import HardwareError, Stopped, UkemiError
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial, load_trial
from ukemi_core.worker import start_worker

PRIORITY = 40

_DIED = "Torque may still be on: if it is, cut the power. The control loop's process has ended."


class StationRequest(NamedTuple):
    """A call of a `Station` method, or of `answer`, `imu` or `pose`. Only one with a number is always replied to."""

    number: int | None
    name: str
    arguments: tuple


class StationReply(NamedTuple):
    """How a request went."""

    number: int | None
    name: str
    error: UkemiError | None


Listener = Callable[[News | StationReply | UkemiError], None]
"""Hears a station's news, the refusals of what was posted, and at last the error that ended it."""


class StationLink(Protocol):
    """A station in another process: a `StationProcess`, or that of a robot node. `StationProcess` explains it."""

    @property
    def status(self) -> Status: ...

    def call(self, name: str, *arguments: Any) -> None: ...

    def post(self, name: str, *arguments: Any) -> None: ...

    def run_trial(self, policy: Policy, path: Path) -> Trial: ...

    def close(self) -> None: ...


def raise_priority(priority: int = PRIORITY) -> bool:
    """Give this thread and those that it starts real-time priority, and tell whether the system allowed it."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except (OSError, AttributeError):
        return False
    return True


class StationProcess:
    """Starts the process and waits until the robot has answered. Methods may come from any thread.

    Args:
        robot: The description.
        settings: The rest of the set-up.
        tell: Hears of all that happens, on a thread of its own.
    """

    def __init__(self, robot: Robot, settings: StationSettings, tell: Listener) -> None:
        self._tell = tell
        self._changed = threading.Condition()
        self._sending = threading.Lock()
        self._numbers = itertools.count()
        self._replies: dict[int, StationReply] = {}
        self._status: Status | None = None
        self._ended: UkemiError | None = None
        self._closing = False
        self._process, self._line = start_worker("ukemi_control.live", plugins.environment())
        self._line.send((robot, settings))
        self._listener = threading.Thread(target=self._listen, name="station", daemon=True)
        self._listener.start()
        try:
            self.wait_for(lambda status: True)
        except BaseException:
            self.close()
            raise

    @property
    def status(self) -> Status:
        """The latest status."""
        assert self._status is not None
        return self._status

    def call(self, name: str, *arguments: Any) -> None:
        """Make a request, and raise the station's error if it refuses. `status` then shows its first effect."""
        number = next(self._numbers)
        self._send(StationRequest(number, name, arguments))
        self.wait_for(lambda _: number in self._replies)
        if error := self._replies.pop(number).error:
            raise error

    def post(self, name: str, *arguments: Any) -> None:
        """Make a request without waiting."""
        self._send(StationRequest(None, name, arguments))

    def wait_for(self, condition: Callable[[Status], bool]) -> Status:
        """Wait until the status meets a condition. Raises if the station ends first."""
        with self._changed:
            while not (self._status and condition(self._status)):
                if self._ended:
                    raise self._ended
                self._changed.wait()
            return self._status

    def run_trial(self, policy: Policy, path: Path) -> Trial:
        """Run a policy once, wait for the end, and return the trial, which is left at `path`.

        Raises:
            InputError: The robot is busy, or the policy does not suit it.
            HardwareError: A fault cut the trial short.
            Stopped: The operator stopped the trial, or gave no go-ahead.
        """
        ticket = secrets.token_hex(8)
        self.call("start_trial", policy, ticket, path)
        status = self.wait_for(lambda status: status.ticket != ticket or not status.trial_open)
        if status.ticket == ticket and not status.result:
            raise (HardwareError if status.fault else Stopped)(status.reason)
        return load_trial(path)

    def close(self) -> None:
        """Bring the robot to rest and end the process. An emergency stop is still heard meanwhile.

        If the process dies on the way, `status` tells of that as a fault.
        """
        self._closing = True
        self._process.terminate()
        self._process.wait()
        self._listener.join()
        if self._process.returncode and self._status and self._status.state != "limp":
            self._status = self._status.model_copy(update={"fault": True, "reason": _DIED})
        with self._sending:
            self._line.close()

    def _send(self, request: StationRequest) -> None:
        with self._sending, contextlib.suppress(OSError):  # The listener reports a station that has ended.
            self._line.send(request)

    def _listen(self) -> None:
        ended: UkemiError = HardwareError(_DIED)
        with contextlib.suppress(EOFError, OSError):
            while not isinstance(news := self._line.recv(), UkemiError):
                if not (isinstance(news, StationReply) and news.number is not None):
                    self._tell(news)
                if isinstance(news, Status | StationReply):
                    with self._changed:
                        if isinstance(news, Status):
                            self._status = news
                        elif news.number is not None:
                            self._replies[news.number] = news
                        self._changed.notify_all()
            ended = news
        with self._changed:
            self._ended = ended
            self._changed.notify_all()
        if self._status and not self._closing:
            self._tell(ended)
