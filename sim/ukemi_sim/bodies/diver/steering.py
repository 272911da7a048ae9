"""Steering the planar diver with sinusoids, for the least effort (section 3.2).

The thesis derives the conditions for the least effort, and leaves them to a numerical solution. Here each joint is a
series of sines that vanish at take-off and entry, and SciPy finds the amplitudes.
"""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

from ukemi_core.types import Array
from ukemi_sim.bodies.diver.linkage import STRAIGHT, TIME, somersault

HARMONICS = 8
HIPS = -0.3, 2.7
"""Their range [rad]. The arms may circle."""

_STARTS = 3


def waves(amplitudes: Array) -> tuple[Array, Array]:
    """Return the joints' angles and speeds at `TIME`, for amplitudes of shape (harmonics, 2) [rad]."""
    rates = np.pi / TIME[-1] * np.arange(1, len(amplitudes) + 1)
    phases = np.outer(TIME, rates)
    return STRAIGHT + np.sin(phases) @ amplitudes, np.cos(phases) * rates @ amplitudes


def effort(speeds: Array) -> float:
    """Return half the integral of the controls' squares [rad²/s]."""
    return float(np.trapezoid((speeds**2).sum(axis=1), TIME) / 2)


def steer(momentum: float, wanted: float, random: np.random.Generator) -> Array:
    """Return the amplitudes that turn the diver by an angle [rad], or come nearest. Without momentum they are loops."""

    def error(flat: Array) -> float:
        return float(somersault(*waves(flat.reshape(-1, 2)), momentum)[-1] - wanted)

    basis = np.array([waves(row.reshape(-1, 2))[0][::4, 0] for row in np.eye(2 * HARMONICS)]).T
    constraints = [NonlinearConstraint(error, 0.0, 0.0), LinearConstraint(basis[1:-1], *HIPS)]
    weights, found = np.repeat(np.arange(1, HARMONICS + 1) ** 2, 2) / 10, []  # The effort, but for a factor.
    for _ in range(_STARTS):
        first = np.zeros(2 * HARMONICS)
        first[:4] = random.normal([1.2, -1.0, 0.0, 0.0], [0.2, 0.5, 0.2, 1.0])
        result = minimize(
            lambda flat: (weights @ flat**2, 2 * weights * flat),
            first,
            jac=True,
            method="SLSQP",
            bounds=[(-2 * np.pi, 2 * np.pi)] * len(first),
            constraints=constraints,
        )
        found.append((round(abs(error(result.x)), 3), result.fun, result.x))
    return min(found, key=lambda one: one[:2])[2].reshape(-1, 2)
