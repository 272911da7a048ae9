"""Learning where candidates fail, with one classifier for each way of failing."""

from typing import Any

import numpy as np

from ukemi_core.types import Array

_SHARPNESS = 4.0  # The paper's alpha.
_HARDNESS = 1e4  # The price of a sample on the wrong side.
_MOST = 100  # Of those that passed and of those that failed, the nearest so many are fitted.


class Failures:
    """Remembers how candidates failed. Searches that share their parameters and ways of failing can share one."""

    def __init__(self) -> None:
        self.candidates, self.failed = np.zeros((0, 0)), np.zeros((0, 0))
        self._machines: list[Any] = []
        self._centre, self._spread = np.zeros(0), np.ones(0)

    def add(self, candidates: Array, failed: Array) -> None:
        """Note candidates of shape (count, parameters), and whether each failed in each way, shape (count, ways).

        NaN stands for not known, as when another failure ended the run first.
        """
        known = [(self.candidates, self.failed)] if len(self.candidates) else []
        self.candidates, self.failed = map(np.vstack, zip(*known, (candidates, np.asarray(failed, float)), strict=True))

    def fit(self, centre: Array, spread: Array) -> None:
        """Train the classifiers for a search about `centre` with the standard deviations `spread`.

        The paper fixes a kernel's width once. Here it follows the search, but always reaches a sample of each class.
        """
        from sklearn.svm import SVC  # Loading takes a second.

        self._machines, self._centre, self._spread = [], centre, spread
        if not len(self.candidates):
            return
        points = (self.candidates - centre) / spread
        distances = np.linalg.norm(points, axis=1)
        for failed in self.failed.T:
            passes, failures = (
                own[np.argsort(distances[own])[:_MOST]] for own in map(np.flatnonzero, (failed < 0.5, failed >= 0.5))
            )
            if len(passes) and len(failures):
                reach = max(np.sqrt(len(centre)), distances[passes[0]], distances[failures[0]])
                machine = SVC(C=_HARDNESS, gamma=1 / (2 * reach**2))
                labels = np.repeat([True, False], [len(passes), len(failures)])
                self._machines.append(machine.fit(points[np.concatenate([passes, failures])], labels))

    def log_chance(self, candidates: Array) -> Array:
        """Return the logarithm of how likely each candidate is to pass every classifier, shape (count,)."""
        total = np.zeros(len(candidates))
        for machine in self._machines:
            margin = machine.decision_function((candidates - self._centre) / self._spread)
            total -= np.logaddexp(0.0, -_SHARPNESS * margin)
        return total
