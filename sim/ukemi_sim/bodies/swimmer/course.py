"""Where a swimmer must go, and what lies in its way."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array

OBSTACLE_RADIUS = 1.0
"""The standard deviation of an obstacle's Gaussian [m]."""
SPACING = 5.0
"""From the start to the first obstacle, from each to the next, and from the last to the target's circle [m]."""

_ORBIT, _SWAY = 2.0, 0.8  # The radii of the target's circle, and of each obstacle's [m].


class Sight(NamedTuple):
    """What a swimmer is told at one moment: the target in the first row, and then the obstacles."""

    places: Array
    """In the world [m], shape (1 + obstacles, dimensions)."""
    velocities: Array
    """[m/s], of that shape."""


@dataclass(frozen=True)
class Course:
    """The target and the obstacles each go round a circle. The centres lie on one line from the start."""

    centres: Array
    """[m], shape (1 + obstacles, dimensions)."""
    spokes: Array
    """Two radii of each circle, at right angles [m], shape (2, 1 + obstacles, dimensions)."""
    rates: Array
    """[rad/s], shape (1 + obstacles, 1)."""

    @classmethod
    def drawn(cls, seed: int, dimensions: int, obstacles: int, target_speed: float, obstacle_speed: float) -> "Course":
        """Return a course in any direction, with the circles in any phase and sense. Speeds are in m/s."""
        random = np.random.default_rng(seed)
        way = random.normal(size=dimensions)
        along = np.array([SPACING * (obstacles + 1) + _ORBIT, *(SPACING * np.arange(1, obstacles + 1))])
        centres = along[:, None] * way / np.linalg.norm(way)
        axes, signs = np.linalg.qr(random.normal(size=(obstacles + 1, dimensions, 2)))
        axes = axes * np.sign(np.diagonal(signs, axis1=1, axis2=2))[:, None]
        radii, speeds = np.array([(_ORBIT, target_speed), *[(_SWAY, obstacle_speed)] * obstacles]).T[:, :, None]
        return cls(centres, axes.transpose(2, 0, 1) * radii, speeds / radii)

    @property
    def duration(self) -> float:
        """How long a swimmer is given [s]."""
        return 15.0 + 8.0 * (len(self.centres) - 1)

    def at(self, time: float) -> Sight:
        """Return how things are at a time [s]."""
        cos = np.cos(self.rates * time)
        sin = np.sin(self.rates * time)
        (first, second) = self.spokes
        return Sight(self.centres + cos * first + sin * second, self.rates * (cos * second - sin * first))


def scenery(dimensions: int, obstacles: int) -> str:
    """Return the target and the obstacles as MJCF bodies, whose `qpos` is `Sight.places`. They only serve playbacks."""
    slides = "".join(f'<joint type="slide" axis="{axis}"/>' for axis in ("1 0 0", "0 1 0", "0 0 1")[:dimensions])
    shapes = [("target", 0.35, "0.2 0.7 0.3")] + [("obstacle", OBSTACLE_RADIUS, "0.9 0.4 0.5")] * obstacles
    return "".join(
        f'<body>{slides}<geom name="{name}_{number}" size="{size}" rgba="{colour} 1" group="2"/></body>\n'
        for number, (name, size, colour) in enumerate(shapes)
    )
