"""The parameterised test functions of the paper's Table 11, after the CEC 2015 definitions.

Equation 48 shifts, rotates and scales each linearly along the range. The paper does not say by how much. Here the
domain is -1 to 1, the optimum moves between two random points of its middle half, and the scale grows from 1 to 2. The
axes are random, and turn by `_TURN` about a random plane.
"""

import numpy as np
import scipy

from ukemi_core.types import Array
from ukemi_sim.optimisers.segments import TASKS

_TURN = 0.5  # rad
_SCHWEFEL_OPTIMUM = 420.9687462275036


def _weierstrass(z: Array) -> Array:
    sizes = 0.5 ** np.arange(21)
    rates = 3.0 ** np.arange(21)
    return (sizes * (np.cos(2 * np.pi * rates * (z[..., None] / 2 + 0.5)) + 1)).sum(axis=(-1, -2))


def _schwefel(z: Array) -> Array:
    x = 500 * z + _SCHWEFEL_OPTIMUM
    inside = np.where(abs(x) > 500, np.sign(x) * (500 - abs(x) % 500), x)
    beyond = np.maximum(abs(x) - 500, 0) ** 2 / (10_000 * z.shape[-1])
    best = _SCHWEFEL_OPTIMUM * np.sin(np.sqrt(_SCHWEFEL_OPTIMUM))
    return (best - inside * np.sin(np.sqrt(abs(inside))) + beyond).sum(axis=-1) / 1000


FUNCTIONS = {
    "sphere": lambda z: (z**2).sum(axis=-1),
    "bent cigar": lambda z: z[..., 0] ** 2 + 1e6 * (z[..., 1:] ** 2).sum(axis=-1),
    "Weierstrass": _weierstrass,
    "Schwefel": _schwefel,
}
"""Each is least, and zero, at zero."""


class Family:
    """One function along a range."""

    def __init__(self, name: str, size: int, random: np.random.Generator) -> None:
        self._function = FUNCTIONS[name]
        places = np.linspace(0, 1, TASKS)
        first, last = random.uniform(0.25, 0.75, (2, size))
        self.optima = np.linspace(first, last, TASKS)
        axes, plane = (scipy.stats.special_ortho_group.rvs(size, random_state=random) for _ in range(2))
        turn = _TURN * (np.outer(plane[0], plane[1]) - np.outer(plane[1], plane[0]))
        self._rotations = np.array([axes @ scipy.linalg.expm(place * turn) for place in places])
        self._scales = 1 + places

    def evaluate(self, candidates: Array, tasks: Array) -> Array:
        """See `ukemi_sim.optimisers.segments.Evaluate`."""
        z = np.einsum("tij,ctj->cti", self._rotations, 2 * (candidates[:, None] - self.optima))
        return self._scales * self._function(z)
