"""Limit cycles as inference on a ring: sections 4.3 and 4.4 of the thesis.

Each node holds a state and a control. The cost is the evidence, and the model links each node to the next, up to a
*helper*: a push that no control gives, whose prior is Gaussian. The most likely ring is the cycle.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.planning.cost import Cost, Squares
from ukemi_sim.planning.model import Model, Path

_SHARES = (1.0, 0.5, 0.2)  # Of Newton's step, in the line search's order.
_LEAST_DAMPING = 1e-7
_MOST_DAMPING = 1e7
_MORE = 6.0
_NUDGE = 1e-4  # For the dynamics' second derivatives.


class Swap(NamedTuple):
    """Matrices that turn a state and a control into their mirror images. They cannot mirror a quaternion."""

    states: Array
    """The matrix that mirrors a state, shape (size, size)."""
    controls: Array
    """The matrix that mirrors a control, shape (controls, controls)."""


class Loop(NamedTuple):
    """The nodes of a ring: a guess of a periodic motion, or a solution."""

    states: Array
    """The state at each node, shape (nodes, coordinates)."""
    controls: Array
    """The control at each node, shape (nodes, controls)."""
    pulls: Array | None = None
    """The Lagrange multipliers of the links, as `Ring.shape` left them, shape (nodes, size). A guess has none."""


class Expansion(NamedTuple):
    """Derivatives at each node by its change of state and then its control, which are `width` numbers together."""

    dynamics: Array
    """Of the next state, shape (nodes, size, width)."""
    gradient: Array
    """Of the cost, shape (nodes, width)."""
    hessian: Array
    """Shape (nodes, width, width)."""


@dataclass(frozen=True)
class Ring:
    """The problem of finding a periodic motion. The number of nodes in the first guess sets the period."""

    model: Model
    """The system. One of its steps leads from each node to the next."""
    cost: Cost
    """Only its running terms count, with time starting at the first node. They must ignore `invariant` entries."""
    scales: Array
    """What a change of 1 in each entry of the state weighs, as a helper and as a distance, shape (size,)."""
    invariant: tuple[int, ...] = ()
    """Entries of a change of state on which nothing depends, such as the way travelled. They need not come back."""
    swap: Swap | None = None
    """If given, the ring closes on the mirror image of its first node, and so holds half a period."""
    curvature: bool = False
    """Use the dynamics' second derivatives (equation 4.11). They take `size + controls` times as long."""
    turning: tuple[int, ...] = ()
    """Entries that are angles, and mean the same after a full turn."""

    @property
    def weights(self) -> Array:
        """The `scales`, with zero for the invariant entries, shape (size,)."""
        return self.scales * ~np.isin(np.arange(self.model.size), self.invariant)

    def tethered(self, states: Array, weights: Array) -> "Ring":
        """Add a cost that holds the nodes near given states.

        Args:
            states: A state for each node, shape (nodes, size).
            weights: The cost of a squared error of 1 in each entry, shape (size,).

        Returns:
            A ring with that further running term.
        """
        tether = Squares("states", weights, states)
        return replace(self, cost=Cost([*self.cost.running, tether]))

    def helpers(self, loop: Loop) -> Array:
        """Compute by how much each link violates the dynamics.

        Args:
            loop: The nodes.

        Returns:
            The state that the model reaches from each node, minus the next node's, times `weights`, shape (nodes,
            size). It is zero for a motion that the model can follow.
        """
        reached = self.model.step(loop.states, loop.controls)
        next_nodes = self._path(loop).states[1:]
        return self.model.difference(reached, next_nodes) * self.weights

    def costs(self, loop: Loop) -> Array:
        """Compute the running cost at each node, without that of the helpers.

        Args:
            loop: The nodes.

        Returns:
            The costs, shape (nodes,).
        """
        return Cost(self.cost.running, ()).along(self._path(loop))[:-1]

    def expand(self, loop: Loop) -> Expansion:
        """Compute the derivatives of the dynamics and the cost at each node.

        Args:
            loop: The nodes. With `curvature`, their `pulls` weigh the dynamics' second derivatives in the Hessian.

        Returns:
            The derivatives. The rows and columns of invariant entries are zero.
        """
        path = self._path(loop)
        size = self.model.size
        linear = self.model.linearise(path.states, path.controls)
        quadratic = Cost(self.cost.running, ()).expand(path, linear)
        dynamics = np.concatenate(linear[:2], axis=2)
        gradient = np.hstack([quadratic.by_state[:-1], quadratic.by_control])
        nodes, width = gradient.shape
        hessian = np.zeros((nodes, width, width))
        hessian[:, :size, :size] = quadratic.by_state_twice[:-1]
        hessian[:, size:, size:] = quadratic.by_control_twice
        if self.curvature and loop.pulls is not None:
            nudged_dynamics = []
            for nudge in _NUDGE * np.eye(width):
                nudged_path = self._path(self._moved(loop, np.tile(nudge, (nodes, 1))))
                nudged_linear = self.model.linearise(nudged_path.states, nudged_path.controls)
                nudged_dynamics.append(np.concatenate(nudged_linear[:2], axis=2))
            changes = np.array(nudged_dynamics) - dynamics
            curvature = np.einsum("ks,akse->kae", loop.pulls * self.weights, changes) / _NUDGE
            hessian += (curvature + curvature.swapaxes(1, 2)) / 2
        invariant = list(self.invariant)
        dynamics[:, invariant] = dynamics[:, :, invariant] = 0.0
        gradient[:, invariant] = 0.0
        hessian[:, invariant] = hessian[:, :, invariant] = 0.0
        return Expansion(dynamics, gradient, hessian)

    def precision(self, expansion: Expansion, weight: float) -> tuple[sparse.csc_array, sparse.bsr_array]:
        """Assemble the inverse of the posterior's covariance (equation 4.10b).

        Args:
            expansion: The derivatives at each node, from `expand`.
            weight: The cost of the helpers, as for `infer`.

        Returns:
            That inverse, shape (nodes * width, nodes * width), and the derivative of `helpers` by all nodes' states and
            controls, shape (nodes * size, nodes * width). Both are sparse.
        """
        nodes, size, width = expansion.dynamics.shape
        indices = np.arange(nodes + 1)
        # Each link has two blocks: its derivative by its own node, and by the next.
        blocks = np.zeros((nodes, 2, size, width))
        blocks[:, 0] = expansion.dynamics
        blocks[:, 1, :, :size] = -np.eye(size)
        if self.swap:
            blocks[-1, 1, :, :size] = -self.swap.states
        weighted_blocks = (blocks * self.weights[:, None]).reshape(-1, size, width)
        block_columns = np.column_stack([indices[:-1], indices[1:] % nodes]).ravel()
        links = sparse.bsr_array((weighted_blocks, block_columns, 2 * indices))
        pinned = np.diag(np.isin(np.arange(width), self.invariant))
        cost_hessian = sparse.bsr_array((expansion.hessian + pinned, indices[:-1], indices))
        return (cost_hessian + weight * (links.T @ links)).tocsc(), links

    def infer(self, loop: Loop, weight: float, iterations: int = 100, tolerance: float = 1e-5) -> Loop:
        """Find the most likely nodes near a guess, by damped Newton steps (equation 4.9).

        Args:
            loop: The guess.
            weight: The cost of the helpers. A helper h costs `weight` h² / 2, plus pulls · h if the loop has `pulls`.
            iterations: The most steps to take.
            tolerance: It stops once a step gains less than this share of the cost.

        Returns:
            The improved nodes, with the same `pulls`.

        Raises:
            InputError: The guess has no finite cost.
        """
        nodes = len(loop.states)
        pulls = np.zeros((nodes, self.model.size)) if loop.pulls is None else loop.pulls
        total, helpers = self._total(loop, pulls, weight)
        if not np.isfinite(total):
            raise InputError("The first guess of the cycle gives no finite cost. Start from a plain pose.")
        damping = 1.0
        node_scales = np.append(self.scales / self.scales.max(), np.full(len(self.model.lowest), 0.1))
        damping_scales = np.tile(node_scales, nodes)
        for _ in range(iterations):
            forces = pulls + weight * helpers
            expansion = self.expand(loop._replace(pulls=forces))
            precision, links = self.precision(expansion, weight)
            gradient = expansion.gradient.ravel() + links.T @ forces.ravel()
            at_limit = self._held(loop, gradient)
            improved = None
            while improved is None and damping < _MOST_DAMPING:
                factor = _factorised(precision + sparse.diags_array(damping * damping_scales + 1e14 * at_limit))
                if factor is None:
                    damping *= _MORE
                    continue
                step = -factor.solve(gradient).reshape(nodes, -1)
                damping_factor = _MORE
                for share in _SHARES:
                    candidate = self._moved(loop, share * step, limited=True)
                    new_total, new_helpers = self._total(candidate, pulls, weight)
                    if new_total < total:
                        improved = candidate
                        damping_factor = 0.3 if share == 1 else 1.5
                        break
                damping = max(damping * damping_factor, _LEAST_DAMPING)
            if improved is None:
                break
            gain = total - new_total
            loop = improved
            total = new_total
            helpers = new_helpers
            if gain < tolerance * abs(total):
                break
        return loop

    def shape(self, loop: Loop, weights: Iterable[float], iterations: int = 100, tolerance: float = 1e-5) -> Loop:
        """Solve the ring: `infer` again and again, while the helpers grow dearer (section 2.5).

        Where a weight is repeated, the links' multipliers take over what the helpers did, as in an augmented
        Lagrangian. That drives them towards zero without the stiffness of a great weight.

        Args:
            loop: The first guess, whose number of nodes sets the period. Its `pulls` are ignored.
            weights: The cost of the helpers in each stage, rising or repeated.
            iterations: The most Newton steps in each stage.
            tolerance: A stage ends once a step gains less than this share of the cost.

        Returns:
            The cycle's nodes, with the links' multipliers as `pulls`.

        Raises:
            InputError: The guess has fewer than two nodes, controls of the wrong shape, or no finite cost.
        """
        if len(loop.states) < 2 or loop.controls.shape != (len(loop.states), len(self.model.lowest)):
            raise InputError(f"A ring needs two or more states, and {len(self.model.lowest)} controls for each.")
        loop = loop._replace(controls=loop.controls.clip(self.model.lowest, self.model.highest), pulls=None)
        last_weight = 0.0
        for weight in weights:
            if weight == last_weight:
                loop = self._pulled(loop, last_weight)
            loop = self.infer(loop, weight, iterations, tolerance)
            last_weight = weight
        return self._pulled(loop, last_weight)

    def _pulled(self, loop: Loop, weight: float) -> Loop:
        return loop._replace(pulls=weight * self.helpers(loop) + (0.0 if loop.pulls is None else loop.pulls))

    def _total(self, loop: Loop, pulls: Array, weight: float) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            helpers = self.helpers(loop)
            return float(self.costs(loop).sum() + ((pulls + weight / 2 * helpers) * helpers).sum()), helpers

    def _path(self, loop: Loop) -> Path:
        states = np.vstack([loop.states, self.swap.states @ loop.states[0] if self.swap else loop.states[0]])
        return Path(self.model.timestep * np.arange(len(states)), states, loop.controls, self.model.observe(states))

    def _moved(self, loop: Loop, step: Array, limited: bool = False) -> Loop:
        model = self.model
        controls = loop.controls + step[:, self.model.size :]
        controls = controls.clip(model.lowest, model.highest) if limited else controls
        return Loop(model.moved(loop.states, step[:, : model.size]), controls, loop.pulls)

    def _held(self, loop: Loop, gradient: Array) -> Array:
        """Return which of the unknowns are controls that press against a limit."""
        slopes = gradient.reshape(len(loop.states), -1)[:, self.model.size :]
        model = self.model
        pressing = np.where(slopes > 0, loop.controls <= model.lowest, loop.controls >= model.highest)
        return np.pad(pressing, ((0, 0), (model.size, 0))).ravel()


def _factorised(matrix: sparse.sparray) -> SuperLU | None:
    """Return the factors of a ring's symmetric matrix, or None unless it is positive definite."""
    try:  # In the ring's own order only the last node's rows fill in.
        factor = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
    except RuntimeError:
        return None
    return factor if (factor.U.diagonal() > 0).all() else None
