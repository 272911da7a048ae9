"""Infinite-horizon MPC: the value around a limit cycle as the cost of a plan's last state (chapter 5 of the thesis)."""

from typing import NamedTuple

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.planning.cost import Cost, Term
from ukemi_sim.planning.cycle import Cycle, nearest, offsets
from ukemi_sim.planning.ilqg import Plan, rolled
from ukemi_sim.planning.mpc import Mpc
from ukemi_sim.planning.ring import Loop, Ring


class Value(NamedTuple):
    """How much more than average the future costs: a quadratic around each node of a whole period."""

    levels: Array
    """At the nodes, shape (nodes,). Their mean is zero."""
    gradients: Array
    """Shape (nodes, size)."""
    hessians: Array
    """Shape (nodes, size, size)."""


def fit_value(ring: Ring, loop: Loop, laps: int = 100, tolerance: float = 1e-6) -> Value:
    """Fit the quadratics so that each is Bellman's backup of the next, all the way round (section 5.4).

    The thesis minimises the squared discrepancies between the two. Here each node in turn takes the value that
    makes its own discrepancy zero, lap after lap, until the one left where the ring closes is at most `tolerance` of
    the coefficients. That converges if the controls can steady the cycle. Their limits are ignored.
    """
    (dynamics, gradients, hessians), size = ring.expand(loop), ring.model.size
    swap = ring.swap.states if ring.swap else np.eye(size)
    slopes, bends = np.zeros((len(dynamics), size)), np.zeros((len(dynamics), size, size))
    for _ in range(laps):
        before = np.append(slopes[0], bends[0])
        slope, bend = slopes[0] @ swap, swap.T @ bends[0] @ swap
        for node in reversed(range(len(dynamics))):
            step = dynamics[node]
            first, second = gradients[node] + slope @ step, hessians[node] + step.T @ bend @ step
            if not np.isfinite(second).all() or np.linalg.eigvalsh(second[size:, size:])[0] <= 0:
                raise InputError("The value around this cycle has no minimum. Give every control a cost.")
            gains = -np.linalg.solve(second[size:, size:], second[size:, :size])
            slope, bend = first[:size] + first[size:] @ gains, second[:size, :size] + second[:size, size:] @ gains
            slopes[node], bends[node] = slope, (bend := (bend + bend.T) / 2)
        if np.linalg.norm(np.append(slope, bend) - before) <= tolerance * np.linalg.norm(before):
            break
    costs = ring.costs(loop)
    levels = np.cumsum((costs - costs.mean())[::-1])[::-1]
    half = levels - levels.mean(), slopes, bends
    other = half[0], slopes @ swap, swap.T @ bends @ swap
    return Value(*map(np.concatenate, zip(half, other, strict=True))) if ring.swap else Value(*half)


class _Future(Term):
    """One node's quadratic, as the cost of a single state. Beyond `trust` it goes on as a cone."""

    def __init__(self, value: Value, node: int, centre: Array, trust: float) -> None:
        super().__init__("states")
        self._level, self._gradient, self._hessian = (part[node] for part in value)
        self._centre, self._trust = centre, trust

    def value(self, time: Array, rows: Array) -> Array:
        away, square, stretch = self._measured(rows)
        return self._level + away @ self._gradient + square / (1 + stretch)

    def expand(self, time: Array, rows: Array) -> tuple[Array, Array]:
        away, _, stretch = self._measured(rows)
        return self._gradient + away @ self._hessian / stretch[:, None], self._hessian / stretch[:, None, None]

    def _measured(self, rows: Array) -> tuple[Array, Array, Array]:
        away = rows - self._centre
        square = (away @ self._hessian * away).sum(axis=1)
        return away, square, np.sqrt(1 + np.maximum(square, 0.0) / self._trust)


class InfiniteMpc(Mpc):
    """MPC on a ring's model and cost, whose plans end on the value of the cycle's nearest node.

    An update sets out from the cheaper of two plans: what is left of the last, continued as the cycle would, and what
    the cycle's own feedback would do. The end of that plan picks the node.

    Args:
        ring: Its states must hold no quaternion.
        cycle: A whole period.
        value: Around that cycle.
        horizon: Steps in each plan.
        iterations: At most, for each update.
        trust: The cost up to which the value grows with the square of the distance. Further out, where the
            quadratic would outweigh everything although it is wrong, it grows in proportion.
        tolerance: See `ilqg.improve`.
    """

    def __init__(
        self,
        ring: Ring,
        cycle: Cycle,
        value: Value,
        horizon: int,
        iterations: int = 1,
        trust: float = np.inf,
        tolerance: float = 1e-3,
    ) -> None:
        super().__init__(ring.model, ring.cost, horizon, iterations, tolerance)
        if len(cycle.states) != len(value.levels):
            raise InputError("The cycle and its value differ in their nodes. With a swap, give the unfolded cycle.")
        self.ring, self.cycle, self.value, self.trust = ring, cycle, value, trust

    def warm_start(self, time: float, state: Array) -> Plan:
        states, controls, gains = self.cycle
        node, centre = self._nearest(state)
        rows = (node + np.arange(self.horizon)) % len(states)
        plans = [
            rolled(
                self.model, self.cost, state, controls[rows], time, gains[rows], states[rows] + centre - states[node]
            )
        ]
        if (last := self.plan) is not None:
            path = last.path._replace(
                controls=np.vstack([last.path.controls, controls[self._nearest(last.path.states[-1])[0]]])
            )
            self.plan = last._replace(path=path, gains=np.concatenate([last.gains, 0 * last.gains[:1]]))
        plans.append(super().warm_start(time, state))
        self.plan = last
        if not (ended := [self._ended(plan) for plan in plans if np.isfinite(plan.cost)]):
            return plans[-1]
        plan, self.cost = min(ended, key=lambda pair: pair[0].cost)
        return plan

    def _nearest(self, state: Array) -> tuple[int, Array]:
        """Return the nearest node, and its state as moved beside this one by invariant entries and full turns."""
        node = nearest(self.ring, self.cycle.states, state)
        return node, state - offsets(self.ring, self.cycle.states[node][None], state)[0]

    def _ended(self, plan: Plan) -> tuple[Plan, Cost]:
        cost = Cost(self.ring.cost.running, [_Future(self.value, *self._nearest(plan.path.states[-1]), self.trust)])
        return plan._replace(cost=float(cost.along(plan.path).sum())), cost
