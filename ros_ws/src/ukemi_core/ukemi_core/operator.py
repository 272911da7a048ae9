"""The operator: whoever stands beside the robot."""

import math
import sys
from typing import Protocol

from ukemi_core.errors import InputError, Stopped

MAX_DISTANCE = 100.0


class Operator(Protocol):
    """What a trial needs from a person."""

    def place(self, instruction: str) -> None:
        """Put the limp robot at the start, in its rest pose."""

    def go_ahead(self, question: str) -> bool:
        """Tell whether the robot may move."""

    def measure_distance(self) -> float | None:
        """Return how far the feet advanced along the starting direction [m], or None if nobody measured."""


class ConsoleOperator:
    """A person at the terminal. Prompts go to stderr, so that stdout stays free for results.

    Args:
        yes: Skip the go-ahead. Without a terminal nothing is asked at all.
    """

    def __init__(self, yes: bool = False) -> None:
        self._yes = yes

    def place(self, instruction: str) -> None:
        print(instruction, file=sys.stderr)

    def go_ahead(self, question: str) -> bool:
        if self._yes:
            return True
        answer = self._ask(f"{question} [y/N] ")
        if answer is None:
            raise InputError("Nobody gave the go-ahead, so the robot did not move. Use a terminal, or pass --yes.")
        return answer.lower() in ("y", "yes")

    def measure_distance(self) -> float | None:
        if self._yes and not sys.stdin.isatty():
            return None
        while answer := self._ask("How far did the feet advance, in cm? (Enter to estimate it from the legs) "):
            try:
                distance = float(answer.lower().removesuffix("cm").replace(",", ".")) / 100
            except ValueError:
                distance = math.nan
            if abs(distance) <= MAX_DISTANCE:
                return distance
            print(f"{answer!r} is not a distance in cm. Type a number, such as 48.5.", file=sys.stderr)
        return None

    @staticmethod
    def _ask(prompt: str) -> str | None:
        print(prompt, end="", file=sys.stderr, flush=True)
        try:
            line = sys.stdin.readline()
        except KeyboardInterrupt:
            raise Stopped("Stopped at the operator's prompt.") from None
        return line.strip() if line else None
