"""CMA-ES (Hansen, "The CMA Evolution Strategy: A Tutorial"), from the `cma` package."""

import warnings
from typing import Any

import numpy as np

from ukemi_core.types import Array


def cma_es(start: Array, step: float, random: np.random.Generator, **options: Any) -> Any:
    """Return a silent strategy that draws from `random` and leaves NumPy's global generator alone."""
    with warnings.catch_warnings(action="ignore"):  # It complains if it cannot plot.
        import cma  # Loading takes a second.

    own = {"randn": lambda *shape: random.standard_normal(shape), "seed": np.nan, "verbose": -9}
    return cma.CMAEvolutionStrategy(start, step, own | options)
