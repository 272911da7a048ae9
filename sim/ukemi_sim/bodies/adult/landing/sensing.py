"""What the controller reads of a `Character`. Level vectors are complex numbers, as in `pendulum`."""

import math
from typing import Any

from ukemi_core.vectors import Vector
from ukemi_sim.physics.native import compiled

PELVIS = 1
NEAR = 0.006
"""Hands or feet this near the floor have arrived [m]."""


@compiled
def ball_of(body: Any, ball: int) -> tuple[int, Vector, float]:
    """Return a ball's link, its centre from the centre of mass, and its gap to the floor [m]."""
    link = body.ball_body[ball]
    place = body.ball_place
    axes = body.xmat
    x = body.xpos[link, 0] + axes[link, 0] * place[ball, 0] + axes[link, 2] * place[ball, 2]
    y = body.xpos[link, 1] + axes[link, 3] * place[ball, 0] + axes[link, 5] * place[ball, 2]
    z = body.xpos[link, 2] + axes[link, 6] * place[ball, 0] + axes[link, 8] * place[ball, 2]
    return link, (x - body.com[0], y - body.com[1], z - body.com[2]), z - place[ball, 3]


@compiled
def support_of(body: Any, limb: int) -> tuple[complex, float]:
    """Return the middle of hands or feet from the centre of mass, and their least gap [m]."""
    middle = 0j
    least = math.inf
    for ball in body.supports[limb]:
        _, at, gap = ball_of(body, ball)
        middle = middle + complex(at[0], at[1]) / body.supports.shape[1]
        least = min(least, gap)
    return middle, least


@compiled
def facing(body: Any) -> complex:
    """Return the way that a forward roll would go. The pelvis's left axis tells that even upside down."""
    forward = complex(body.xmat[PELVIS, 4], -body.xmat[PELVIS, 1])
    return forward / abs(forward) if abs(forward) > 1e-9 else 1 + 0j


@compiled
def pitch_of(body: Any, link: int, forward: complex) -> float:
    """Return how far a link leans forward [rad]."""
    return math.atan2(body.xmat[link, 2] * forward.real + body.xmat[link, 5] * forward.imag, body.xmat[link, 8])


@compiled
def drift(body: Any) -> tuple[complex, complex]:
    """Return the level velocity and the spin."""
    return complex(body.velocity[0], body.velocity[1]), complex(body.momentum[1], -body.momentum[0]) / body.mass
