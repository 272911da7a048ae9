"""The pattern generator: two opposite pulses of acceleration, smoothed as a muscle would smooth them."""

from typing import Any, NamedTuple

import numpy as np

from ukemi_core.types import Array

FAST, SLOW = 65.0, 60.0
"""The filter's poles [1/s]."""
TAIL = 0.076
"""After the second pulse, the filter's output falls to a twentieth in this time, and the move is over [s]."""
BRIEF = 0.29735
"""In a shorter move the pulses differ in height, and in a longer one in width [s]."""


class Pattern(NamedTuple):
    """Some joints' moves. The arrays have one shape, after the first axis of `edges` and `jumps`."""

    origin: Array
    """[rad]"""
    speed: Array
    """At the beginning [rad/s]."""
    edges: Array
    """When each pulse begins and ends [s], shape (4, ...)."""
    jumps: Array
    """By how much the acceleration changes there [rad/s²], shape (4, ...)."""

    @property
    def duration(self) -> Array:
        """[s]"""
        return self.edges[3] + TAIL


def decode(controls: Array, brief: bool, pause: float, origin: Array, speed: Array) -> Pattern:
    """Return the patterns for some controls.

    Args:
        controls: Shape (..., 3). The *reach* is how far two equal pulses of this size would move a joint from rest
            [rad]. The *share* is the first pulse's part of both. The *span* lasts from the first edge to the last [s].
        brief: Whether the share is one of the heights, rather than of the widths.
        pause: The part of the span that lies between the pulses.
        origin: [rad], shape (...).
        speed: [rad/s], shape (...).
    """
    reach, share, span = np.moveaxis(controls, -1, 0)
    width = span * (1 - pause) / 2
    height, parts = reach / (width * (span - width)), (2 * share, 2 - 2 * share)
    (first, second), (early, late) = (parts, (1.0, 1.0)) if brief else ((1.0, 1.0), parts)
    edges = np.array([0 * span, early * width, span - late * width, span])
    return Pattern(origin, speed, edges, np.array([first * height, -first * height, -second * height, second * height]))


def holding(origin: Array) -> Pattern:
    """Return patterns that stay at some angles [rad]."""
    return Pattern(origin, np.zeros(origin.shape), np.zeros((4, *origin.shape)), np.zeros((4, *origin.shape)))


def either(chosen: Array, one: Pattern, other: Pattern) -> Pattern:
    """Return the first pattern where `chosen`, and else the second."""
    return Pattern(*(np.where(chosen, *pair) for pair in zip(one, other, strict=True)))


def course(origin: Any, speed: Any, edges: Array, jumps: Array, time: Any) -> tuple[Any, Any, Any]:
    """Return angle, speed and acceleration at a time [s], given a `Pattern`'s fields. After the move, the angle stays.

    This is the closed form of the filter and two integrals. It takes arrays, and Numba compiles it for one joint.
    """
    end = edges[3] + TAIL
    moving, time = time < end, np.minimum(time, end)
    angle, acceleration, lag = origin + speed * time, 0.0 * origin, 1 / FAST + 1 / SLOW
    for edge in range(4):
        since = np.maximum(time - edges[edge], 0.0)
        slow, fast = FAST / (FAST - SLOW) * np.exp(-SLOW * since), SLOW / (FAST - SLOW) * np.exp(-FAST * since)
        way = since * (since / 2 - lag) + lag**2 - 1 / (FAST * SLOW) - slow / SLOW**2 + fast / FAST**2
        angle = angle + jumps[edge] * way
        speed = speed + jumps[edge] * (since - lag + slow / SLOW - fast / FAST)
        acceleration = acceleration + jumps[edge] * (1 - slow + fast)
    return angle, speed * moving, acceleration * moving
