"""Learning where candidates fail, with one classifier for each way of failing."""

from typing import Any

import numpy as np

from ukemi_core.types import Array

_SHARPNESS = 4.0  # The paper's alpha.
_WIDTH = 1.0  # Of the kernel, over that of the search.
_FEWEST = 2
_MOST = 400  # Of the samples, the nearest so many are fitted.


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
        """Train the classifiers for a search about `centre` with the standard deviations `spread`."""
        from sklearn.svm import SVC  # Loading takes a second.

        self._machines, self._centre, self._spread = [], centre, spread
        if not len(self.candidates):
            return
        points = (self.candidates - centre) / spread
        for failed in self.failed.T:
            known = np.flatnonzero(~np.isnan(failed))
            known = known[np.argsort((points[known] ** 2).sum(axis=1))[:_MOST]]
            passed = failed[known] < 0.5
            if _FEWEST <= passed.sum() <= len(passed) - _FEWEST:
                machine = SVC(C=100.0, gamma=1 / (2 * len(centre) * _WIDTH**2))
                self._machines.append(machine.fit(points[known], passed))

    def chance(self, candidates: Array) -> Array:
        """Return how likely each candidate is to pass every classifier, shape (count,)."""
        points, chance = (
            (candidates - self._centre) / self._spread if self._machines else None,
            np.ones(len(candidates)),
        )
        for machine in self._machines:
            chance *= (1 + np.tanh(_SHARPNESS * machine.decision_function(points) / 2)) / 2
        return chance
