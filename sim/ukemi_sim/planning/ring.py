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
_LEAST_DAMPING, _MOST_DAMPING, _MORE = 1e-7, 1e7, 6.0
_NUDGE = 1e-4  # For the dynamics' second derivatives.


class Swap(NamedTuple):
    """Matrices that turn a state and a control into their mirror images. They cannot mirror a quaternion."""

    states: Array
    controls: Array


class Loop(NamedTuple):
    """The nodes of a ring. Arrays have one row for each."""

    states: Array
    controls: Array
    pulls: Array | None = None
    """The multipliers of the links, as `Ring.shape` left them."""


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
        """`scales`, with zero for the invariant entries."""
        return self.scales * ~np.isin(np.arange(self.model.size), self.invariant)

    def tethered(self, states: Array, weights: Array) -> "Ring":
        """Return the ring with a cost on each entry's squared departure from given states, one for each node."""
        return replace(self, cost=Cost([*self.cost.running, Squares("states", weights, states)]))

    def helpers(self, loop: Loop) -> Array:
        """Return by how much the model overshoots each next node, times `weights`, shape (nodes, size)."""
        after = self.model.step(loop.states, loop.controls)
        return self.model.difference(after, self._path(loop).states[1:]) * self.weights

    def costs(self, loop: Loop) -> Array:
        """Return the cost at each node, without the helpers'."""
        return Cost(self.cost.running, ()).along(self._path(loop))[:-1]

    def expand(self, loop: Loop) -> Expansion:
        """Return the derivatives. Nothing depends on an invariant entry, and no link holds one."""
        path, size = self._path(loop), self.model.size
        linear = self.model.linearise(path.states, path.controls)
        quadratic, dynamics = Cost(self.cost.running, ()).expand(path, linear), np.concatenate(linear[:2], axis=2)
        gradient = np.hstack([quadratic.by_state[:-1], quadratic.by_control])
        hessian = np.zeros((*gradient.shape, gradient.shape[1]))
        hessian[:, :size, :size], hessian[:, size:, size:] = quadratic.by_state_twice[:-1], quadratic.by_control_twice
        if self.curvature and loop.pulls is not None:
            nudged = (self._moved(loop, np.tile(row, (len(gradient), 1))) for row in _NUDGE * np.eye(len(hessian[0])))
            slopes = [np.concatenate(self.model.linearise(*self._path(one)[1:3])[:2], axis=2) for one in nudged]
            bend = np.einsum("ks,akse->kae", loop.pulls * self.weights, np.array(slopes) - dynamics) / _NUDGE
            hessian += (bend + bend.swapaxes(1, 2)) / 2
        free = list(self.invariant)
        dynamics[:, free] = dynamics[:, :, free] = gradient[:, free] = hessian[:, free] = hessian[:, :, free] = 0.0
        return Expansion(dynamics, gradient, hessian)

    def precision(self, expansion: Expansion, weight: float) -> tuple[sparse.csc_array, sparse.bsr_array]:
        """Return the inverse of the posterior's covariance (equation 4.10b), and the derivative of `helpers`."""
        (nodes, size, width), each = expansion.dynamics.shape, np.arange(len(expansion.dynamics) + 1)
        blocks = np.zeros((nodes, 2, size, width))
        blocks[:, 0], blocks[:, 1, :, :size] = expansion.dynamics, -np.eye(size)
        if self.swap:
            blocks[-1, 1, :, :size] = -self.swap.states
        ends = np.column_stack([each[:-1], each[1:] % nodes]).ravel()
        links = sparse.bsr_array(((blocks * self.weights[:, None]).reshape(-1, size, width), ends, 2 * each))
        pinned = np.diag(np.isin(np.arange(width), self.invariant))
        own = sparse.bsr_array((expansion.hessian + pinned, each[:-1], each))
        return (own + weight * (links.T @ links)).tocsc(), links

    def infer(self, loop: Loop, weight: float, iterations: int = 100, tolerance: float = 1e-5) -> Loop:
        """Return the most likely nodes near some, if a helper h costs `weight` h² / 2 and, given `pulls`, pulls · h.

        It takes damped Newton steps (equation 4.9) until one gains less than `tolerance` of the cost.
        """
        pulls = np.zeros((len(loop.states), self.model.size)) if loop.pulls is None else loop.pulls
        (total, helpers), damping = self._total(loop, pulls, weight), 1.0
        if not np.isfinite(total):
            raise InputError("The first guess of the cycle gives no finite cost. Start from a plain pose.")
        lengths = np.tile(np.append(self.scales / self.scales.max(), np.full(len(self.model.lowest), 0.1)), len(pulls))
        for _ in range(iterations):
            forces = pulls + weight * helpers
            expansion = self.expand(loop._replace(pulls=forces))
            precision, links = self.precision(expansion, weight)
            gradient = expansion.gradient.ravel() + links.T @ forces.ravel()
            held, found = self._held(loop, gradient), None
            while found is None and damping < _MOST_DAMPING:
                factor = _factorised(precision + sparse.diags_array(damping * lengths + 1e14 * held))
                if factor is None:
                    damping *= _MORE
                    continue
                step = -factor.solve(gradient).reshape(len(pulls), -1)
                for share in _SHARES:
                    trial = self._moved(loop, share * step, limited=True)
                    if (tried := self._total(trial, pulls, weight))[0] < total:
                        found = trial
                        break
                damping = max(damping * (_MORE if found is None else 0.3 if share == 1 else 1.5), _LEAST_DAMPING)
            if found is None:
                break
            gain, loop, (total, helpers) = total - tried[0], found, tried
            if gain < tolerance * abs(total):
                break
        return loop

    def shape(self, loop: Loop, weights: Iterable[float], iterations: int = 100, tolerance: float = 1e-5) -> Loop:
        """Infer with each of some rising weights of the helpers in turn (section 2.5).

        Where a weight is repeated, the links' multipliers take over what the helpers did, as in an augmented
        Lagrangian. That drives them towards zero without the stiffness of a great weight.
        """
        if len(loop.states) < 2 or loop.controls.shape != (len(loop.states), len(self.model.lowest)):
            raise InputError(f"A ring needs two or more states, and {len(self.model.lowest)} controls for each.")
        loop, last = loop._replace(controls=loop.controls.clip(self.model.lowest, self.model.highest), pulls=None), 0.0
        for weight in weights:
            loop = self.infer(self._pulled(loop, last) if weight == last else loop, weight, iterations, tolerance)
            last = weight
        return self._pulled(loop, last)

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
        model, controls = self.model, loop.controls + step[:, self.model.size :]
        controls = controls.clip(model.lowest, model.highest) if limited else controls
        return Loop(model.moved(loop.states, step[:, : model.size]), controls, loop.pulls)

    def _held(self, loop: Loop, gradient: Array) -> Array:
        """Return which of the unknowns are controls that press against a limit."""
        slopes, model = gradient.reshape(len(loop.states), -1)[:, self.model.size :], self.model
        pressing = np.where(slopes > 0, loop.controls <= model.lowest, loop.controls >= model.highest)
        return np.pad(pressing, ((0, 0), (model.size, 0))).ravel()


def _factorised(matrix: sparse.sparray) -> SuperLU | None:
    """Return the factors of a ring's symmetric matrix, or None unless it is positive definite."""
    try:  # In the ring's own order only the last node's rows fill in.
        factor = splu(matrix.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0)
    except RuntimeError:
        return None
    return factor if (factor.U.diagonal() > 0).all() else None
