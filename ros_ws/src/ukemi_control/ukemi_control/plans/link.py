"""What passes between a robot and its planner during a run, and the ways that it can take."""

import contextlib
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from typing import Any

from pydantic import Field

from ukemi_control.plans.timeline import Stretch
from ukemi_core.errors import HardwareError, InputError, Stopped, missing_extra
from ukemi_core.files import Document, parse_json, validate
from ukemi_core.mujoco_version import check_installed_mujoco
from ukemi_core.robot import Robot
from ukemi_core.worker import start_worker

PATIENCE = 60.0
"""How long the first plan may take [s]. A planner's first run on a computer compiles its code."""
DELAY = 0.03
"""What a plan takes to be made and to arrive, where time is simulated [s]."""
MAX_ANSWER = 1 << 17
"""Characters of JSON."""

_RUN = r"^[0-9a-f]{16}$"
_POLL, _REPEAT = 0.01, 1.0  # s


class TickReport(Document):
    """One tick, as the planner hears of it. Times count from the run's beginning [s]."""

    time: float = Field(ge=0)
    goal: list[float]
    """What the tick sent [rad]."""
    tracked: list[float]
    """As last measured: a rig's marker [m], or else the joints [rad]."""
    taken: list[float]
    """When each of those was measured."""
    lag: float = Field(ge=0)
    """How old the report behind the latest plan was when that arrived."""


class Question(Document):
    """From the robot: the policy, before a run and until it is answered, and then a report at every tick."""

    run: str = Field(pattern=_RUN)
    description: str = ""
    """With the policy, the digest of the robot."""
    policy: dict[str, Any] | None = None
    report: TickReport | None = None


class Answer(Document):
    """From the planner: a plan, or why there will be none."""

    run: str = Field(pattern=_RUN)
    based_on: float = Field(default=0.0, ge=0)
    """The time of the last report that the plan knows of [s]."""
    plan: Stretch | None = None
    refusal: str = Field(default="", max_length=2000)


def read_answer(text: str) -> Answer:
    """Read an answer that came as JSON."""
    if len(text) > MAX_ANSWER:
        raise InputError(f"The plan is longer than the limit of {MAX_ANSWER >> 10} KiB. Send fewer ticks.")
    return validate(Answer, parse_json(text, "The plan"), "The plan")


Serve = Callable[[Sequence[Question]], Answer | None]
"""A planner. It takes all questions that have come, and answers the last."""


class PlannerLink(ABC):
    """The robot's end. Only `begin` may block."""

    advice = "Check that the computer is not busy."

    @abstractmethod
    def ask(self, question: Question) -> None:
        """Send a question."""

    @abstractmethod
    def take(self, now: float) -> Answer | None:
        """Return the next answer that has arrived by a time of the run [s]."""

    def begin(self, question: Question, waiting: Callable[[], bool] | None = None) -> Answer:
        """Ask until the first answer comes. `waiting` spends a moment, and tells whether to go on."""
        deadline = time.monotonic() + PATIENCE
        asked = -_REPEAT
        while (now := time.monotonic()) < deadline:
            if now >= asked + _REPEAT:
                self.ask(question)
                asked = now
            if (answer := self.take(0.0)) and answer.run == question.run:
                return answer
            if waiting is None:
                time.sleep(_POLL)
            elif not waiting():
                raise Stopped("Stopped before the first plan, so the robot did not move.")
        raise HardwareError(f"Torque stays off: no planner answered in {PATIENCE:g} s. {self.advice}")


class InStep(PlannerLink):
    """For simulated time, which stands still while the planner works. Runs are therefore repeatable.

    Args:
        serve: The planner.
        delay: From a report to its plan's arrival [s].
        period: From one plan to the next [s].
    """

    def __init__(self, serve: Serve, delay: float = DELAY, period: float = DELAY) -> None:
        self._serve = serve
        self._delay = delay
        self._period = period

    def begin(self, question: Question, waiting: Callable[[], bool] | None = None) -> Answer:
        self._heard: list[Question] = []
        self._sent: deque[Answer] = deque()
        self._planned = -self._period
        answer = self._serve([question])
        assert answer is not None
        return answer

    def ask(self, question: Question) -> None:
        assert question.report is not None
        self._heard.append(question)
        if question.report.time >= self._planned + 0.9 * self._period:
            self._sent.extend(filter(None, [self._serve(self._heard)]))
            self._heard = []
            self._planned = question.report.time

    def take(self, now: float) -> Answer | None:
        return self._sent.popleft() if self._sent and now >= self._sent[0].based_on + self._delay - 1e-3 else None


class Feed(PlannerLink):
    """For a planner elsewhere: `send` must return at once, and another thread `put`s the answers."""

    advice = "Check that the sim node runs on the workstation, for this robot and namespace, and is not busy."

    def __init__(self, send: Callable[[Question], None]) -> None:
        self._send = send
        self._answers = deque[Answer](maxlen=8)

    def put(self, answer: Answer) -> None:
        """Take an answer. The oldest are dropped if nobody wants them."""
        self._answers.append(answer)

    def ask(self, question: Question) -> None:
        self._send(question)

    def take(self, now: float) -> Answer | None:
        return self._answers.popleft() if self._answers else None


class Worker(Feed):
    """A planner in a process on this computer, so that it cannot hold up the loop. `hear` replaces `put`."""

    advice = PlannerLink.advice

    def __init__(self, robot: Robot, hear: Callable[[Answer], None] | None = None) -> None:
        self._questions: queue.SimpleQueue[Question | Robot | None] = queue.SimpleQueue()
        super().__init__(self._questions.put)
        self._process, self._line = start_worker(_planner().module)
        self._questions.put(robot)
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._speak, self._listen)]
        self._hear = hear or self.put
        for thread in self._threads:
            thread.start()

    @property
    def is_alive(self) -> bool:
        """Whether the process still runs."""
        return self._process.poll() is None

    def close(self) -> None:
        """End the process."""
        self._questions.put(None)
        self._process.kill()
        self._process.wait()
        for thread in self._threads:
            thread.join()
        self._line.close()

    def _speak(self) -> None:
        with contextlib.suppress(OSError):
            while (message := self._questions.get()) is not None:
                self._line.send(message)

    def _listen(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                self._hear(self._line.recv())


@contextlib.contextmanager
def open_link(robot: Robot, simulated_time: bool) -> Iterator[PlannerLink]:
    """Start a planner on this computer, which takes the extra `sim`."""
    if missing := next((name for name in ("mujoco", "numba") if find_spec(name) is None), None):
        raise missing_extra(ModuleNotFoundError(name=missing))
    check_installed_mujoco()
    if simulated_time:
        yield InStep(_planner().load()(robot))
        return
    with contextlib.closing(Worker(robot)) as worker:
        yield worker


def _planner() -> EntryPoint:
    """This package may not import the planner. Its class makes a `Serve` of a robot, and its module is the worker."""
    return entry_points(group="ukemi.planners")["sim"]
