"""The simple learner of section 3.3: bell-shaped speeds into the pike and out of it, tuned by a noisy descent."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import ndtr

from ukemi_control.controllers import Parameter
from ukemi_core.types import Array
from ukemi_sim.bodies.diver.linkage import STRAIGHT, TIME

PARAMETERS = {
    "depth": Parameter(1.05, 0.0, 2.1),  # of the pike, A [rad]
    "variance": Parameter(0.2, 0.004, 0.4),  # of the bells [s²]
    "closing": Parameter(0.2, 0.0, 0.4),  # the middle of the first [s]
    "holding": Parameter(0.75, 0.0, 1.5),  # from there to the middle of the second [s]
}
"""Equation 3.27, with the thesis's ranges. The defaults are their middles."""
CUTOFF = 0.00947
"""The error at which learning ends."""

_STYLE = 0.0076  # The price of a late opening [1/s²].
_RANDOM = 20
_MEMORY = 5
_GAIN, _LARGEST = 0.7, 0.2  # A step is the first times the error, and at most the second, as shares of the ranges.
_STUCK, _LEAP = 100, 10.0  # After so many dives without gain, one step is so much noisier, and is taken regardless.


def bells(values: Mapping[str, float]) -> tuple[Array, Array]:
    """Return the joints' angles and speeds at `TIME`, by equation 3.26."""
    width = np.sqrt(values["variance"])
    scaled = (TIME[:, None] - values["closing"] - [0.0, values["holding"]]) / width
    way = ndtr(scaled) @ [1, -1]
    speed = np.exp(-(scaled**2) / 2) @ [1, -1] / (width * np.sqrt(2 * np.pi))
    depths = values["depth"] * np.array([1.0, -1.0])
    return STRAIGHT + np.outer(way - way[0], depths), np.outer(speed, depths)


def lateness(values: Mapping[str, float]) -> float:
    """Return the last term of equation 3.28."""
    return _STYLE * (values["closing"] + values["holding"] + values["variance"] ** 0.5) ** 2


def descend(error_of: Callable[[Array], float], most: int, random: np.random.Generator) -> tuple[Array, int]:
    """Follow equations 3.29 to 3.39 in the unit cube, for at most so many dives. Return the best, and their number."""
    firsts = random.random((_RANDOM, len(PARAMETERS)))
    best = error, here = min(((error_of(one), one) for one in firsts), key=lambda pair: pair[0])
    slope = np.zeros(len(here))
    idle = 0
    count = _RANDOM
    while count < most and best[0] > CUTOFF:
        noise = random.uniform(-1, 1, len(here)) * (_LEAP if idle >= _STUCK else 1.0)
        step = min(_GAIN * error, _LARGEST) * (noise - slope / max(float(np.linalg.norm(slope)), 1e-12))
        found = error_of(tried := np.clip(here + step, 0, 1))
        count = count + 1
        if (change := tried - here).any():
            slope = (_MEMORY * slope + (found - error) * change / (change @ change)) / (_MEMORY + 1)
        error, here, idle = (found, tried, 0) if found < error or idle >= _STUCK else (error, here, idle + 1)
        best = min(best, (error, here), key=lambda pair: pair[0])
    return best[1], count
