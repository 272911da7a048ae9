"""CMA-ES (Hansen, "The CMA Evolution Strategy: A Tutorial") from the `cma` package, and CMA-C on top of it.

CMA-C is from chapter 6 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
"""

import warnings
from typing import Any

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.optimisers.failures import Failures

_TRIES = 50  # For each member of a generation.


def cma_es(start: Array, step: float, random: np.random.Generator, **options: Any) -> Any:
    """Return a silent strategy that draws from `random` and leaves NumPy's global generator alone."""
    with warnings.catch_warnings(action="ignore"):  # It complains if it cannot plot.
        import cma  # Loading takes a second.

    own = {"randn": lambda *shape: random.standard_normal(shape), "seed": np.nan, "verbose": -9}
    return cma.CMAEvolutionStrategy(start, step, own | options)


class Evolution:
    """A search in the unit cube, a generation at a time.

    Args:
        start: The first mean, shape (parameters,).
        step: The first standard deviation.
        random: Draws the candidates.
        population: Of a generation.
        failures: Makes it CMA-C, which draws again where the classifiers expect a failure.
    """

    def __init__(
        self, start: Array, step: float, random: np.random.Generator, population: int, failures: Failures | None = None
    ) -> None:
        self._size, self._random, self._population, self._failures = len(start), random, population, failures
        start = np.resize(start, max(len(start), 2)).clip(0.001, 0.999)  # The package needs two dimensions.
        own = {} if failures is None else {"CMA_mirrors": 0}
        self._strategy = cma_es(start, step, random, popsize=population, bounds=[0, 1], **own)
        self._asked: list[Array] = []

    @property
    def mean(self) -> Array:
        """Shape (parameters,)."""
        return np.array(self._strategy.result.xfavorite)[: self._size]

    @property
    def spread(self) -> Array:
        """The standard deviations, shape (parameters,)."""
        return np.array(self._strategy.stds)[: self._size]

    def ask(self) -> Array:
        """Return the next generation, shape (population, parameters)."""
        if self._failures is None:
            self._asked = self._strategy.ask()
        else:
            self._failures.fit(self.mean, self.spread)
            drawn = self._strategy.ask(self._population * _TRIES)
            chance = self._failures.chance(np.array(drawn)[:, : self._size])
            rejected = self._random.random(len(drawn)) > chance
            self._asked = [
                drawn[index] for index in np.argsort(rejected * (2 - chance), kind="stable")[: self._population]
            ]
        return np.array(self._asked)[:, : self._size]

    def tell(self, costs: Array, failed: Array | None = None) -> None:
        """Take that generation's costs, shape (population,), and for CMA-C its failures as in `Failures.add`."""
        if self._failures is not None and failed is not None:
            self._failures.add(np.array(self._asked)[:, : self._size], failed)
        self._strategy.tell(self._asked, np.asarray(costs).tolist())
