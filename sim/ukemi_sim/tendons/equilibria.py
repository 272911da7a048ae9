"""Which activations hold a rig's marker at a place."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import KDTree

from ukemi_control.representations.neighbours import Neighbours
from ukemi_core.types import Array
from ukemi_sim.tendons.ideal import SETTLED, IdealRig

SAMPLES = 39_000
"""As in the thesis."""

_EASY, _BARRIER = 0.1, 0.01  # The activation that tendons are held near, and the weight that keeps them off the bounds.
_ROUNDS, _COMPANY, _VARIATION = 8, 5, 0.04  # Being alone is judged by the distance of the fifth neighbour.
_MARGIN = 0.008
_ITERATIONS = 14
_NUDGE = 1e-6
_MET, _CONVERGED = 1e-4, 1e-3  # m, and shares of a range


class Equilibria(NamedTuple):
    """States of rest. Each array has them on its first axis."""

    position_in_base: Array
    """The markers' positions in the base frame [m], side by side, shape (states, 3 * markers)."""
    activation: Array
    """The tendons' activations, from 0 to 1, shape (states, tendons)."""
    travel: Array
    """The cord that each tendon has given up [m], shape (states, tendons)."""
    posture: Array
    """The positions of the rig's free joints [rad or m], shape (states, freedoms)."""

    @classmethod
    def under(
        cls, rig: IdealRig, activation: Array, posture: Array | None = None, precision: float = SETTLED
    ) -> "Equilibria":
        """Let a rig come to rest under some activations.

        Args:
            rig: The rig.
            activation: The activations, from 0 to 1, shape (states, tendons).
            posture: Where to start from, shape (states, freedoms); by default the relaxed posture.
            precision: When it counts as at rest, as for `IdealRig.settle` [rad or m].

        Returns:
            A state of rest for each row of activations.
        """
        posture = rig.settle(activation, posture, precision)
        position, travel, _ = rig.statics(posture, activation)
        return cls(position, activation, travel, posture)

    @classmethod
    def sample(cls, rig: IdealRig, count: int, random: np.random.Generator) -> "Equilibria":
        """Let a rig come to rest under activations drawn from a Latin hypercube.

        Args:
            rig: The rig.
            count: How many states to draw.
            random: Draws the activations.

        Returns:
            The states of rest.
        """
        hypercube = scipy.stats.qmc.LatinHypercube(len(rig.robot.joints), seed=random)
        return cls.under(rig, hypercube.random(count))

    def take(self, rows: Array) -> "Equilibria":
        """Select some of the states.

        Args:
            rows: Their indices, or a mask of shape (states,).

        Returns:
            Those states.
        """
        return Equilibria(*(values[rows] for values in self))


class Reacher:
    """Finds the activations that bring a rig's marker to a place, by the nearest of many known states of rest.

    The method is that of chapter 4 of the thesis. `Reacher.sample` makes one.

    Args:
        equilibria: The known states.
    """

    def __init__(self, equilibria: Equilibria) -> None:
        self.equilibria = equilibria
        self._neighbours = Neighbours(equilibria.position_in_base)

    @classmethod
    def sample(cls, rig: IdealRig, random: np.random.Generator, count: int = SAMPLES) -> "Reacher":
        """Sample states of rest that cover a rig's workspace.

        Evenly drawn activations crowd the joints' stops. So only the first of eight rounds is even, and the later ones
        vary the states whose neighbours are far away.

        Args:
            rig: The rig.
            random: Draws the activations.
            count: How many states to sample in all.

        Returns:
            A reacher that knows those states.
        """
        first_size, *later_sizes = (len(part) for part in np.array_split(range(count), _ROUNDS))
        known = Equilibria.sample(rig, first_size, random)
        for size in later_sizes:
            distances, _ = KDTree(known.position_in_base).query(known.position_in_base, [_COMPANY])
            free_volume = distances[:, 0] ** 3 + 1e-30
            parents = random.choice(known.activation, size, p=free_volume / free_volume.sum())
            activation = (parents + random.normal(0, _VARIATION, parents.shape)).clip(0, 1)
            varied = Equilibria.under(rig, activation)
            known = Equilibria(*map(np.concatenate, zip(known, varied, strict=True)))
        return cls(known)

    def activation(self, position_in_base: Array) -> Array:
        """Look up the activations for some places.

        Args:
            position_in_base: Where the marker should be, in the base frame [m], shape (targets, 3).

        Returns:
            The activations of the nearest known state, however far that is, shape (targets, tendons).
        """
        indices, _ = self._neighbours.nearest(position_in_base)
        return self.equilibria.activation[indices[:, 0]]


