"""Learning where candidates fail, with a support vector machine for each way of failing.

This is the classifier of CMA-C, from chapter 6 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real
Humanoids".
"""

from typing import Any

import numpy as np

from ukemi_core.types import Array

_SHARPNESS = 4.0  # Of the logistic function that turns a margin into a probability: the paper's alpha.
_PENALTY = 1e4  # For a sample on the wrong side: the C of a support vector machine.
_MOST_PER_CLASS = 100  # Of those that passed and of those that failed, the nearest so many are fitted.


class Failures:
    """Remembers how candidates failed, and predicts which new ones will.

    Searches that have the same parameters and ways of failing can share an instance.
    """

    def __init__(self) -> None:
        self.candidates = np.zeros((0, 0))
        """All that were added, shape (count, parameters)."""
        self.failed = np.zeros((0, 0))
        """1, 0 or NaN for each candidate and way of failing, shape (count, ways)."""
        self._classifiers: list[Any] = []
        self._centre = np.zeros(0)
        self._spread = np.ones(0)

    def add(self, candidates: Array, failed: Array) -> None:
        """Note how some candidates did.

        Args:
            candidates: Shape (count, parameters).
            failed: Whether each failed in each way, shape (count, ways). NaN stands for not known, as when another
                failure ended the run first.
        """
        if len(self.candidates):
            candidates = np.vstack([self.candidates, candidates])
            failed = np.vstack([self.failed, failed])
        self.candidates = np.array(candidates, ndmin=2)
        self.failed = np.array(failed, dtype=float, ndmin=2)

    def fit(self, centre: Array, spread: Array) -> None:
        """Train a classifier for each way of failing that some candidates showed and others did not.

        The paper fixes a kernel's width once. Here it follows the search, but always reaches a sample of each class.

        Args:
            centre: The search's present mean, shape (parameters,).
            spread: Its standard deviations, shape (parameters,).
        """
        from sklearn.svm import SVC  # Imported late: loading it takes a second.

        self._classifiers = []
        self._centre = centre
        self._spread = spread
        if not len(self.candidates):
            return
        points = (self.candidates - centre) / spread
        distances = np.linalg.norm(points, axis=1)
        for failed in self.failed.T:
            passes = _nearest(failed < 0.5, distances)  # A NaN is in neither class.
            failures = _nearest(failed >= 0.5, distances)
            if len(passes) and len(failures):
                kernel_width = max(np.sqrt(len(centre)), distances[passes[0]], distances[failures[0]])
                classifier = SVC(C=_PENALTY, gamma=1 / (2 * kernel_width**2))
                passed = np.repeat([True, False], [len(passes), len(failures)])
                classifier.fit(points[np.concatenate([passes, failures])], passed)
                self._classifiers.append(classifier)

    def log_chance(self, candidates: Array) -> Array:
        """Predict how likely candidates are to pass every classifier: the product of 1 / (1 + exp(-alpha * margin)).

        Args:
            candidates: Shape (count, parameters).

        Returns:
            The logarithm of that probability, shape (count,).
        """
        total = np.zeros(len(candidates))
        for classifier in self._classifiers:
            margin = classifier.decision_function((candidates - self._centre) / self._spread)
            total -= np.logaddexp(0.0, -_SHARPNESS * margin)
        return total


def _nearest(in_class: Array, distances: Array) -> Array:
    """Return the indices of the nearest members of a class, nearest first."""
    members = np.flatnonzero(in_class)
    return members[np.argsort(distances[members])[:_MOST_PER_CLASS]]
