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

_PROBES, _NUDGE, _FIRST_STEP, _PATIENCE = 30, 0.01, 0.1, 10
_MOST_ITERATIONS = 2000
_NEAR = 0.01  # Below this error, steps and nudges shrink in proportion.
_GAIN = 1e-4  # A step must take off this share of the cost.
_PRECISION = 1e-3  # Of settling [m, rad], for each unit of the error that is good enough.
_STILL = 0.01  # A marker whose range is under this share of the largest does not count.


class Found(NamedTuple):
    """Where a search ended for each pose, and how many iterations it took, shape (poses,)."""

    equilibria: Equilibria
    iterations: Array


class PoseFinder:
    """Poses are the markers' positions in the base frame [m], shape (poses, markers, 3).

    Args:
        rig: The model.
        random: Draws the samples and the nudges.
        samples: For kriging.
        good_enough: The error, as a share of a marker's range, at which a search ends.
    """

    def __init__(
        self, rig: IdealRig, random: np.random.Generator, samples: int = SAMPLES, good_enough: float = 1e-4
    ) -> None:
        self._good_enough = good_enough
        self._rig, self._random, self._known = rig, random, Equilibria.sample(rig, samples, random)
        ranges = np.linalg.norm(np.ptp(self._known.position_in_base, axis=0).reshape(-1, 3), axis=1)
        self._counted = ranges > _STILL * ranges.max()
        self._ranges = ranges[self._counted]

    def settle(self, activation: Array, posture: Array | None = None) -> Equilibria:
        """Let the rig come to rest, exactly enough for the search's finest steps."""
        return Equilibria.under(self._rig, activation, posture, _PRECISION * self._good_enough)

    def regress(self, poses: Array) -> Array:
        """Return the activations that kriging predicts, shape (poses, tendons)."""
        model = Kriging(self._known.position_in_base, self._known.activation)
        return model.predict(poses.reshape(len(poses), -1)).clip(0, 1)

    def errors(self, equilibria: Equilibria, poses: Array) -> tuple[Array, Array]:
        """Return the mean and the largest of the markers' misses, each as a share of its range, shape (poses,)."""
        misses = np.linalg.norm(equilibria.position_in_base.reshape(poses.shape) - poses, axis=2)
        shares = misses[:, self._counted] / self._ranges
        return shares.mean(axis=1), shares.max(axis=1)

    def search(self, poses: Array, activation: Array) -> Found:
        """Improve activations by the policy gradient of Kohl and Stone, which needs no derivative of the model.

        A step that fails is taken back and the next is shorter. After ten such in a row, a pose is left as it is.
        The thesis's steps would all overshoot from a good guess, so near the goal they shrink with the error.
        """
        best = self.settle(activation.copy())
        costs, (failures, iterations) = self._cost(best, poses), np.zeros((2, len(poses)), dtype=int)
        while len(
            open_ := np.flatnonzero(
                (failures < _PATIENCE) & (costs > self._good_enough) & (iterations < _MOST_ITERATIONS)
            )
        ):
            here, scale = best.take(open_), np.minimum(costs[open_, None] / _NEAR, 1.0)
            step = (
                self._downhill(here, poses[open_], scale) * scale * _FIRST_STEP / math.sqrt(2) ** failures[open_, None]
            )
            tried = self.settle((here.activation + step).clip(0, 1), here.posture)
            better = (cost := self._cost(tried, poses[open_])) < costs[open_] * (1 - _GAIN)
            for kept, new in zip((*best, costs), (*tried, cost), strict=True):
                kept[open_[better]] = new[better]
            failures[open_], iterations[open_] = (failures[open_] + 1) * ~better, iterations[open_] + 1
        return Found(best, iterations)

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
