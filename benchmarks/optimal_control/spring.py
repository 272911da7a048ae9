"""The 2D problem of section 4.5.1, a nonlinear spring that should move at ±2, and its solution on a grid."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import eigs

from ukemi_core.types import Array
from ukemi_sim.planning.cost import Cost, Squares, Term
from ukemi_sim.planning.model import Model
from ukemi_sim.planning.ring import Loop, Ring

TIMESTEP, NODES, VARIANCE, EDGE = 0.05, 150, 0.25, 4.0
"""The thesis gives no step. This one spreads the noise over about as many cells as its matrix has entries."""

_WEIGHTS = (0.01, 0.1, 1, 10, 100, 100, 1e4)
_SPREAD = 4.0  # Standard deviations of the noise that the grid follows.


class Spring(Model):
    """Equation 4.2 by Euler's method, without the noise."""

    nudge = 1e-4

    def __init__(self) -> None:
        super().__init__(TIMESTEP, 2, np.array([-np.inf]), np.array([np.inf]))

    def step(self, states: Array, controls: Array) -> Array:
        return states + TIMESTEP * np.column_stack([states[:, 1], controls[:, 0] - (states**3).sum(axis=1) / 6])


class Wells(Term):
    """The cost of the speed."""

    def __init__(self) -> None:
        super().__init__("states", slice(1, 2))

    def value(self, time: Array, rows: Array) -> Array:
        return 4 * TIMESTEP * (1 - np.exp(-((rows - [2, -2]) ** 2)).sum(axis=1))

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        away = rows - [2, -2]
        depth = 4 * TIMESTEP * np.exp(-(away**2))
        return (2 * away * depth).sum(axis=1)[:, None], ((2 - 4 * away**2) * depth).sum(axis=1)[:, None, None]


def spring_ring() -> Ring:
    """Return the problem."""
    cost = Cost([Wells(), Squares("controls", TIMESTEP / (2 * VARIANCE))])
    return Ring(Spring(), cost, np.full(2, TIMESTEP**-0.5), curvature=True)


def from_random(ring: Ring, random: np.random.Generator) -> Loop:
    """Return the cycle that is found from scattered nodes."""
    return ring.shape(Loop(random.normal(0, 2, (NODES, 2)), np.zeros((NODES, 1))), _WEIGHTS, tolerance=1e-6)


def grid_policy(cells: int = 201) -> tuple[Callable[[Array], Array], int]:
    """Solve the linearly solvable MDP by its leading eigenvector. Return its policy, and the entries of its matrix.

    A step's place is shared between two cells, and its speed is a Gaussian that stays on the grid.
    """
    axis, width = np.linspace(-EDGE, EDGE, cells, retstep=True)
    states = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    place, speed = (Spring().step(states, np.zeros((len(states), 1))).T[..., None] + EDGE) / width
    deviation = np.sqrt(TIMESTEP * VARIANCE) / width
    reach = round(_SPREAD * deviation)
    (share, row) = np.modf(place.clip(0, cells - 1.001))
    column = np.rint(speed).clip(reach, cells - 1 - reach) + np.arange(-reach, reach + 1)
    chance = np.exp(-(((column - speed) / deviation) ** 2) / 2)
    chance /= chance.sum(axis=1, keepdims=True)
    entries = np.hstack([chance * (1 - share), chance * share])
    cell = (row * cells + column).astype(int)
    starts = entries.shape[1] * np.arange(len(states) + 1)
    passive = sparse.csr_array((entries.ravel(), np.hstack([cell, cell + cells]).ravel(), starts), (cells**2,) * 2)
    weighted = sparse.diags_array(np.exp(-Wells().value(np.zeros(1), states[:, 1:]))) @ passive
    desirable = np.abs(eigs(weighted, 1, which="LR", v0=np.ones(len(states)), tol=1e-8)[1][:, 0])
    shift = passive @ (desirable * states[:, 1]) / (passive @ desirable) - passive @ states[:, 1]
    return RegularGridInterpolator((axis, axis), shift.reshape(cells, cells) / TIMESTEP), passive.nnz
