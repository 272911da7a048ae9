"""Running a user's controller so that the loop depends neither on its returning nor on what it returns."""

import contextvars
import ctypes
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, Self

from ukemi_control import plugins
from ukemi_control.controllers import Controller
from ukemi_control.controllers.checks import checked_command, checked_pose
from ukemi_core.clock import Clock
from ukemi_core.errors import InputError
from ukemi_core.types import Array, Command, Observation

PATIENCE = 1.0
"""How long `step` may take on the robot's clock, and any method once a stop has been asked for [s]."""
LONGEST_CALL = 10.0
"""How long any method may take on the wall clock, even while a virtual robot's time stands still [s]."""

_POLL = 0.004  # s
_SWITCH_INTERVAL = 0.0001  # The longest that a controller which spins keeps the loop from the interpreter [s].


class ControllerThread:
    """Stands in for a controller, whose methods it calls on a thread of their own, within a `with` block.

    Each method raises `InputError`, with the file and the line, if the controller fails or does not return.

    Args:
        controller: The user's.
        clock: The robot's.
        meanwhile: Called again and again while an answer is late, with how late it is on the robot's clock [s]. It
            tells whether a stop has been asked for, and may raise.
    """

    def __init__(self, controller: Controller, clock: Clock, meanwhile: Callable[[float], bool]) -> None:
        self._controller = controller
        self._clock = clock
        self._meanwhile = meanwhile
        self._shape = 1, len(controller.robot.joints)
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future] | None] = queue.SimpleQueue()
        work = partial(contextvars.copy_context().run, self._work)
        self._thread = threading.Thread(target=work, name="controller", daemon=True)
        self._unanswered: tuple[str, Future, float] | None = None

    def __enter__(self) -> Self:
        self._usual_interval = sys.getswitchinterval()
        sys.setswitchinterval(min(self._usual_interval, _SWITCH_INTERVAL))
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._calls.put(None)
        self._interrupt()
        sys.setswitchinterval(self._usual_interval)

    @property
    def stop_time(self) -> float:
        """How long the controller takes to wind down [s]."""
        return self._controller.stop_time

    @property
    def is_moving_on(self) -> bool:
        """Whether the controller needs more than that."""
        return self._controller.is_moving_on

    @property
    def fault(self) -> str | None:
        """The controller's own fault; or where it hangs, if the loop has had to go on without it for long."""
        if self._unanswered and not self._unanswered[1].done() and time.monotonic() - self._unanswered[2] > PATIENCE:
            return self._hangs(self._unanswered[0])
        return self._controller.fault

    def start_pose(self) -> Array:
        """As `Controller.start_pose`."""
        return self._call("start_pose", lambda: checked_pose(self._controller.start_pose(), self._shape))

    def reset(self, observation: Observation) -> None:
        """As `Controller.reset`."""
        self._call("reset", partial(self._controller.reset, observation))

    def step(self, observation: Observation) -> Command:
        """As `Controller.step`."""
        return self._call("step", lambda: checked_command(self._controller.step(observation), self._shape), PATIENCE)

    def stop(self) -> None:
        """As `Controller.stop`."""
        self._call("stop", self._controller.stop, PATIENCE)

    def _call(self, name: str, call: Callable[[], Any], patience: float = LONGEST_CALL) -> Any:
        answer: Future = Future()
        asked = self._clock.now()
        asked_on_wall = time.monotonic()
        self._unanswered = name, answer, asked_on_wall
        self._calls.put((call, answer))
        while not _comes(answer):
            late = self._clock.now() - asked
            stopping = self._meanwhile(late)
            late_on_wall = time.monotonic() - asked_on_wall
            if not answer.done() and (late > patience or late_on_wall > (PATIENCE if stopping else LONGEST_CALL)):
                message = self._hangs(name)
                self._interrupt()
                raise InputError(message)
        self._unanswered = None
        with plugins.blamed(type(self._controller), name):
            return answer.result()

    def _hangs(self, name: str) -> str:
        kind = type(self._controller)
        frame = sys._current_frames().get(self._thread.ident or 0)
        place = plugins.place_in(kind, traceback.extract_stack(frame) if frame else [], name)
        return f"The controller's {kind.__name__}.{name} did not return in time. It hangs in {place}."

    def _interrupt(self) -> None:
        """Have a call that is still under way raise at its next line of Python. One that waits in C is left behind."""
        if self._unanswered and not self._unanswered[1].done():
            thread = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(SystemExit))
        self._unanswered = None

    def _work(self) -> None:
        while job := self._calls.get():
            call, answer = job
            try:
                answer.set_result(call())
            except BaseException as error:
                answer.set_exception(error)


def _comes(answer: Future) -> bool:
    """Wait a moment, and tell whether the answer is there."""
    try:
        answer.exception(_POLL)
    except TimeoutError:
        return False
    return True
