"""What instructions speak of, as weights on a survey, and how near is near enough."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.coaching import survey
from ukemi_sim.coaching.figure import LIMBS, Figure

POINTS = LIMBS | {"com": ("com",), "c": ("com",), "cop": ("cop",), "s": ("cop",)}
"""What has a place: limbs, and the centres of mass and of pressure."""
_DIRECTIONS = (("forward", "backward"), ("left", "right"), ("up", "down"))
DIRECTIONS = {
    word + ending: (axis, sign)
    for axis, pair in enumerate(_DIRECTIONS)
    for word, sign in zip(pair, (1, -1), strict=True)
    for ending in (("",) if axis == 0 else ("", "ward"))
}
TURNS = {"forward": (1, 1), "backward": (1, -1), "left": (2, 1), "right": (2, -1)}
TURNS |= {"clockwise": (0, 1), "anticlockwise": (0, -1)}
RELATIONS = {"in front of": (0, 1), "behind": (0, -1), "left of": (1, 1), "right of": (1, -1)}
RELATIONS |= {"above": (2, 1), "below": (2, -1)}
"""Each word's axis and sign."""

_DEGREES = ("°", math.pi / 180)
_NEAR, _SIMILAR, _STILL, _ALIGNED = 0.04, 0.2, 0.04, math.radians(6)  # At a height of 1.75 m [m, m/s, m/s, rad].
_SPIN, _SWAY = 3.0, 0.12  # At 70 kg too [kg m²/s, m].


class CoachedQuantity(NamedTuple):
    """Has the meaning of the same fields of a `Goal`."""

    what: str
    weights: Array
    tolerance: Array | float
    unit: tuple[str, float]


class Quantities:
    """Those of one figure. Tolerances scale with its size."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._size = figure.height / 1.75
        self._columns = np.eye(survey.JOINTS + 2 * len(figure.joints))

    def position(self, point: str, axes: Sequence[int], other: str | None = None) -> CoachedQuantity:
        """Of a word of `POINTS`, from another or from the origin."""
        weights = self._mean(POINTS[point], 0, axes) - (self._mean(POINTS[other], 0, axes) if other else 0)
        what = f"{_spoken(point)}{f' from {_spoken(other)}' if other else ''}{_along(axes)}"
        return CoachedQuantity(what, weights, _NEAR * self._size, (" m", 1.0))

    def angle(self, limb: str, axis: int) -> CoachedQuantity:
        """Of a limb in the world, with whole turns."""
        what = f"{_spoken(limb)} turned {('clockwise', 'forward', 'left')[axis]}"
        return CoachedQuantity(what, self._mean(LIMBS[limb], survey.ANGLES, [axis]), _ALIGNED, _DEGREES)

    def velocity(self, axes: Sequence[int]) -> CoachedQuantity:
        """Of the centre of mass."""
        weights = self._columns[survey.VELOCITY + np.array(axes)]
        return CoachedQuantity(f"speed{_along(axes)}", weights, _SIMILAR * math.sqrt(self._size), (" m/s", 1.0))

    def spin(self, axes: Sequence[int]) -> CoachedQuantity:
        """The angular momentum."""
        ways = ", ".join(("clockwise", "forward", "left")[axis] for axis in axes)
        tolerance = _SPIN * self._figure.mass / 70 * self._size**1.5
        return CoachedQuantity(f"spin ({ways})", self._columns[survey.SPIN + np.array(axes)], tolerance, (" Nms", 1.0))

    def unrest(self) -> CoachedQuantity:
        """The velocity, and the sway on the way there."""
        weights = self._columns[[*range(survey.VELOCITY, survey.VELOCITY + 3), survey.SWAY]]
        tolerance = np.array([*[_STILL * math.sqrt(self._size)] * 3, _SWAY * self._size])
        return CoachedQuantity(UNREST, weights, tolerance, (" m/s", 1.0))

    def flexion(self, word: str, joints: Sequence[int]) -> CoachedQuantity:
        """The mean of some joints."""
        weights = self._figure.flexion[joints] @ self._columns[survey.JOINTS + np.array(joints)] / len(joints)
        return CoachedQuantity(f"{_spoken(word)} flexed", weights[None], _ALIGNED, _DEGREES)

    def stiffness(self, word: str, joints: Sequence[int]) -> CoachedQuantity:
        """The mean logarithm of some joints' gains over the usual ones."""
        weights = self._columns[survey.JOINTS + len(self._figure.joints) + np.array(joints)].mean(axis=0)
        return CoachedQuantity(f"{_spoken(word)} {STIFFNESS}", weights[None], 0.1, (" %", 0.01))

    def _mean(self, points: Sequence[str], first: int, axes: Sequence[int]) -> Array:
        starts = np.array([first + 3 * survey.POINTS.index(point) for point in points])
        return self._columns[starts[:, None] + axes].mean(axis=0)


UNREST = "speed at the end"
STIFFNESS = "stiffness"


def _spoken(word: str) -> str:
    if word in ("com", "c", "cop", "s"):
        return "centre of mass" if POINTS[word] == ("com",) else "centre of pressure"
    return {"l_": "left ", "r_": "right "}.get(word[:2], word[:2]) + word[2:].replace("_", " ")


def _along(axes: Sequence[int]) -> str:
    return f" ({', '.join(_DIRECTIONS[axis][0] for axis in axes)})"
