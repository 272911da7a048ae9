"""A transfer that a page has started. It learns in a process of its own, and asks the station for its trials."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ukemi_control import plugins
from ukemi_control.live.process import StationLink
from ukemi_control.policy import Policy
from ukemi_core.errors import UkemiError
from ukemi_core.worker import start_worker

_LINES = 200


class TrialOrder(NamedTuple):
    """Asks for a trial. The answer is None once it lies at `path`, or the error that ended it."""

    policy: Policy
    path: Path


class Standing(NamedTuple):
    """How an experiment stands."""

    rows: list[dict[str, str]]
    """One for each trial."""
    verdict: str
    findings: list[str]
    bias: Path | None
    policy: Path
    """The best so far."""
    report: Path | None


class Transfer:
    """Starts or resumes an experiment, and follows it.

    Args:
        station: Runs its trials.
        arguments: Of `ukemi_sim.transfer.transfer`.
        learned: Hears of each `Standing`, on a thread of this object's.
    """

    def __init__(self, station: StationLink, arguments: dict[str, Any], learned: Callable[[Standing], None]) -> None:
        self._station = station
        self._learned = learned
        self._lines: deque[str] = deque(maxlen=_LINES)
        self._is_stopping = False
        self.is_running = True
        self.standing: Standing | None = None
        self._process, self._line = start_worker("ukemi_sim.console", plugins.environment())
        self._thread = threading.Thread(target=self._follow, args=(arguments,), name="transfer", daemon=True)
        self._thread.start()

    def describe(self) -> dict[str, Any]:
        """Return what a page shows of it."""
        shown = {"running": self.is_running, "lines": list(self._lines.copy())}
        if standing := self.standing:
            shown |= {"rows": standing.rows, "verdict": standing.verdict, "findings": standing.findings}
            shown["has_report"] = standing.report is not None
        return shown

    def stop(self) -> None:
        """End it, with all that is finished saved. Stopping the robot is the caller's job."""
        self._is_stopping = True
        self._process.terminate()

    def wait(self) -> None:
        """Return once it has ended."""
        self._thread.join()

    def _follow(self, arguments: dict[str, Any]) -> None:
        with contextlib.suppress(EOFError, OSError), self._line:
            self._line.send(arguments)
            while True:
                news = self._line.recv()
                if isinstance(news, TrialOrder):
                    self._line.send(self._run(news))
                elif isinstance(news, Standing):
                    self._learned(news)
                    self.standing = news
                else:
                    self._lines.append(news)
        code = self._process.wait()
        if self._is_stopping:
            self._lines.append("Stopped. What was finished is saved, and Start resumes.")
        elif code:
            self._lines.append("The transfer has crashed; see the terminal. Start resumes.")
        self.is_running = False

    def _run(self, order: TrialOrder) -> UkemiError | None:
        if self._is_stopping:
            return UkemiError("Stopped.")
        try:
            self._station.run_trial(*order)
        except UkemiError as error:
            return error
        return None
