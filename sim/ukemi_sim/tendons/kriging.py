"""Kriging with a power-exponential correlation, as in chapter 3 of the thesis."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ukemi_core.types import Array

_NUGGET = 1e-9
_STILL = 1e-3  # An input that varies less than this share of the liveliest is left out.


class Kriging:
    """A constant mean, and the correlation exp(-rate * sum |difference| ** power), shared by all outputs.

    Rate and power are those of maximum likelihood, for inputs scaled to run from 0 to 1.

    Args:
        inputs: The inputs of the examples, shape (samples, inputs).
        outputs: Their outputs, shape (samples, outputs).
    """

    def __init__(self, inputs: Array, outputs: Array) -> None:
        spans = np.ptp(inputs, axis=0)
        self._used = spans > _STILL * spans.max()
        self._lowest = inputs.min(axis=0)[self._used]
        self._spans = spans[self._used]
        self._inputs = self._scaled(inputs)
        self._outputs = outputs
        found = minimize(
            lambda x: self._fit(np.exp(x[0]), x[1]), [-2.0, 1.8], bounds=[(-9, 5), (1, 2)], options={"eps": 1e-4}
        )
        self._fit(np.exp(found.x[0]), found.x[1])

    def predict(self, inputs: Array) -> Array:
        """Predict the outputs for some inputs.

        Args:
            inputs: The inputs, shape (queries, inputs).

        Returns:
            The posterior's mean, shape (queries, outputs).
        """
        return self._mean + self._correlation(self._scaled(inputs)) @ self._weights

    def _fit(self, rate: float, power: float) -> float:
        """Adopt the hyperparameters, and return twice their negative log likelihood for each output."""
        self.rate, self.power, count = rate, power, len(self._inputs)
        factor = cho_factor(self._correlation(self._inputs) + _NUGGET * np.eye(count))
        ones = cho_solve(factor, np.ones(count))
        self._mean = ones @ self._outputs / ones.sum()
        self._weights = cho_solve(factor, self._outputs - self._mean)
        variances = ((self._outputs - self._mean) * self._weights).mean(axis=0)
        return float(count * np.log(variances).mean() + 2 * np.log(factor[0].diagonal()).sum())

    def _correlation(self, scaled: Array) -> Array:
        return np.exp(-self.rate * cdist(scaled, self._inputs, "minkowski", p=self.power) ** self.power)

    def _scaled(self, inputs: Array) -> Array:
        return (inputs[:, self._used] - self._lowest) / self._spans
