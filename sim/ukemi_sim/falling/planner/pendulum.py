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
    """Advance the pendulum to a slightly greater lean, by the work of gravity.

    Args:
        rod: The distance from the pivot to the centre of mass [m].
        lean: The rod's angle from the vertical [rad].
        momentum: The angular momentum about the pivot, over the mass [m²/s].
        to_rod: The rod's length at the end [m].
        to_lean: Its lean at the end [rad].
        gyration: The radius of gyration about the centre of mass [m].
        give: How far behind the pivot the floor pushes, where a joint is too weak to bear the weight on the pivot [m].

    Returns:
        The momentum at the end [m²/s], and the time that it takes [s]. If the pendulum turns back, they are zero and
        infinite.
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
    """Compute the impact of a contact that lands ahead of the pivot.

    If the momentum would turn back, the old pivot holds and the robot stops.

    Args:
        ahead: How far the centre of mass is ahead of the pivot [m].
        up: Its height above the floor [m].
        momentum: The angular momentum about the pivot, over the mass [m²/s].
        stride: How far the new contact is ahead of the pivot [m].
        gyration: The radius of gyration about the centre of mass [m].

    Returns:
        The momentum about the new contact [m²/s], and the vertical impulse over the mass [m/s].
    """
    sinking = ahead * momentum / (gyration**2 + ahead**2 + up**2)
    after = max(0.0, momentum - stride * sinking)
    rising = (stride - ahead) * after / (gyration**2 + (stride - ahead) ** 2 + up**2)
    return after, max(0.0, sinking + rising)


@njit()
def topples(rod: float, lean: float, momentum: float, gyration: float, give: float) -> bool:
    """Tell whether the pendulum gets over its pivot.

    Args:
        rod: The distance from the pivot to the centre of mass [m].
        lean: The rod's angle from the vertical [rad].
        momentum: The angular momentum about the pivot, over the mass [m²/s].
        gyration: The radius of gyration about the centre of mass [m].
        give: How far behind the pivot the floor pushes [m], as for `swing`.

    Returns:
        True if it ends up falling forwards.
    """
    balance = -math.asin(min(1.0, give / rod))
    if lean > balance:
        return momentum > 0 or swing(rod, lean, momentum, rod, balance, gyration, give)[0] == 0
    return momentum > 0 and swing(rod, lean, momentum, rod, balance, gyration, give)[0] > 0


@njit()
def crash(rod: float, lean: float, momentum: float, gyration: float) -> float:
    """Compute the impact if nothing breaks the fall.

    Args:
        rod: The distance from the pivot to the centre of mass [m].
        lean: The rod's angle from the vertical [rad].
        momentum: The angular momentum about the pivot, over the mass [m²/s].
        gyration: The radius of gyration about the centre of mass [m].

    Returns:
        The vertical impulse over the mass when the rod lies flat [m/s].
    """
    return rod * swing(rod, lean, momentum, rod, math.pi / 2, gyration, 0.0)[0] / (gyration**2 + rod**2)
