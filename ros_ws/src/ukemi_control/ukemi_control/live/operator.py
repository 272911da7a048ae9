"""An operator whose answers arrive from elsewhere."""

import math
import queue
import time
from collections.abc import Callable
from typing import Any, Literal

from ukemi_control.devices.tracking import PoseFeed as PoseFeed
from ukemi_control.devices.tracking import TrackingOperator as TrackingOperator
from ukemi_core.errors import InputError
from ukemi_core.operator import MAX_DISTANCE, ConsoleOperator
from ukemi_core.props import Prop
from ukemi_core.side_channel import SideChannel, VirtualOperator

Waiting = Literal["awaiting_go_ahead", "awaiting_distance"]

MEASURING_TIME = 300.0
"""After this long without a distance, it is estimated from the legs [s]."""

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
        self.remark = ""
        """Goes before the questions about a distance, until the robot is placed again."""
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
        self.remark = ""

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
        self._announce(waiting, self.remark + question)
        try:
            while self._wait() and time.monotonic() < deadline:
                if not answers.empty():
                    return answers.get()
            return None
        finally:
            self._open.pop(waiting, None)
            self._announce(None, "")


class Rehearsal(VirtualOperator):
    """Handles a virtual robot, and asks a person all that a real one would need. It reads the tape out to them."""

    def __init__(self, channel: SideChannel, person: RemoteOperator) -> None:
        super().__init__(channel, person)
        self._remote = person

    def place(self, instruction: str) -> None:
        super().place(instruction)
        self._remote.place(instruction)

    def place_prop(self, instruction: str, prop: Prop) -> None:
        super().place_prop(instruction, prop)
        self._remote.place_prop(instruction, prop)

    def measure_distance(self) -> float | None:
        self._read_out(super().measure_distance())
        return self._remote.measure_distance()

    def measure_prop(self, prop: Prop) -> float | None:
        self._read_out(super().measure_prop(prop))
        return self._remote.measure_prop(prop)

    def measure_again(self, doubt: str) -> float | None:
        return self._remote.measure_again(doubt)

    def _read_out(self, distance: float | None) -> None:
        assert distance is not None
        self._remote.remark = f"The virtual tape shows {distance * 100:.1f} cm. "
