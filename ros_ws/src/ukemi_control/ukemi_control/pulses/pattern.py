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
    """The angle at the start [rad]."""
    speed: Array
    """The speed at the start [rad/s]."""
    edges: Array
    """When each pulse begins and ends [s], shape (4, ...)."""
    jumps: Array
    """By how much the acceleration changes there [rad/s²], shape (4, ...)."""

    @property
    def duration(self) -> Array:
        """How long each move lasts, including the filter's tail [s]."""
        return self.edges[3] + TAIL


def decode(controls: Array, brief: bool, pause: float, origin: Array, speed: Array) -> Pattern:
    """Turn controls into pairs of opposite pulses of acceleration.

    Args:
        controls: Reach, share and span, shape (..., 3). The *reach* is how far two equal pulses of this size would move
            a joint from rest [rad]. The *share* is the first pulse's part of both, from 0 to 1. The *span* lasts from
            the first edge to the last [s].
        brief: Whether the share divides the pulses' heights. Otherwise it divides their widths.
        pause: The share of the span that lies between the pulses.
        origin: The angle at the start [rad], shape (...).
        speed: The speed at the start [rad/s], shape (...).

    Returns:
        The patterns, whose fields `course` takes.
    """
    reach, share, span = np.moveaxis(controls, -1, 0)
    width = span * (1 - pause) / 2
    height = reach / (width * (span - width))
    factors = (2 * share, 2 - 2 * share)
    height_factors = factors if brief else (1.0, 1.0)
    width_factors = (1.0, 1.0) if brief else factors
    first_height, second_height = (factor * height for factor in height_factors)
    first_width, second_width = (factor * width for factor in width_factors)
    edges = np.array([0 * span, first_width, span - second_width, span])
    jumps = np.array([first_height, -first_height, -second_height, second_height])
    return Pattern(origin, speed, edges, jumps)


def holding(origin: Array) -> Pattern:
    """Return patterns that stay at some angles [rad]."""
    return Pattern(origin, np.zeros(origin.shape), np.zeros((4, *origin.shape)), np.zeros((4, *origin.shape)))


def either(chosen: Array, one: Pattern, other: Pattern) -> Pattern:
    """Choose between two patterns, joint by joint.

    Args:
        chosen: Where to take the first, shape (...).
        one: The first patterns.
        other: The patterns to take elsewhere.

    Returns:
        The merged patterns.
    """
    return Pattern(*(np.where(chosen, *pair) for pair in zip(one, other, strict=True)))


def course(origin: Any, speed: Any, edges: Array, jumps: Array, time: Any) -> tuple[Any, Any, Any]:
    """Evaluate the motion that a pattern of pulses makes, by the closed form of the filter and two integrals.

    It takes the fields of a `Pattern` one by one, so that Numba can also compile it for a single joint.

    Args:
        origin: The angle at the start [rad], a number or shape (...).
        speed: The speed at the start [rad/s], of the same shape.
        edges: When each pulse begins and ends [s], shape (4, ...).
        jumps: By how much the acceleration changes at each edge [rad/s²], shape (4, ...).
        time: The time since the start [s], a number or an array that broadcasts with the others.

    Returns:
        The angle [rad], speed [rad/s] and acceleration [rad/s²]. After the move the angle stays, and the others are
        zero.
    """
    end = edges[3] + TAIL
    moving = time < end
    time = np.minimum(time, end)
    angle = origin + speed * time
    acceleration = 0.0 * origin
    lag = 1 / FAST + 1 / SLOW
    for edge in range(4):
        since = np.maximum(time - edges[edge], 0.0)
        slow = FAST / (FAST - SLOW) * np.exp(-SLOW * since)
        fast = SLOW / (FAST - SLOW) * np.exp(-FAST * since)
        unit_angle = since * (since / 2 - lag) + lag**2 - 1 / (FAST * SLOW) - slow / SLOW**2 + fast / FAST**2
        angle = angle + jumps[edge] * unit_angle
        speed = speed + jumps[edge] * (since - lag + slow / SLOW - fast / FAST)
        acceleration = acceleration + jumps[edge] * (1 - slow + fast)
    return angle, speed * moving, acceleration * moving
