"""The three synergies, and the dives that are made of them: tables 4.3, 4.4 and 4.6 of the thesis."""

from math import pi
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array

LEAN = 0.175
"""Of the trunk at take-off, over upright legs [rad]."""
TAKE_OFF = (0.75, 0.0, 3.0)
"""The velocity of the centre of mass [m/s]."""
TOP_SPEED = 3.4872
"""At which a joint may begin a move [rad/s]."""

THROW = np.array([0, 0, -pi / 2, pi / 2, -pi / 8, -7 * pi / 8, pi / 2, -pi / 2, -pi / 2, -pi / 2])
"""One arm over the head and one across the hips. Poses are in the order of `JOINTS` [rad]."""
PIKE = np.array([-0.8 * pi, -0.8 * pi, -pi / 2, pi / 2, -pi / 2, -pi / 2, 0, 0, 0, 0])
LAYOUT = np.array([0, 0, 0, 0, 0.1 - pi, 0.1 - pi, 0, 0, 0, 0])


class Synergy(NamedTuple):
    """All joints go to a pose, and arrive together and at rest."""

    pose: Array
    duration: float
    """[s]"""
    watched: tuple[tuple[float, float, float, float], ...] = ()
    """For each Olympic diver: somersault, twist [rad] and time when the synergy before ended, and this one's start."""


class Dive(NamedTuple):
    """A take-off, the synergies that follow, and what should come of them."""

    somersault: float
    """[rad]"""
    twist: float
    """[rad]"""
    momentum: float
    """About the somersault's axis [kg m²/s]."""
    twist_momentum: float
    """About the vertical [kg m²/s]."""
    angles: Array
    """At take-off [rad]."""
    speeds: Array
    """[rad/s]"""
    synergies: tuple[Synergy, ...]
    """The first begins at take-off. The coordinator chooses how long to wait before each of the others."""


_REACHING = LAYOUT - LEAN * (np.arange(10) < 2)
_OUT_OF_PIKE = (
    *((2.967, 0, 0.333, 1.067), (3.142, 0, 0.433, 1.1), (2.793, 0, 0.4, 1.167), (3.316, 0, 0.4, 0.967)),
    *((3.142, 0, 0.333, 0.967), (3.142, 0, 0.4, 1.267), (2.356, 0, 0.333, 1.367), (3.142, 0, 0.4, 1.233)),
    *((3.142, 0, 0.333, 1.2), (3.49, 0, 0.467, 1.2), (2.793, 0, 0.367, 1.267), (2.618, 0, 0.333, 1.133)),
)
_OUT_OF_THROW = (
    *((1.571, 1.571, 0.367, 0.6), (1.047, 1.571, 0.233, 0.567), (1.92, 1.92, 0.467, 0.767)),
    *((1.745, 3.142, 0.467, 0.667), (1.92, 1.92, 0.467, 0.733), (1.222, 1.396, 0.333, 0.7)),
    *((2.094, 1.396, 0.433, 0.7), (3.142, 1.571, 0.533, 0.767)),
)
_OUT_OF_TWISTED_PIKE = (
    *((6.109, 2 * pi, 0.9, 1.067), (5.76, 2 * pi, 0.867, 1.033), (6.283, 2 * pi, 1.033, 1.2)),
    *((5.236, 2 * pi, 0.933, 1.267), (5.585, 2 * pi, 1.067, 1.267), (5.061, 2 * pi, 0.967, 1.433)),
    *((5.934, 2 * pi, 1.0, 1.2), (5.934, 2 * pi, 1.0, 1.2)),
)

DIVES = {
    "jackknife": Dive(
        *(pi, 0.0, 16.0, 0.0, _REACHING, np.zeros(10)),
        (Synergy(PIKE, 0.38), Synergy(LAYOUT, 0.32, ((1.745, 0, 0.4, 1.1),))),
    ),
    "pike": Dive(
        *(3 * pi, 0.0, 47.0, 0.0, _REACHING, np.zeros(10)),
        (Synergy(PIKE, 0.38), Synergy(LAYOUT, 0.32, _OUT_OF_PIKE)),
    ),
    "twist": Dive(
        *(3 * pi, 2 * pi, 65.0, 5.0),
        np.array([-LEAN, -LEAN, -pi / 2, pi / 2, -pi / 2, -pi / 2, pi / 2, -pi / 2, 0, 0]),
        TOP_SPEED * np.array([-1, -1, 0, 0, 1, -1, 0, 0, 0, 0]),
        (Synergy(THROW, 0.26), Synergy(PIKE, 0.3, _OUT_OF_THROW), Synergy(LAYOUT, 0.32, _OUT_OF_TWISTED_PIKE)),
    ),
}
"""By task."""
