"""The falling robot as a pendulum on a telescopic rod, per unit of mass.

With rod r, lean a and radius of gyration k, the angular momentum about the pivot is the state:

    momentum = (k² + r²) da/dt        d momentum / dt = g r sin(a)

A stopper that lands sticks, so the momentum about it is kept, and it becomes the pivot.
"""

import math

from ukemi_core.rotations import GRAVITY
from ukemi_sim.jit import njit


@njit()
def swing(
    rod: float, lean: float, momentum: float, to_rod: float, to_lean: float, gyration: float, give: float
) -> tuple[float, float]:
    """Return the momentum [m²/s] at a slightly greater lean and the time to it [s], which is infinite if it turns back.

    The floor pushes `give` [m] behind the pivot, where a joint is too weak to bear the weight on the pivot itself.
    """
    mean = (rod + to_rod) / 2
    inertia = gyration**2 + mean**2
    work = GRAVITY * (mean * (math.cos(lean) - math.cos(to_lean)) + give * (to_lean - lean))
    squared = momentum**2 + 2 * inertia * work
    if squared <= 0:
        return 0.0, math.inf
    after = math.sqrt(squared)
    return after, 2 * inertia * (to_lean - lean) / (momentum + after)


@njit()
def strike(ahead: float, up: float, momentum: float, stride: float, gyration: float) -> tuple[float, float]:
    """Return the momentum about a stopper that lands [m²/s], and the vertical impulse over the mass [m/s].

    The centre of mass is `ahead` of the pivot and `up` from the floor, and the stopper `stride` ahead of the pivot [m].
    If the momentum would turn back, the old pivot holds and the robot stops.
    """
    sinking = ahead * momentum / (gyration**2 + ahead**2 + up**2)
    after = max(0.0, momentum - stride * sinking)
    rising = (stride - ahead) * after / (gyration**2 + (stride - ahead) ** 2 + up**2)
    return after, max(0.0, sinking + rising)


@njit()
def topples(rod: float, lean: float, momentum: float, gyration: float, give: float) -> bool:
    """Tell whether the pendulum gets over its pivot."""
    balance = -math.asin(min(1.0, give / rod))
    if lean > balance:
        return momentum > 0 or swing(rod, lean, momentum, rod, balance, gyration, give)[0] == 0
    return momentum > 0 and swing(rod, lean, momentum, rod, balance, gyration, give)[0] > 0


@njit()
def crash(rod: float, lean: float, momentum: float, gyration: float) -> float:
    """Return the vertical impulse over the mass if nothing breaks the fall [m/s]."""
    return rod * swing(rod, lean, momentum, rod, math.pi / 2, gyration, 0.0)[0] / (gyration**2 + rod**2)
