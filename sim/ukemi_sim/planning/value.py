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
    """The value at each node, shape (nodes,). Its mean is zero."""
    gradients: Array
    """Its gradient by a change of state, shape (nodes, size)."""
    hessians: Array
    """Its Hessian, shape (nodes, size, size)."""


def fit_value(ring: Ring, loop: Loop, laps: int = 100, tolerance: float = 1e-6) -> Value:
    """Fit a quadratic value function around each node of a cycle, as Bellman's backup of the next (section 5.4).

    The thesis minimises the squared discrepancies between the two. Here each node in turn takes the value that makes
    its own discrepancy zero, lap after lap. That converges if the controls can steady the cycle. Their limits are
    ignored.

    Args:
        ring: The problem.
        loop: Its solution, from `Ring.shape`.
        laps: The most laps to take.
        tolerance: It stops once a lap changes the first node's coefficients by at most this share.

    Returns:
        The value over a whole period, which with a swap has twice the loop's nodes.

    Raises:
        InputError: The value has no minimum over the controls, as when a control costs nothing.
    """
    dynamics, cost_gradients, cost_hessians = ring.expand(loop)
    nodes = len(dynamics)
    size = ring.model.size
    swap = ring.swap.states if ring.swap else np.eye(size)
    gradients = np.zeros((nodes, size))
    hessians = np.zeros((nodes, size, size))
    for _ in range(laps):
        before = np.append(gradients[0], hessians[0])
        gradient = gradients[0] @ swap
        hessian = swap.T @ hessians[0] @ swap
        for node in reversed(range(nodes)):
            # Q is the cost of this node and all that follow, by its state and then its control.
            jacobian = dynamics[node]
            q_gradient = cost_gradients[node] + gradient @ jacobian
            q_hessian = cost_hessians[node] + jacobian.T @ hessian @ jacobian
            if not np.isfinite(q_hessian).all() or np.linalg.eigvalsh(q_hessian[size:, size:])[0] <= 0:
                raise InputError("The value around this cycle has no minimum. Give every control a cost.")
            gains = -np.linalg.solve(q_hessian[size:, size:], q_hessian[size:, :size])
            gradient = q_gradient[:size] + q_gradient[size:] @ gains
            hessian = q_hessian[:size, :size] + q_hessian[:size, size:] @ gains
            hessian = (hessian + hessian.T) / 2
            gradients[node] = gradient
            hessians[node] = hessian
        if np.linalg.norm(np.append(gradient, hessian) - before) <= tolerance * np.linalg.norm(before):
            break
    costs = ring.costs(loop)
    levels = np.cumsum((costs - costs.mean())[::-1])[::-1]
    levels = levels - levels.mean()
    if not ring.swap:
        return Value(levels, gradients, hessians)
    return Value(
        levels=np.concatenate([levels, levels]),
        gradients=np.concatenate([gradients, gradients @ swap]),
        hessians=np.concatenate([hessians, swap.T @ hessians @ swap]),
    )


class _Future(Term):
    """One node's quadratic, as the cost of a single state. Beyond `trust` it goes on as a cone."""

    def __init__(self, value: Value, node: int, centre: Array, trust: float) -> None:
        super().__init__("states")
        self._level, self._gradient, self._hessian = (part[node] for part in value)
        self._centre = centre
        self._trust = trust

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

    Args:
        ring: The problem. Its states must hold no quaternion.
        cycle: A whole period of its solution, from `cycle.feedback` and `Cycle.unfolded`.
        value: The value around that cycle, from `fit_value`.
        horizon: How many steps each plan has.
        iterations: The most iterations for each update.
        trust: The cost up to which the value grows with the square of the distance. Further out, where the quadratic
            would outweigh everything although it is wrong, it grows in proportion.
        tolerance: An update stops once a step would gain less than this share of the cost.

    Raises:
        InputError: The cycle and the value differ in their number of nodes, or the horizon or the number of iterations
            is below 1.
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
        self.ring = ring
        self.cycle = cycle
        self.value = value
        self.trust = trust

    def warm_start(self, time: float, state: Array) -> Plan:
        """Make the plan from which an update starts, and set `cost` to end on the node nearest to that plan's end.

        Args:
            time: The present time [s].
            state: The present state, shape (coordinates,).

        Returns:
            The cheaper of two plans: what the cycle's own feedback would do, and what is left of the last plan,
            continued as the cycle would.
        """
        states, controls, gains = self.cycle
        node, centre = self._nearest(state)
        rows = (node + np.arange(self.horizon)) % len(states)
        cycle_states = states[rows] + centre - states[node]
        by_cycle = rolled(self.model, self.cost, state, controls[rows], time, gains[rows], cycle_states)

        last = self.plan
        if last is not None:
            # The base class holds a plan's last control, so the cycle's is appended for the time of that call.
            end_node, _ = self._nearest(last.path.states[-1])
            path = last.path._replace(controls=np.vstack([last.path.controls, controls[end_node]]))
            self.plan = last._replace(path=path, gains=np.concatenate([last.gains, 0 * last.gains[:1]]))
        continued = super().warm_start(time, state)
        self.plan = last

        candidates = [self._ended(plan) for plan in (by_cycle, continued) if np.isfinite(plan.cost)]
        if not candidates:
            return continued
        plan, self.cost = min(candidates, key=lambda pair: pair[0].cost)
        return plan

    def _nearest(self, state: Array) -> tuple[int, Array]:
        """Return the nearest node, and its state as moved beside this one by invariant entries and full turns."""
        node = nearest(self.ring, self.cycle.states, state)
        return node, state - offsets(self.ring, self.cycle.states[node][None], state)[0]

    def _ended(self, plan: Plan) -> tuple[Plan, Cost]:
        cost = Cost(self.ring.cost.running, [_Future(self.value, *self._nearest(plan.path.states[-1]), self.trust)])
        return plan._replace(cost=float(cost.along(plan.path).sum())), cost
