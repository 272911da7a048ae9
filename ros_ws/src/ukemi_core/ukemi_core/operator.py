"""The operator: whoever stands beside the robot."""

import re
import select
import sys
from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from ukemi_core.errors import InputError, Stopped
from ukemi_core.props import BALL, Prop
from ukemi_core.types import Array

MAX_DISTANCE = 100.0
"""A typed distance beyond this is refused [m]."""
PUSH_TIME = 0.1
"""How long a simulated push lasts [s]."""

_DISTANCE = re.compile(r"(?P<number>[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[-+]?[0-9]+)?)\s*(?P<unit>[a-z\"]*)\.?")
_PER_METRE = {
    **dict.fromkeys(("", "cm", "centimetre", "centimetres", "centimeter", "centimeters"), 100.0),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("mm", "millimetre", "millimetres", "millimeter", "millimeters"), 1000.0),
    **dict.fromkeys(("in", "inch", "inches", '"'), 1 / 0.0254),
    **dict.fromkeys(("ft", "foot", "feet"), 1 / 0.3048),
}


class Operator(Protocol):
    """What a trial needs from a person."""

    def place(self, instruction: str) -> None:
        """Put the limp robot at the start, in its rest pose."""

    def go_ahead(self, question: str) -> bool:
        """Tell whether the robot may move."""

    def measure_distance(self) -> float | None:
        """Return how far the feet advanced along the starting direction [m], or None if nobody measured."""


@runtime_checkable
class BenchOperator(Operator, Protocol):
    """What setting up and calibrating need as well. Each instruction says in words what the other arguments say."""

    def pose(self, instruction: str, position: Array) -> None:
        """Hold the limp robot's joints in a pose until the next instruction.

        Args:
            instruction: The pose in words, for a person.
            position: The joint angles [rad], shape (joints,).
        """

    def sweep(self, instruction: str) -> Iterator[None]:
        """Move every joint from stop to stop. Yields for as long as that takes."""

    def orient(self, instruction: str, up_in_torso: Array) -> None:
        """Hold the torso still, with one of its directions pointing up.

        Args:
            instruction: The attitude in words, for a person.
            up_in_torso: The direction that should point up, in the torso's frame, shape (3,).
        """

    def hang(self, instruction: str) -> None:
        """Fix the torso upright in the air, with the joints in the rest pose."""

    def plug(self, instruction: str, joint: int | None) -> None:
        """Connect one servo alone to the bus, or all devices again.

        Args:
            instruction: What to connect in words, for a person.
            joint: The index of the joint whose servo is to be alone. None connects everything.
        """


def as_bench_operator(operator: Operator) -> BenchOperator:
    """Return the operator, for work that needs more of them than a trial does, or refuse one who cannot do it."""
    if not isinstance(operator, BenchOperator):
        raise InputError("This needs an operator with the methods of ukemi_core.operator.BenchOperator.")
    return operator


@runtime_checkable
class Pusher(Protocol):
    """An operator who must be told to push. A person reads that in the question of the go-ahead."""

    def push(self) -> None:
        """Push the robot over once it stands."""


@runtime_checkable
class PropOperator(Protocol):
    """What a task with props needs as well."""

    def place_prop(self, instruction: str, prop: Prop) -> None:
        """Lay a prop on its mark.

        Args:
            instruction: Where the mark is in words, for a person.
            prop: The prop, which also gives its place in numbers.
        """

    def measure_prop(self, prop: Prop) -> float | None:
        """Wait until a prop lies still. Return how far it is from its mark [m], or None if nobody measured."""


@runtime_checkable
class BallOperator(Protocol):
    """An operator who can handle one prop alone: the ball of the task kick."""

    def place_ball(self, instruction: str) -> None:
        """Lay the ball 4 cm ahead of the right foot."""

    def measure_ball(self) -> float | None:
        """Wait until the ball lies still. Return how far it is from its mark [m], or None if nobody measured."""


def place_prop(operator: Operator, prop: Prop, instruction: str) -> None:
    """Have an operator lay a prop down. Raises `InputError` if they cannot handle it."""
    if prop == BALL and isinstance(operator, BallOperator):
        operator.place_ball(instruction)
    else:
        _as_prop_operator(operator, prop).place_prop(instruction, prop)


