"""The proxy model: one rigid body whose inertia changes in a line from pose to pose (the paper's equations 2 to 4).

Its frame is that of `Scales.axis` in the landing pose. A pose's inertia is xx, yy, zz, xy, xz and yz in that frame.
"""

import math
from typing import Any, NamedTuple

from ukemi_core.types import Array
from ukemi_core.vectors import Vector
from ukemi_sim.bodies.adult.landing.character import HANDS
from ukemi_sim.physics.native import compiled, cross, dot

CHANGE = 0.15
"""How long a change of pose takes [s]."""
_TURN = 0.25  # In one step, at most [rad].
_GRID = 32
_SECTIONS = 7
_GOLDEN = (math.sqrt(5) - 1) / 2
_SIDEWAYS, _ASKEW = (1.3, 2.0), (0.15, 0.7)  # Feet and hands first: weights of a lean to the side, and of facing away.


class Outlook(NamedTuple):
    """What a plan begins from, and what it aims at."""

    left: Vector  # The proxy's y axis, in the world.
    up: Vector  # Its z axis.
    momentum: Vector  # Angular.
    velocity: Vector  # At the landing.
    time: float  # Until then.
    limb: int
    condition: tuple[float, float, float, float]


@compiled
def _sum(a: Vector, b: Vector, times: float) -> Vector:
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@compiled
def _spin(left: Vector, up: Vector, momentum: Vector, inertias: Array, ends: tuple[int, int], share: float) -> Vector:
    """Return the angular velocity in the world, a share of the way from one pose to another."""
    one = inertias[ends[0]]
    other = inertias[ends[1]]
    ahead = cross(left, up)
    xx = one[0] + share * (other[0] - one[0])
    yy = one[1] + share * (other[1] - one[1])
    zz = one[2] + share * (other[2] - one[2])
    xy = one[3] + share * (other[3] - one[3])
    xz = one[4] + share * (other[4] - one[4])
    yz = one[5] + share * (other[5] - one[5])
    x = (xx, xy, xz)
    y = (xy, yy, yz)
    z = (xz, yz, zz)
    own = (dot(ahead, momentum), dot(left, momentum), dot(up, momentum))
    volume = dot(x, cross(y, z))
    spin = _sum((0.0, 0.0, 0.0), ahead, dot(own, cross(y, z)) / volume)
    return _sum(_sum(spin, left, dot(own, cross(z, x)) / volume), up, dot(own, cross(x, y)) / volume)


@compiled
def _turned(vector: Vector, spin: Vector, time: float) -> Vector:
    """Cayley's rotation, which needs no sine. The series is that of the half angle's tangent."""
    square = dot(spin, spin) * time * time
    half = time / 2 * (1 + square / 12)
    across = cross(spin, vector)
    scale = 2 * half / (1 + dot(spin, spin) * half * half)
    return _sum(_sum(vector, across, scale), cross(spin, across), scale * half)


@compiled
def miss(outlook: Any, inertias: Array, pose: int, hold: float) -> tuple[float, float]:
    """Take a pose, and after `hold` seconds the landing pose. Returns the cost and the error of the angle of attack.

    `inertias` has shape (poses + 1, 6). The landing pose comes first, and the present one last.
    """
    left = outlook.left
    up = outlook.up
    momentum = outlook.momentum
    present = len(inertias) - 1
    spans = CHANGE, hold - CHANGE, CHANGE, outlook.time - hold - CHANGE
    pairs = (present, pose), (pose, pose), (pose, 0), (0, 0)
    if pose == 0:
        spans = min(CHANGE, outlook.time), 0.0, 0.0, outlook.time - CHANGE
    elif hold < CHANGE:  # Only the pose that is held already can be left so soon.
        spans = (hold, 0.0, spans[2], spans[3])
        pairs = ((present, present), pairs[1], (present, 0), pairs[3])
    for part in range(4):
        spin = _spin(left, up, momentum, inertias, pairs[part], 0.5)
        steps = math.ceil(spans[part] * max(math.sqrt(dot(spin, spin)) / _TURN, 25.0))
        for index in range(steps):
            step = spans[part] / steps
            spin = _spin(left, up, momentum, inertias, pairs[part], index / steps)
            halfway = _turned(left, spin, step / 2), _turned(up, spin, step / 2)
            spin = _spin(halfway[0], halfway[1], momentum, inertias, pairs[part], (index + 0.5) / steps)
            left = _turned(left, spin, step)
            up = _turned(up, spin, step)

    (a, b, c, d) = outlook.condition
    limb = outlook.limb
    velocity = outlook.velocity
    spin = _spin(left, up, momentum, inertias, (0, 0), 0.0)
    forward = complex(left[1], -left[0]) + 1e-9
    forward = forward / abs(forward)
    level = complex(velocity[0], velocity[1])
    rolling = complex(spin[1], -spin[0])
    wanted = (b * level + c * rolling) / forward + a * velocity[2] + d - math.pi * (limb == HANDS)
    lean = complex(up[0], up[1]) / forward + 1e-9
    error = lean / abs(lean) * math.atan2(abs(lean), up[2]) - wanted
    askew = abs((level + 1e-9) / abs(level + 1e-9) - forward) * min(abs(level) / 2, 1.0)
    return math.sqrt(error.real**2 + (_SIDEWAYS[limb] * error.imag) ** 2 + (_ASKEW[limb] * askew) ** 2), abs(error)


@compiled
def best_hold(outlook: Any, inertias: Array, pose: int, shortest: float, longest: float) -> tuple[float, float]:
    """Return the least cost of a pose and its hold [s]. Of its many valleys, a grid finds the one to search."""
    spacing = (longest - shortest) / _GRID
    least = math.inf
    best = shortest
    for index in range(_GRID + 1):
        cost = miss(outlook, inertias, pose, shortest + index * spacing)[0]
        if cost < least:
            least = cost
            best = shortest + index * spacing
    low = max(best - spacing, shortest)
    high = min(best + spacing, longest)
    for _ in range(_SECTIONS):
        one = high - _GOLDEN * (high - low)
        other = low + _GOLDEN * (high - low)
        costs = miss(outlook, inertias, pose, one)[0], miss(outlook, inertias, pose, other)[0]
        low, high = (low, other) if costs[0] < costs[1] else (one, high)
        if min(costs) < least:
            least = min(costs)
            best = one if costs[0] < costs[1] else other
    return least, best
