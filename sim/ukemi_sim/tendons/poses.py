"""From poses of the markers to activations, as in chapter 3 of the thesis: a regression, then a local search."""

import math
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.tendons.equilibria import Equilibria
from ukemi_sim.tendons.ideal import IdealRig
from ukemi_sim.tendons.kriging import Kriging

SAMPLES = 350
"""This and the search's settings are the thesis's."""

_PROBES = 30
_NUDGE = 0.01
_FIRST_STEP = 0.1
_PATIENCE = 10
_MOST_ITERATIONS = 2000
_NEAR = 0.01  # Below this error, steps and nudges shrink in proportion.
_GAIN = 1e-4  # A step must take off this share of the cost.
_PRECISION = 1e-3  # Of settling [m, rad], for each unit of the error that is good enough.
_STILL = 0.01  # A marker whose range is under this share of the largest does not count.


class Found(NamedTuple):
    """The result of `PoseFinder.search`."""

    equilibria: Equilibria
    """The best state of rest for each pose, with its activations."""
    iterations: Array
    """How many iterations each pose took, shape (poses,)."""


class PoseFinder:
    """Finds the activations that bring all of a rig's markers to a pose: `regress` guesses, and `search` improves.

    A *pose* is the markers' positions in the base frame [m]. A marker's *range* is the diagonal of the box that holds
    its sampled positions.

    Args:
        rig: The rig.
        random: Draws the samples, and the search's nudges.
        samples: How many states of rest to sample for the regression.
        good_enough: The error, as a share of a marker's range, at which a search ends.
    """

    def __init__(
        self, rig: IdealRig, random: np.random.Generator, samples: int = SAMPLES, good_enough: float = 1e-4
    ) -> None:
        self._good_enough = good_enough
        self._rig = rig
        self._random = random
        self._known = Equilibria.sample(rig, samples, random)
        ranges = np.linalg.norm(np.ptp(self._known.position_in_base, axis=0).reshape(-1, 3), axis=1)
        self._counted = ranges > _STILL * ranges.max()
        self._ranges = ranges[self._counted]

    def settle(self, activation: Array, posture: Array | None = None) -> Equilibria:
        """Let the rig come to rest, exactly enough for the search's finest steps.

        Args:
            activation: The activations, from 0 to 1, shape (states, tendons).
            posture: Where to start from, shape (states, freedoms); by default the relaxed posture.

        Returns:
            A state of rest for each row of activations.
        """
        return Equilibria.under(self._rig, activation, posture, _PRECISION * self._good_enough)

    def regress(self, poses: Array) -> Array:
        """Guess the activations for some poses, by kriging. Each call fits the regression anew.

        Args:
            poses: The markers' wanted positions in the base frame [m], shape (poses, markers, 3).

        Returns:
            The activations, from 0 to 1, shape (poses, tendons).
        """
        model = Kriging(self._known.position_in_base, self._known.activation)
        return model.predict(poses.reshape(len(poses), -1)).clip(0, 1)

    def errors(self, equilibria: Equilibria, poses: Array) -> tuple[Array, Array]:
        """Measure how far some states are from their poses. Markers that hardly ever move do not count.

        Args:
            equilibria: A state for each pose.
            poses: The markers' wanted positions in the base frame [m], shape (poses, markers, 3).

        Returns:
            The mean and the largest of the markers' distances, as shares of their ranges. Each has shape (poses,).
        """
        misses = np.linalg.norm(equilibria.position_in_base.reshape(poses.shape) - poses, axis=2)
        shares = misses[:, self._counted] / self._ranges
        return shares.mean(axis=1), shares.max(axis=1)

    def search(self, poses: Array, activation: Array) -> Found:
        """Improve activations by the policy gradient of Kohl and Stone, which needs no derivative of the model.

        A step that fails is taken back and the next is shorter. After ten such in a row, a pose is left as it is. The
        thesis's steps would all overshoot from a good guess, so near the goal they shrink with the error.

        Args:
            poses: The markers' wanted positions in the base frame [m], shape (poses, markers, 3).
            activation: The guesses to start from, as from `regress`, shape (poses, tendons).

        Returns:
            The best state that was found for each pose. Use `errors` to see how close it is.
        """
        best = self.settle(activation.copy())
        costs = self._cost(best, poses)
        failures = np.zeros(len(poses), dtype=int)
        iterations = np.zeros(len(poses), dtype=int)
        while True:
            unfinished = (failures < _PATIENCE) & (costs > self._good_enough) & (iterations < _MOST_ITERATIONS)
            active = np.flatnonzero(unfinished)
            if not len(active):
                return Found(best, iterations)
            current = best.take(active)
            scale = np.minimum(costs[active, None] / _NEAR, 1.0)
            direction = self._downhill(current, poses[active], scale)
            step = direction * scale * _FIRST_STEP / math.sqrt(2) ** failures[active, None]
            tried = self.settle((current.activation + step).clip(0, 1), current.posture)
            tried_costs = self._cost(tried, poses[active])
            better = tried_costs < costs[active] * (1 - _GAIN)
            for kept, new in zip((*best, costs), (*tried, tried_costs), strict=True):
                kept[active[better]] = new[better]
            failures[active] = np.where(better, 0, failures[active] + 1)
            iterations[active] += 1

    def _downhill(self, here: Equilibria, poses: Array, scale: Array) -> Array:
        """Return directions of length 1, or 0, from random nudges of all activations at once."""
        signs = self._random.integers(-1, 2, (len(poses), _PROBES, here.activation.shape[1]))
        nudged = (here.activation[:, None] + _NUDGE * scale[..., None] * signs).clip(0, 1).reshape(-1, signs.shape[2])
        probes = self.settle(nudged, np.repeat(here.posture, _PROBES, axis=0))
        costs = self._cost(probes, np.repeat(poses, _PROBES, axis=0)).reshape(len(poses), _PROBES, 1)
        groups = np.array([signs == sign for sign in (-1, 0, 1)])
        counts = groups.sum(axis=2)
        lower, same, higher = np.where(counts, (groups * costs).sum(axis=2) / counts.clip(1), costs.mean(axis=1))
        direction = np.where((same < lower) & (same < higher), 0.0, lower - higher)
        direction *= ~((here.activation <= 0) & (direction < 0) | (here.activation >= 1) & (direction > 0))
        return direction / np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-300)

    def _cost(self, equilibria: Equilibria, poses: Array) -> Array:
        return np.mean(self.errors(equilibria, poses), axis=0)