def measure_prop(operator: Operator, prop: Prop) -> float | None:
    """Return how far an operator finds a prop from its mark [m], or None. Raises `InputError` if they cannot."""
    if prop == BALL and isinstance(operator, BallOperator):
        return operator.measure_ball()
    return _as_prop_operator(operator, prop).measure_prop(prop)


def _as_prop_operator(operator: Operator, prop: Prop) -> PropOperator:
    if not isinstance(operator, PropOperator):
        protocols = "PropOperator or BallOperator" if prop == BALL else "PropOperator"
        raise InputError(f"The {prop.name} needs an operator with the methods of ukemi_core.operator.{protocols}.")
    return operator


@runtime_checkable
class Remeasurer(Protocol):
    """An operator who can be asked to check a distance that they gave."""

    def measure_again(self, doubt: str) -> float | None:
        """Take a sentence that says why the last distance is doubted. Return the distance [m], or None."""


@runtime_checkable
class HeadingMeasurer(Protocol):
    """An operator who finds the robot's heading along with its distance."""

    def measured_heading(self) -> float | None:
        """Return how far the robot had turned to its left at `measure_distance` [rad], or None if that is unknown."""


def parse_distance(text: str) -> float | None:
    """Return a typed distance in metres, or None if it is none. It is in cm, unless it ends in m, mm, in or ft."""
    match = _DISTANCE.fullmatch(text.strip().lower().replace("\N{MINUS SIGN}", "-"))
    if match is None or match["unit"] not in _PER_METRE:
        return None
    distance = float(match["number"].replace(",", ".")) / _PER_METRE[match["unit"]]
    return distance if abs(distance) <= MAX_DISTANCE else None


def not_a_distance(text: str) -> str:
    """Return what to tell someone whose text `parse_distance` refused."""
    return f"{text[:40]!r} is not a distance. Type one such as 48.5, or 0.485 m."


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
            raise InputError("Nobody gave the go-ahead, so nothing was done. Use a terminal, or pass --yes.")
        return answer.lower() in ("y", "yes")

    def measure_distance(self) -> float | None:
        return self.ask_distance("How far did the feet advance, in cm? (Enter to estimate it from the legs) ")

    def place_prop(self, instruction: str, prop: Prop) -> None:
        self.place(instruction)

    def measure_prop(self, prop: Prop) -> float | None:
        return self.ask_distance(f"How far from its mark did the {prop.name} stop, in cm? ")

    def measure_again(self, doubt: str) -> float | None:
        return self.ask_distance(f"{doubt} Type it again, in cm or with its unit: ")

    def ask_distance(self, question: str) -> float | None:
        """Ask until a distance is typed, and return it [m]; or None for an empty line."""
        if self._yes and not sys.stdin.isatty():
            return None
        while answer := self._ask(question):
            distance = parse_distance(answer)
            if distance is not None:
                return distance
            print(not_a_distance(answer), file=sys.stderr)
        return None

    def pose(self, instruction: str, position: Array) -> None:
        self._wait(instruction)

    def sweep(self, instruction: str) -> Iterator[None]:
        print(f"{instruction}\nPress Enter when you have finished.", file=sys.stderr, flush=True)
        yield
        while sys.stdin.isatty() and not select.select([sys.stdin], [], [], 0)[0]:
            yield
        self._ask("")

    def orient(self, instruction: str, up_in_torso: Array) -> None:
        self._wait(instruction)

    def hang(self, instruction: str) -> None:
        self.place(instruction)

    def plug(self, instruction: str, joint: int | None) -> None:
        self._wait(instruction)

    def _wait(self, instruction: str) -> None:
        """Wait for Enter, even with `yes`: a robot that nobody has posed would give a wrong calibration."""
        if self._ask(f"{instruction}\nThen press Enter. ") is None:
            raise InputError("This step needs someone beside the robot. Use a terminal, or send a line for each step.")

    @staticmethod
    def _ask(prompt: str) -> str | None:
        print(prompt, end="", file=sys.stderr, flush=True)
        try:
            line = sys.stdin.readline()
        except KeyboardInterrupt:
            raise Stopped("Stopped at the operator's prompt.") from None
        return line.strip() if line else None
