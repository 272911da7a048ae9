"""Reading one line of a skill, a word at a time. Case does not matter, and `#` begins a remark."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array

MOST_LINES = 500
LONGEST_LINE = 400
LENGTH = {"m": 1.0, "cm": 0.01, "mm": 0.001}
ANGLE = {"°": math.pi / 180, "deg": math.pi / 180, "degrees": math.pi / 180, "rad": 1.0}
TIME = {"s": 1.0, "ms": 0.001}
SHARE = {"%": 0.01, "percent": 0.01}
MASS = {"kg": 1.0}
SPEED = {"m/s": 1.0, "cm/s": 0.01}
SPIN = {"nms": 1.0}
"""Units by their size in SI. The first of each is meant where none is written."""
UNITS = {*LENGTH, *ANGLE, *TIME, *SHARE, *MASS, *SPEED, *SPIN}

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|c?m/s|\w+|\S")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "º": "°", "\ufeff": None, "\u200b": None})
_LARGEST = 1e4


def bare(line: str) -> str:
    """Return a line without its remark, its margins and what pasting leaves in it."""
    text = " ".join(unicodedata.normalize("NFKC", line.partition("#")[0].translate(_TYPOGRAPHY)).split())
    return "" if text.startswith("```") else text


class Words:
    """The words of a line. Where a number is due, a name from `named` may stand for its value."""

    def __init__(self, text: str, named: Mapping[str, float] | None = None) -> None:
        if len(text) > LONGEST_LINE:
            raise InputError(f"The line is longer than the limit of {LONGEST_LINE} characters. Split it.")
        self._left = _TOKEN.findall(text.lower().replace("(", "[").replace(")", "]"))
        self._named = named or {}
        self.used_name = False

    def __bool__(self) -> bool:
        return bool(self._left)

    def peek(self, ahead: int = 0) -> str:
        """Return a word without taking it, or nothing past the end."""
        return self._left[ahead] if ahead < len(self._left) else ""

    def accept(self, *phrases: str) -> str:
        """Take and return the first of these that comes next, if any does."""
        for phrase in phrases:
            if self._left[: len(words := phrase.split())] == words:
                del self._left[: len(words)]
                return phrase
        return ""

    def accept_one(self, known: Collection[str]) -> str:
        """Do as `accept`, longest first. `left hand` is another way to write `l_hand`."""
        if self.peek() in ("left", "right") and (joined := f"{self.peek()[0]}_{self.peek(1)}") in known:
            del self._left[:2]
            return joined
        return self.accept(*sorted(known, key=len, reverse=True))

    def choose(self, kind: str, known: Collection[str], keywords: bool = False) -> str:
        """Take one of the known words, or fail with a list of them, in capitals if they are `keywords`."""
        if found := self.accept_one(known):
            return found
        valid = ", ".join(sorted(word.upper() if keywords else word for word in known)) or "none so far"
        problem = f"There is no {kind} named {self.peek()!r}" if self else f"The line ends where a {kind} is due"
        raise InputError(f"{problem}. Choose from: {valid}.")

    def expect(self, *keywords: str) -> str:
        """Take one of some keywords."""
        if found := self.accept(*keywords):
            return found
        raise self._due(" or ".join(word.upper() for word in keywords))

    def name(self, kind: str, taken: Collection[str] = ()) -> str:
        """Take a new name."""
        if not re.fullmatch(r"[^\W\d]\w{0,39}", self.peek()):
            raise self._due(f"a name for the {kind}, of up to 40 letters, digits and underscores,")
        if self.peek() in taken:
            raise InputError(f"The name {self.peek()!r} is taken. Give the {kind} another.")
        return self._left.pop(0)

    def has_number(self) -> bool:
        """Tell whether a number comes next."""
        return self.peek() in self._named or bool(re.fullmatch(_NUMBER, self.peek()))

    def number(self) -> float:
        """Take a bare number."""
        if not self.has_number():
            raise self._due("a number, with a point for decimals,")
        word = self._left.pop(0)
        self.used_name |= word in self._named
        if abs(value := self._named[word] if word in self._named else float(word)) > _LARGEST:
            raise InputError(f"{word} is past the limit of {_LARGEST:g}. Check the number.")
        return value

    def unit(self, units: Mapping[str, float]) -> float:
        """Take a unit if one comes next, and return its size."""
        if self.peek() in UNITS:
            return units[self.choose("unit for this", units)]
        if self.peek() == "," and self.peek(1).isdigit():
            raise InputError("Decimals are written with a point, as in 0.5. Replace the comma.")
        return next(iter(units.values()))

    def amount(self, units: Mapping[str, float]) -> float:
        """Take a number and its unit, and return it in SI."""
        return self.number() * self.unit(units)

    def vector(self, units: Mapping[str, float]) -> Array:
        """Take `[forward, left, up]` and its unit. A `*` leaves that coordinate free, and becomes NaN."""
        values = []
        for mark in "[,,":
            if not self.accept(mark):
                raise self._due("a vector such as [1.2, 0, 0.5] (forward, left, up)")
            values.append(math.nan if self.accept("*") else self.number())
        self.expect("]")
        if np.isnan(values).all():
            raise InputError("A vector of three stars asks for nothing. Give a number.")
        return np.array(values) * self.unit(units)

    def end(self) -> None:
        """Fail if anything but a full stop is left."""
        self.accept(".", ";")
        if self:
            raise InputError(f"The line should end before {' '.join(self._left)!r}. Put each instruction on its own.")

    def _due(self, what: str) -> InputError:
        found = f"not {self.peek()!r}" if self else "where the line ends"
        return InputError(f"{what[0].upper()}{what[1:]} is due here, {found}.")
