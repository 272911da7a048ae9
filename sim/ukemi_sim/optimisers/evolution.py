"""CMA-ES (Hansen, "The CMA Evolution Strategy: A Tutorial") from the `cma` package, and CMA-C on top of it.

CMA-C is from chapter 6 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
"""

import warnings
from typing import Any

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.optimisers.failures import Failures

_TRIES = 2, 8, 30  # Draws for each member of a generation: at first, and again while too few are accepted.
_DROUGHT = 25  # Generations without one candidate that passed.
_HOPELESS, _NARROW = 4, 0.1  # Generations in a row, and a share of the first step.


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
        self._size = len(start)
        self._random = random
        self._population = population
        self._failures = failures
        start = np.resize(start, max(len(start), 2)).clip(0.001, 0.999)  # The package needs two dimensions.
        own = {} if failures is None else {"CMA_mirrors": 0}
        self._strategy = cma_es(start, step, random, popsize=population, bounds=[0, 1], **own)
        self._asked: list[Array] = []
        self._narrow = _NARROW * step
        self._all_failed = 0

    @property
    def mean(self) -> Array:
        """Shape (parameters,)."""
        return np.array(self._strategy.result.xfavorite)[: self._size]

    @property
    def spread(self) -> Array:
        """The standard deviations, shape (parameters,)."""
        return np.array(self._strategy.stds)[: self._size]

    @property
    def stalled(self) -> bool:
        """Whether to begin anew: by the package's own criteria, or because it has narrowed down where all fail."""
        trapped = self._all_failed >= _HOPELESS and self.spread.max() < self._narrow
        return bool(trapped or self._strategy.stop())

    def ask(self) -> Array:
        """Return the next generation, shape (population, parameters)."""
        self._asked = self._strategy.ask() if self._failures is None else self._select(self._failures)
        return np.array(self._asked)[:, : self._size]

    def tell(self, costs: Array, failed: Array | None = None) -> None:
        """Update the distribution with how the candidates of the last `ask` did.

        Args:
            costs: Each candidate's cost, shape (population,).
            failed: For CMA-C, whether each candidate failed in each way, shape (population, ways). NaN stands for not
                known.
        """
        if self._failures is not None and failed is not None:
            self._failures.add(np.array(self._asked)[:, : self._size], failed)
            self._all_failed = self._all_failed + 1 if (failed > 0.5).any(axis=1).all() else 0
        self._strategy.tell(self._asked, np.asarray(costs).tolist())

    def _select(self, failures: Failures) -> list[Array]:
        """Accept each draw by its chance of passing. If too few are, the likeliest of the others fill up."""
        failures.fit(self.mean, self.spread)
        # A classifier may wrongly wall off the only place that passes. So in a long drought half go unasked.
        lost = len(failures.failed) > _DROUGHT * self._population and (failures.failed > 0.5).any(axis=1).all()
        drawn = self._strategy.ask(self._population // 2) if lost else []
        ranks = np.zeros(len(drawn))
        for tries in _TRIES:
            more = self._strategy.ask(self._population * tries)
            odds = failures.log_chance(np.array(more)[:, : self._size])
            drawn = drawn + more
            ranks = np.append(ranks, -odds * (self._random.random(len(more)) > np.exp(odds)))
            if np.count_nonzero(ranks == 0) >= self._population:
                break
        return [drawn[index] for index in np.argsort(ranks, kind="stable")[: self._population]]
