"""The settings of a policy that drives: its courses, by how much its feet slip, and how its servos warm."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_core.files import Document
from ukemi_core.types import Array

SLIP_TERMS = 12
SHORTEST_STRETCH = 2.0
"""A velocity must be held so long to become steady [s]."""

_USUAL_TWIST = np.array([0.1, 0.04, 0.5])  # Scales the terms of the slip [m/s, m/s, rad/s].

Slip = Annotated[tuple[Annotated[float, Field(ge=-1, le=1)], ...], Field(min_length=SLIP_TERMS, max_length=SLIP_TERMS)]
Course = Annotated[tuple[tuple[float, float, float], ...], Field(min_length=1, max_length=200)]


class Driving(Document):
    """The settings of the controller `omni`. docs/formats.md explains the keys."""

    courses: tuple[Course, ...] = Field(default=(), max_length=1000)
    """Each is a row of velocities: forwards, to the left and turning, as shares of the policy's fastest that way.

    A robot follows the first course. The members of a batch take them in turn.
    """
    stretch_time: float = Field(default=3.0, ge=SHORTEST_STRETCH, le=600)
    """How long each velocity of a course is held [s]."""
    slip: tuple[Slip, Slip] | None = None
    """By how much the legs overrate the speed forwards and to the left: a weight for each of `slip_terms` [m/s]."""
    warming: tuple[Annotated[float, Field(ge=0)], ...] | None = None
    """By how much each servo would warm in a long drive, if it were stalled all the time [K]."""

    @model_validator(mode="after")
    def _check_courses(self) -> Self:
        if len({len(course) for course in self.courses}) > 1:
            raise ValueError("all courses must have the same number of velocities")
        if self.courses and np.abs(self.courses).max() > 1:
            raise ValueError("a course's velocities are shares of the fastest, from -1 to 1")
        return self

    @property
    def duration(self) -> float:
        """Of a course, without the stop at its end [s]."""
        return self.stretch_time * len(self.courses[0])

    def twists(self, lowest: Array, highest: Array) -> Array:
        """Return the velocities of a batch's courses [m/s, m/s, rad/s], shape (batch, stretches, 3).

        Args:
            lowest: Each member's fastest velocities backwards, to the right and clockwise, shape (batch, 3).
            highest: Those in the other directions.
        """
        shares = np.array(self.courses)[np.arange(len(lowest)) % len(self.courses)]
        return shares * np.where(shares > 0, highest[:, None], -lowest[:, None])


def slip_terms(twist: Array) -> Array:
    """Return the terms of which the slip is a weighted sum, shape (..., `SLIP_TERMS`), given velocities (..., 3)."""
    scaled = twist / _USUAL_TWIST
    sizes = np.abs(scaled)
    forward = scaled[..., :1]
    products = scaled * scaled[..., [1, 2, 0]]
    return np.concatenate([np.ones(forward.shape), scaled, sizes, products, forward * sizes[..., ::2]], axis=-1)


def random_courses(count: int, stretches: int, random: np.random.Generator) -> list[list[list[float]]]:
    """Return courses as a driver might steer them: each part of a velocity is often zero, and often at its limit."""
    shares = random.uniform(-1.4, 1.4, (count, stretches, 3)).clip(-1, 1)
    shares[..., 0] = np.abs(shares[..., 0]) * random.choice([1, 1, -1], (count, stretches))
    shares[random.random(shares.shape) < [0.2, 0.4, 0.35]] = 0.0
    return shares.round(2).tolist()
