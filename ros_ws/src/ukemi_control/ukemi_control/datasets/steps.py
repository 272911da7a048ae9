"""Telling a data set's unit, which its files do not state, by the steps in its measured values.

An encoder counts whole ticks, so a joint's values lie on a grid. Its step is 360/4095 in today's degrees, and 360/4096
in those before June 2025. In normalised units it is the whole scale over the joint's span, which is the length of its
calibrated range in ticks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ukemi_core.lerobot import TICKS_PER_TURN, is_gripper
from ukemi_core.types import Array

NORMALISED = "normalised"
DEGREES = "deg"
EARLY_DEGREES = "early deg"
TICKS_PER_DEGREE = {DEGREES: (TICKS_PER_TURN - 1) / 360, EARLY_DEGREES: TICKS_PER_TURN / 360}

_SPANS = np.arange(200, TICKS_PER_TURN)
_TOLERANCE = 1e-3  # Of a value from its grid [ticks]. Rounding to 32 bits makes a fifth of this.
_FEWEST_VALUES = 3  # So many different values lie on no grid by chance.
_MANY_VALUES = 16  # So many different values do not all skip every other tick by chance.
_DECIMAL_SPAN = 2000  # Its step is 0.1.


def share_of_range(joint: str, normalised: Array) -> Array:
    """Return a joint's normalised values as 0 at the start of its range, and 1 at its end."""
    return normalised / 100 if is_gripper(joint) else (normalised + 100) / 200


@dataclass(frozen=True)
class Steps:
    """What the measured values of one or more episodes leave possible."""

    degrees: frozenset[str]
    """The kinds of degrees on whose grid all joints but the grippers lie."""
    spans: dict[str, Array]
    """By joint, the spans [ticks] on whose grid it lies as a normalised value, in rising order."""
    variety: dict[str, int]
    """By joint, the most different values that it took in an episode."""

    @classmethod
    def of(cls, joints: Sequence[str], state: Array) -> Self:
        """Examine an episode's measured values, shape (frames, joints)."""
        degrees = set(TICKS_PER_DEGREE)
        spans = {}
        variety = {}
        for joint, column in zip(joints, state.T, strict=True):
            values = np.unique(column[np.isfinite(column)])
            spans[joint] = _fitting_spans(joint, values)
            variety[joint] = len(values)
            if not is_gripper(joint):
                # The middle of a range may lie between two ticks.
                degrees = {unit for unit in degrees if _is_whole(2 * TICKS_PER_DEGREE[unit] * values).all()}
        return cls(frozenset(degrees), spans, variety)

    def joined(self, other: Self) -> Self:
        """Return what is possible if both were recorded with one calibration."""
        spans = {joint: np.intersect1d(own, other.spans[joint]) for joint, own in self.spans.items()}
        variety = {joint: max(own, other.variety[joint]) for joint, own in self.variety.items()}
        return type(self)(self.degrees & other.degrees, spans, variety)

    @property
    def unit(self) -> str | None:
        """The unit that the steps show, or None. Where both degrees and normalised units fit, they agree."""
        for unit in TICKS_PER_DEGREE:
            if unit in self.degrees:
                return unit
        return NORMALISED if all(len(spans) for spans in self._arm_spans) else None

    @property
    def is_rounded(self) -> bool:
        """Whether the steps may come from rounding to one decimal or none, and not from the encoders."""
        return self.unit == NORMALISED and all(_DECIMAL_SPAN in spans for spans in self._arm_spans)

    def span(self, joint: str) -> int | None:
        """Return a joint's span [ticks], if its values prove it."""
        spans = self.spans[joint]
        if not len(spans) or self.is_rounded:
            return None
        is_alone = len(spans) == 1 and self.variety[joint] >= _FEWEST_VALUES
        has_only_multiples = not (spans % spans[0]).any() and self.variety[joint] >= _MANY_VALUES
        return int(spans[0]) if is_alone or has_only_multiples else None

    def contradicted(self, spans: Mapping[str, int]) -> list[str]:
        """Return the joints that were not recorded with these spans [ticks]."""
        normalised = [joint for joint in self.spans if self.unit == NORMALISED or is_gripper(joint)]
        on_a_grid = [joint for joint in normalised if len(self.spans[joint]) and self.unit and not self.is_rounded]
        return [joint for joint in on_a_grid if spans[joint] not in self.spans[joint]]

    @property
    def _arm_spans(self) -> list[Array]:
        return [spans for joint, spans in self.spans.items() if not is_gripper(joint)]


def pooled(episodes: Mapping[int, Steps]) -> dict[int, Steps]:
    """Let each run of episodes that one calibration explains share what it shows.

    A joint that stands still in one episode so gets its span from the others. A data set that was merged from several
    arms, or continued after calibrating anew, falls into several runs.
    """
    runs: list[tuple[Steps, list[int]]] = []
    for number, steps in episodes.items():
        if runs and _agree(runs[-1][0], steps):
            so_far, numbers = runs.pop()
            numbers.append(number)
            runs.append((so_far.joined(steps), numbers))
        else:
            runs.append((steps, [number]))
    return {number: steps for steps, numbers in runs for number in numbers}


def _agree(first: Steps, second: Steps) -> bool:
    both = first.joined(second)
    grippers = [joint for joint, spans in first.spans.items() if is_gripper(joint) and len(spans)]
    return both.unit is not None and both.unit == first.unit and all(len(both.spans[joint]) for joint in grippers)


def _fitting_spans(joint: str, values: Array) -> Array:
    """Return the spans on whose grid some different values of a joint lie."""
    shares = share_of_range(joint, values)
    largest = 1.0 if is_gripper(joint) else 0.5 + 1e-6  # Early grippers could pass the ends of their range.
    if np.abs(shares - 0.5).max() > largest:
        return _SPANS[:0]
    spans = _SPANS
    for batch in np.array_split(shares, [1, 4]):  # The first few leave hardly any span to try on the rest.
        spans = spans[_is_whole(np.outer(spans, batch)).all(axis=1)]
    return spans


def _is_whole(ticks: Array) -> Array:
    return np.abs(ticks - np.round(ticks)) < _TOLERANCE
