"""An operator whose answers arrive from elsewhere."""

import math
import queue
import time
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.operator import MAX_DISTANCE, ConsoleOperator, Operator, Pusher, Remeasurer, measure_prop, place_prop
from ukemi_core.props import Prop
from ukemi_core.types import Array

Waiting = Literal["awaiting_go_ahead", "awaiting_distance"]

MEASURING_TIME = 300.0
"""After this long without a distance, it is estimated from the legs [s]."""

_POSE_LIFETIME = 0.5  # s
_PROP_QUESTION = "How far from its mark did the "
_AGAIN = "Check the distance, and report it again."


def distance_at_console(question: str, person: ConsoleOperator) -> float | None:
    """Put a `RemoteOperator`'s question about a distance to a person, and return their answer [m] or None."""
    if question.endswith(_AGAIN):
        return person.measure_again(question.removesuffix(_AGAIN).strip())
    if question.startswith(_PROP_QUESTION):
        return person.ask_distance(f"{question.removesuffix('?')}, in cm? ")
    return person.measure_distance()


class RemoteOperator:
    """Puts a question up, and keeps the loop idling until `answer` comes from another thread.

    Args:
        announce: Shows what is awaited, and the question.
        wait: Spends one tick, and tells whether to go on waiting.
        yes: Ask nothing.
    """

    def __init__(self, announce: Callable[[Waiting | None, str], None], wait: Callable[[], bool], yes: bool) -> None:
        self._announce = announce
        self._wait = wait
        self._yes = yes
        self._instruction = ""
        self._open: dict[Waiting, queue.SimpleQueue] = {}

    def answer(self, waiting: Waiting, value: bool | float | None) -> None:
        """Give or refuse the go-ahead, or report a distance [m]; None leaves that to be estimated."""
        if value is not None and not abs(value) <= MAX_DISTANCE:
            raise InputError(f"{value:g} is not a distance of at most {MAX_DISTANCE:g} m.")
        if (answers := self._open.pop(waiting, None)) is None:
            raise InputError(f"The robot is not {waiting.replace('_', ' ', 1).replace('_', '-')}.")
        answers.put(value)

    def place(self, instruction: str) -> None:
        self._instruction = f"{instruction} "

    def go_ahead(self, question: str) -> bool:
        return self._yes or bool(self._ask("awaiting_go_ahead", self._instruction + question, math.inf))

    def measure_distance(self) -> float | None:
        question = "How far did the feet advance along the starting direction?"
        return None if self._yes else self._ask("awaiting_distance", question, MEASURING_TIME)

    def place_prop(self, instruction: str, prop: Prop) -> None:
        self._instruction += f"{instruction} "

    def measure_prop(self, prop: Prop) -> float | None:
        """Asked even with `yes`, since nothing else can tell."""
        return self._ask("awaiting_distance", f"{_PROP_QUESTION}{prop.name} stop?", MEASURING_TIME)

    def measure_again(self, doubt: str) -> float | None:
        return self._ask("awaiting_distance", f"{doubt} {_AGAIN}", MEASURING_TIME)

    def _ask(self, waiting: Waiting, question: str, patience: float) -> Any:
        answers = self._open[waiting] = queue.SimpleQueue()
        deadline = time.monotonic() + patience
        self._announce(waiting, question)
        try:
            while self._wait() and time.monotonic() < deadline:
                if not answers.empty():
                    return answers.get()
            return None
        finally:
            self._open.pop(waiting, None)
            self._announce(None, "")


class PoseFeed:
    """The torso's pose as a tracking system reports it, to another thread."""

    def __init__(self) -> None:
        self._latest: tuple[float, Array] = -math.inf, np.zeros(7)

    def put(self, pose: Array) -> None:
        """Take a position [m] and a quaternion (w, x, y, z) in a frame whose z points up, shape (7,)."""
        if not (np.abs(pose) < 1e7).all() or abs(np.linalg.norm(pose[3:]) - 1) > 0.05:
            raise InputError("A pose is not finite, or its orientation is no unit quaternion.")
        self._latest = time.monotonic(), pose

    def take(self) -> Array | None:
        """Return the pose, unless it is old."""
        heard, pose = self._latest
        return pose if time.monotonic() - heard < _POSE_LIFETIME else None


class TrackingOperator:
    """Measures distances by a pose feed, and leaves all else to `person`: that too, if the feed is silent.

    A trial begins and ends in the rest pose, so the torso advances as far as the feet.
    """

    def __init__(self, feed: PoseFeed, person: Operator) -> None:
        self._feed = feed
        self._person = person
        self._start: Array | None = None
        self._distance: float | None = None
        self._tracked = False

    def place(self, instruction: str) -> None:
        self._person.place(instruction)

    def go_ahead(self, question: str) -> bool:
        allowed = self._person.go_ahead(question)
        self._start = self._feed.take()
        return allowed

    def place_prop(self, instruction: str, prop: Prop) -> None:
        place_prop(self._person, prop, instruction)

    def measure_prop(self, prop: Prop) -> float | None:
        self._tracked = False
        self._distance = measure_prop(self._person, prop)
        return self._distance

    def push(self) -> None:
        if isinstance(self._person, Pusher):
            self._person.push()

    def measure_distance(self) -> float | None:
        start = self._start
        end = self._feed.take()
        self._tracked = start is not None and end is not None
        if start is None or end is None:
            self._distance = self._person.measure_distance()
        else:
            yaw = rotations.roll_pitch_yaw(start[3:])[2]
            self._distance = float((end - start)[:2] @ [np.cos(yaw), np.sin(yaw)])
        return self._distance

    def measure_again(self, doubt: str) -> float | None:
        """Only a person makes slips, so any other answer stands."""
        if self._tracked or not isinstance(self._person, Remeasurer):
            return self._distance
        return self._person.measure_again(doubt)
