"""The body as a mass on a telescopic limb that stops the fall at constant deceleration (the paper's equation 6).

Level vectors are complex numbers, x + iy. So is `spin`: the angular momentum over the mass [m²/s], pointing the way
that it would roll the body.
"""

import math

from ukemi_core.rotations import GRAVITY
from ukemi_core.vectors import Vector
from ukemi_sim.physics.native import compiled

_STEPS, _BEYOND, _WIDEST = 8, 0.15, 0.8  # Of the integration; how long it looks past the stop [s]; the sine of a lean.


@compiled
def capture_point(
    offset: complex, velocity: complex, spins: tuple[complex, complex], height: float, rising: float, low: float
) -> complex:
    """Return the capture point shortly after the fall has stopped [m], from a centre of pressure that stays put.

    Args:
        offset: Of the centre of mass from the centre of pressure [m].
        velocity: Of the centre of mass [m/s].
        spins: Now, and when the fall has stopped.
        height: Of the centre of mass [m].
        rising: Its rate [m/s].
        low: The height at which the fall stops [m].
    """
    stroke = max(height - low, 0.0) if rising < 0 else 0.0
    step = min(2 * stroke / max(-rising, 1e-3), 0.5) / _STEPS
    moment = spins[0] + height * velocity - offset * rising
    slope = offset / height
    for index in range(_STEPS):
        left = 1 - (index + 0.5) / _STEPS
        now = height - stroke * (1 - left * left)
        moment += GRAVITY * slope * now * step / 2
        slope += (moment - spins[1] - left * (spins[0] - spins[1])) / (now * now) * step
        moment += GRAVITY * slope * now * step / 2
    end = height - stroke
    lag = math.sqrt(end / GRAVITY)
    return (slope * end + lag * moment / end) * math.exp(_BEYOND / lag)


@compiled
def placement(
    aim: complex, velocity: complex, spins: tuple[complex, complex], height: float, rising: float, limb: Vector
) -> tuple[complex, float]:
    """Return where the centre of mass should be from hands or feet as they begin to slow: level, and above them [m].

    `aim` is the capture point wanted, and `limb` holds the distance to keep, the gap over which they slow down, and the
    height at which the fall stops.
    """
    (reach, cushion, low) = limb
    offset = 0j
    above = limb[0]
    for _ in range(4):
        speed = math.sqrt(rising * rising + 2 * GRAVITY * max(height - above + cushion, 0.0)) + 1e-3
        slope = capture_point(1 + 0j, 0j, (0j, 0j), above - cushion, -speed, low).real
        offset = (aim - capture_point(0j, velocity, spins, above - cushion, -speed, low)) / slope
        offset -= cushion * velocity / speed
        offset *= min(_WIDEST * reach / (abs(offset) + 1e-9), 1.0)
        above = (above + math.sqrt(reach * reach - abs(offset) ** 2)) / 2
    return offset, above