def linearise(rig: IdealRig, posture: Array, activation: Array) -> tuple[list[Array], list[Array]]:
    """Differentiate `IdealRig.statics` by the posture, by forward differences.

    Args:
        rig: The rig.
        posture: The postures [rad or m], shape (states, freedoms).
        activation: The activations, from 0 to 1, shape (states, tendons).

    Returns:
        The three results of `IdealRig.statics`, and their three derivatives, each with a last axis of `freedoms`.
    """
    nudges = np.vstack([np.zeros(posture.shape[1]), _NUDGE * np.eye(posture.shape[1])])
    nudged = (posture[:, None] + nudges).reshape(-1, posture.shape[1])
    results = rig.statics(nudged, np.repeat(activation, len(nudges), axis=0))
    grouped = [result.reshape(len(posture), len(nudges), -1) for result in results]
    values = [result[:, 0] for result in grouped]
    derivatives = [(result[:, 1:] - result[:, :1]).transpose(0, 2, 1) / _NUDGE for result in grouped]
    return values, derivatives


def hold(rig: IdealRig, position_in_base: Array, start: Equilibria) -> tuple[Equilibria, Array]:
    """Find the easiest way to hold the marker at each position [m], by an interior-point method from nearby states.

    Of the many activations that would do, these vary smoothly with the position, so they can be interpolated.

    Args:
        rig: The rig.
        position_in_base: Where the marker should be, in the base frame [m], shape (targets, 3).
        start: A state of rest near each target.

    Returns:
        A state for each target, and whether it does hold the marker there, shape (targets,).
    """
    joints = rig.model.dof_jntid[rig.freedoms]
    limited = rig.model.jnt_limited[joints].astype(bool)
    freedoms = len(joints)
    lowest, highest = np.where(limited[:, None], rig.model.jnt_range[joints], [-1e3, 1e3]).T
    span = highest - lowest
    ranges = np.ptp(rig.robot.tendon_values("tension"), axis=1)
    shares = np.hstack([(start.posture - lowest) / span, start.activation]).clip(_MARGIN, 1 - _MARGIN)
    weights = np.append(np.zeros(freedoms), np.ones(len(ranges)))
    barriers = _BARRIER * np.append(np.full(freedoms, 0.1), np.ones(len(ranges)))
    for _ in range(_ITERATIONS):
        posture = lowest + span * shares[:, :freedoms]
        activation = shares[:, freedoms:]
        (position, travel, force), (moves, arms, stiffness) = linearise(rig, posture, activation)
        none = np.zeros((len(shares), position.shape[1], len(ranges)))
        constraints = np.block([[stiffness * span, arms.transpose(0, 2, 1) * ranges], [moves * span, none]])
        gradient = weights * (shares - _EASY) - barriers * (1 / shares - 1 / (1 - shares))
        ease = 1 / (weights + barriers * (1 / shares**2 + 1 / (1 - shares) ** 2))
        eased = constraints * ease[:, None]
        gram = eased @ constraints.transpose(0, 2, 1)
        gram += (1e-10 * gram.diagonal(0, 1, 2)[..., None] + 1e-18) * np.eye(gram.shape[1])
        misses = np.hstack([force, position - position_in_base])[..., None] - eased @ gradient[..., None]
        step = -ease * gradient - (eased.transpose(0, 2, 1) @ np.linalg.solve(gram, misses))[..., 0]
        crowding = (np.abs(step) / np.where(step > 0, 1 - shares, shares)).max(axis=1, keepdims=True)
        shares = (shares + step / np.maximum(1.0, crowding / 0.7)).clip(1e-6, 1 - 1e-6)
    met = (np.linalg.norm(position - position_in_base, axis=1) < _MET) & (np.abs(step).max(axis=1) < _CONVERGED)
    inside = np.abs(shares - 0.5).max(axis=1) < 0.5 - _MARGIN
    return Equilibria(position, activation, travel, posture), met & inside & (crowding[:, 0] < 0.1)


def fill(rig: IdealRig, spacing: float) -> Equilibria:
    """Find the easiest way to hold the marker at each point of a grid, spreading out from the easiest posture.

    Args:
        rig: The rig, which has one marker.
        spacing: The distance between the grid's points [m].

    Returns:
        A state of rest for every point that could be reached.
    """
    front = Equilibria.under(rig, np.full((1, len(rig.robot.joints)), 2 * _EASY))
    origin = front.position_in_base[0]
    parts = []
    steps = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if np.abs(step).sum() <= 1])
    cells = np.zeros((1, 3), dtype=int)
    known = set()
    while new := {
        cell: parent
        for parent, around in enumerate((cells[:, None] + steps).tolist())
        for cell in map(tuple, around)
        if cell not in known
    }:
        known |= set(new)
        cells = np.array(list(new))
        found, met = hold(rig, origin + spacing * cells, front.take(np.array(list(new.values()))))
        front = found.take(met)
        cells = cells[met]
        parts.append(front)
    return Equilibria(*map(np.concatenate, zip(*parts, strict=True)))
