"""Which activations hold a rig's marker at a place."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import KDTree

from ukemi_control.tendons.neighbours import Neighbours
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
    """Of the markers, their coordinates in one row [m]."""
    activation: Array
    travel: Array
    """The cord that each tendon has given up [m]."""
    posture: Array

    @classmethod
    def under(
        cls, rig: IdealRig, activation: Array, posture: Array | None = None, precision: float = SETTLED
    ) -> "Equilibria":
        """Let the rig come to rest under each row of activations, as `IdealRig.settle` does."""
        posture = rig.settle(activation, posture, precision)
        position, travel, _ = rig.statics(posture, activation)
        return cls(position, activation, travel, posture)

    @classmethod
    def sample(cls, rig: IdealRig, count: int, random: np.random.Generator) -> "Equilibria":
        """Draw activations from a Latin hypercube."""
        return cls.under(rig, scipy.stats.qmc.LatinHypercube(len(rig.robot.joints), seed=random).random(count))

    def take(self, rows: Array) -> "Equilibria":
        """Return some of them."""
        return Equilibria(*(values[rows] for values in self))


class Reacher:
    """Reaching by nearest neighbour, from chapter 4 of the thesis."""

    def __init__(self, equilibria: Equilibria) -> None:
        self.equilibria, self._neighbours = equilibria, Neighbours(equilibria.position_in_base)

    @classmethod
    def sample(cls, rig: IdealRig, random: np.random.Generator, count: int = SAMPLES) -> "Reacher":
        """Draw activations in rounds. Even draws crowd the joints' stops, so later ones vary those that lie alone."""
        first, *others = (len(part) for part in np.array_split(range(count), _ROUNDS))
        known = Equilibria.sample(rig, first, random)
        for size in others:
            room = KDTree(known.position_in_base).query(known.position_in_base, [_COMPANY])[0][:, 0] ** 3 + 1e-30
            parents = random.choice(known.activation, size, p=room / room.sum())
            varied = Equilibria.under(rig, (parents + random.normal(0, _VARIATION, parents.shape)).clip(0, 1))
            known = Equilibria(*map(np.concatenate, zip(known, varied, strict=True)))
        return cls(known)

    def activation(self, position_in_base: Array) -> Array:
        """Return activations, shape (targets, tendons), for positions [m] of shape (targets, 3)."""
        return self.equilibria.activation[self._neighbours.nearest(position_in_base)[0][:, 0]]


def linearise(rig: IdealRig, posture: Array, activation: Array) -> tuple[list[Array], list[Array]]:
    """Return the three results of `IdealRig.statics`, and their derivatives by the posture along a last axis."""
    nudges = np.vstack([np.zeros(posture.shape[1]), _NUDGE * np.eye(posture.shape[1])])
    nudged = (posture[:, None] + nudges).reshape(-1, posture.shape[1])
    results = rig.statics(nudged, np.repeat(activation, len(nudges), axis=0))
    grouped = [one.reshape(len(posture), len(nudges), -1) for one in results]
    return [one[:, 0] for one in grouped], [(one[:, 1:] - one[:, :1]).transpose(0, 2, 1) / _NUDGE for one in grouped]


def hold(rig: IdealRig, position_in_base: Array, start: Equilibria) -> tuple[Equilibria, Array]:
    """Find the easiest way to hold the marker at each position [m], by an interior-point method from nearby states.

    Of the many activations that would do, these vary smoothly with the position, so they can be interpolated.

    Returns:
        The states, and which of them do hold it.
    """
    joints = rig.model.dof_jntid[rig.freedoms]
    limited, freedoms = rig.model.jnt_limited[joints].astype(bool), len(joints)
    lowest, highest = np.where(limited[:, None], rig.model.jnt_range[joints], [-1e3, 1e3]).T
    span, ranges = highest - lowest, np.ptp(rig.robot.tendon_values("tension"), axis=1)
    shares = np.hstack([(start.posture - lowest) / span, start.activation]).clip(_MARGIN, 1 - _MARGIN)
    weights = np.append(np.zeros(freedoms), np.ones(len(ranges)))
    barriers = _BARRIER * np.append(np.full(freedoms, 0.1), np.ones(len(ranges)))
    for _ in range(_ITERATIONS):
        posture, activation = lowest + span * shares[:, :freedoms], shares[:, freedoms:]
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
    """Return what holds the marker at every point of a grid [m] that can be reached from the easiest posture."""
    front = Equilibria.under(rig, np.full((1, len(rig.robot.joints)), 2 * _EASY))
    origin, parts = front.position_in_base[0], []
    steps = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if np.abs(step).sum() <= 1])
    cells, known = np.zeros((1, 3), dtype=int), set()
    while new := {
        cell: parent
        for parent, around in enumerate((cells[:, None] + steps).tolist())
        for cell in map(tuple, around)
        if cell not in known
    }:
        known |= set(new)
        cells = np.array(list(new))
        found, met = hold(rig, origin + spacing * cells, front.take(np.array(list(new.values()))))
        front, cells = found.take(met), cells[met]
        parts.append(front)
    return Equilibria(*map(np.concatenate, zip(*parts, strict=True)))
