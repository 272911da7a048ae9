"""The periodic feedback policy that a ring's posterior gives: section 4.4.5 of the thesis."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

from ukemi_core.types import Array
from ukemi_sim.planning.ring import Expansion, Loop, Ring, Swap


class Cycle(NamedTuple):
    """A periodic motion, and the feedback that keeps a system near it. Arrays have one row for each node."""

    states: Array
    controls: Array
    gains: Array
    """Control for each change of state, shape (nodes, controls, size)."""

    def unfolded(self, swap: Swap | None) -> "Cycle":
        """Return the whole period, if this is the half that a ring with that swap holds."""
        if swap is None:
            return self
        other = self.states @ swap.states.T, self.controls @ swap.controls.T, swap.controls @ self.gains @ swap.states
        return Cycle(*map(np.concatenate, zip(self, other, strict=True)))

    def control(self, ring: Ring, state: Array, node: int | None = None) -> Array:
        """Return the control for a state, within the limits, by the law of one node: by default the nearest."""
        node = nearest(ring, self.states, state) if node is None else node % len(self.states)
        control = self.controls[node] + self.gains[node] @ offsets(ring, self.states[node][None], state)[0]
        return control.clip(ring.model.lowest, ring.model.highest)


def offsets(ring: Ring, states: Array, state: Array) -> Array:
    """Return the changes from some nodes to a state, less invariant entries and full turns, shape (nodes, size)."""
    away, turning = ring.model.difference(np.broadcast_to(state, states.shape), states), list(ring.turning)
    away[:, list(ring.invariant)], away[:, turning] = 0.0, (away[:, turning] + np.pi) % (2 * np.pi) - np.pi
    return away


def nearest(ring: Ring, states: Array, state: Array) -> int:
    """Return which of some nodes is nearest to a state, by the ring's scales."""
    return int((offsets(ring, states, state) ** 2 @ ring.scales**2).argmin())


def feedback(ring: Ring, loop: Loop, weight: float = 1e4, laps: int = 3) -> Cycle:
    """Return a ring's solution with its gains.

    A node's law is the posterior's mean of the control given the state, cov(u, x) cov(x)⁻¹, as in equation 4.12. On
    a single lap, knowing a state also tells that the same error is back one period later, so the feedback would aim
    to keep it. The covariance is therefore that of several laps, closed into one ring.

    Args:
        ring: The problem.
        loop: Its solution.
        weight: Of the helpers. The more they cost, the less the feedback leaves to them.
        laps: How many. With a swap it is made odd, so that the ring closes.
    """
    one, laps = ring.expand(loop), laps | bool(ring.swap)
    (nodes, size, width), parts = one.dynamics.shape, [one]
    for _ in range(laps - 1):
        parts.append(mirrored(ring, parts[-1]))
    factor = splu(ring.precision(Expansion(*map(np.concatenate, zip(*parts, strict=True))), weight)[0])
    gains = np.empty((nodes, width - size, size))
    for node in range(nodes):
        columns = np.eye(laps * nodes * width, size, -node * width)
        covariance = factor.solve(columns)[node * width :][:width]
        gains[node] = np.linalg.solve(covariance[:size].T, covariance[size:].T).T
    return Cycle(loop.states, loop.controls, gains)


def mirrored(ring: Ring, expansion: Expansion) -> Expansion:
    """Return the derivatives on the next lap: with a swap, their mirror images."""
    if ring.swap is None:
        return expansion
    (states, controls), (dynamics, gradient, hessian) = ring.swap, expansion
    both = block_diag(states, controls)
    return Expansion(states @ dynamics @ both, gradient @ both, both.T @ hessian @ both)
