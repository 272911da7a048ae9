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
    """The state at each node, shape (nodes, coordinates)."""
    controls: Array
    """The control at each node, shape (nodes, controls)."""
    gains: Array
    """Control for each change of state, shape (nodes, controls, size)."""

    def unfolded(self, swap: Swap | None) -> "Cycle":
        """Complete a half period with its mirror image.

        Args:
            swap: The ring's `swap`. With None the cycle is a whole period already, and is returned as it is.

        Returns:
            The whole period.
        """
        if swap is None:
            return self
        return Cycle(
            states=np.concatenate([self.states, self.states @ swap.states.T]),
            controls=np.concatenate([self.controls, self.controls @ swap.controls.T]),
            gains=np.concatenate([self.gains, swap.controls @ self.gains @ swap.states]),
        )

    def control(self, ring: Ring, state: Array, node: int | None = None) -> Array:
        """Apply the feedback law of one node.

        Args:
            ring: The problem that the cycle solves.
            state: The system's state, shape (coordinates,).
            node: The node's index, which wraps around; by default the node nearest to the state.

        Returns:
            The control, within the model's limits, shape (controls,).
        """
        node = nearest(ring, self.states, state) if node is None else node % len(self.states)
        error = offsets(ring, self.states[node][None], state)[0]
        control = self.controls[node] + self.gains[node] @ error
        return control.clip(ring.model.lowest, ring.model.highest)


def offsets(ring: Ring, states: Array, state: Array) -> Array:
    """Compute the change from each of some nodes to a state.

    Args:
        ring: The problem, which says what is invariant and what is an angle.
        states: The nodes' states, shape (nodes, coordinates).
        state: The state, shape (coordinates,).

    Returns:
        The changes, shape (nodes, size). Invariant entries are zero, and angles lie between -π and π.
    """
    changes = ring.model.difference(np.broadcast_to(state, states.shape), states)
    turning = list(ring.turning)
    wrapped = (changes[:, turning] + np.pi) % (2 * np.pi) - np.pi
    changes[:, list(ring.invariant)] = 0.0
    changes[:, turning] = wrapped
    return changes


def nearest(ring: Ring, states: Array, state: Array) -> int:
    """Find the node that is nearest to a state.

    Args:
        ring: The problem, whose `scales` weigh the distance.
        states: The nodes' states, shape (nodes, coordinates).
        state: The state, shape (coordinates,).

    Returns:
        The node's index.
    """
    return int((offsets(ring, states, state) ** 2 @ ring.scales**2).argmin())


def feedback(ring: Ring, loop: Loop, weight: float = 1e4, laps: int = 3) -> Cycle:
    """Compute the feedback gains that keep a system on a ring's cycle.

    A node's law is the posterior's mean of the control given the state, cov(u, x) cov(x)⁻¹, as in equation 4.12. On a
    single lap, knowing a state also tells that the same error is back one period later, so the feedback would aim to
    keep it. The covariance is therefore that of several laps, closed into one ring.

    Args:
        ring: The problem.
        loop: Its solution, from `Ring.shape`.
        weight: The cost of the helpers. The higher it is, the less the feedback leaves to them.
        laps: How many laps to close into one ring. With a swap, an even number is raised by one, so that the ring
            closes.

    Returns:
        The loop's states and controls, with their gains. With a swap that is half a period; see `Cycle.unfolded`.
    """
    if ring.swap and laps % 2 == 0:
        laps += 1
    expansions = [ring.expand(loop)]
    nodes, size, width = expansions[0].dynamics.shape
    for _ in range(laps - 1):
        expansions.append(mirrored(ring, expansions[-1]))
    all_laps = Expansion(*map(np.concatenate, zip(*expansions, strict=True)))
    precision, _ = ring.precision(all_laps, weight)
    factor = splu(precision)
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
    (states, controls) = ring.swap
    (dynamics, gradient, hessian) = expansion
    both = block_diag(states, controls)
    return Expansion(states @ dynamics @ both, gradient @ both, both.T @ hessian @ both)
