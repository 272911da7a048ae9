"""Swimming by MPC."""

from collections.abc import Mapping

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.bodies.swimmer.costs import swimming_cost
from ukemi_sim.bodies.swimmer.course import Sight
from ukemi_sim.bodies.swimmer.model import SwimmerShape
from ukemi_sim.planning.cost import Cost, Term
from ukemi_sim.planning.mpc import Mpc

HORIZON = 40
"""Steps of each plan."""

_TRUST_IN_ANGLES = 1.0
_TRUST_IN_SPEEDS = 0.03


class Trust(Term):
    """Costs nothing, and adds a curvature for each entry of a change of state. It shortens steps and moves no optimum.

    A stroke pushes in the second order, and iLQG drops the dynamics' second derivatives. Far from the target the cost
    is linear too, so without this a step is some fifty times too long, and the swimmer barely moves.
    """

    def __init__(self, curvatures: Array) -> None:
        super().__init__("states")
        self._hessian = np.diag(curvatures)

    def value(self, time: Array, rows: Array) -> Array:
        return np.zeros(len(time))

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        return np.zeros(len(self._hessian)), self._hessian


class SwimmingMpc(Mpc):
    """Plans with one iteration an update. `weights` are those of `swimming_cost`."""

    def __init__(self, chain: SwimmerShape, weights: Mapping[str, float]) -> None:
        super().__init__(chain.model(), Cost([]), HORIZON, iterations=1, tolerance=1e-6)
        freedoms = self.model.size // 2
        curvatures = np.zeros((2, freedoms))  # None for the place and the heading, so that laws hold anywhere.
        curvatures[0, -len(chain.joints) :] = _TRUST_IN_ANGLES
        curvatures[1, chain.dimensions :] = _TRUST_IN_SPEEDS
        self._weights = weights
        self._trust = Trust(curvatures.ravel())

    def see(self, sight: Sight, time: float) -> None:
        """Plan for things as they are at a time [s]."""
        self.cost = Cost([*swimming_cost(sight, time, self._weights).running, self._trust])

    def torques(self, time: float, state: Array, sight: Sight) -> Array:
        """Update the plan, and return its first torques [N m], shape (joints,)."""
        self.see(sight, time)
        try:
            return self.update(time, state).path.controls[0]
        except InputError:  # The swimmer thrashes so that every rollout diverges. The fluid may calm it.
            self.plan = None
            return np.zeros(len(self.model.lowest))

    def guess(self, time: float, state: Array) -> Array:
        """Lying straight and still is a saddle of the cost, so a first plan is a wave towards the tail."""
        return 2 * np.sin(0.3 * np.arange(self.horizon)[:, None] - np.arange(len(self.model.lowest)))
