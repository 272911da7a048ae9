"""Confidence intervals for the few trials that a robot allows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

CONFIDENCE = 0.95


class Interval(NamedTuple):
    """An estimate and its bounds. What too few trials leave unknown is None."""

    mean: float | None
    low: float | None = None
    high: float | None = None

    def describe(self, digits: int, size: float = 1.0, unit: str = "") -> str:
        """Format for people, in a unit of that size."""
        mean, low, high = (None if value is None else f"{value / size:z.{digits}f}" for value in self)
        return "-" if mean is None else f"{mean}{unit}" + (f" ({low} to {high})" if low else "")


def of_mean(values: Sequence[float], among: int = 1) -> Interval:
    """Return Student's interval. If it is one `among` several that must all hold, it is widened after Bonferroni."""
    if len(values) < 2:
        return Interval(float(values[0]) if len(values) else None)
    mean = float(np.mean(values))
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    reach = float(error * scipy.stats.t.isf((1 - CONFIDENCE) / 2 / among, len(values) - 1))
    return Interval(mean, mean - reach, mean + reach)


def of_share(happened: Sequence[bool]) -> Interval:
    """Return Wilson's interval, which stays honest when a thing happened never or always."""
    if not happened:
        return Interval(None)
    low, high = scipy.stats.binomtest(sum(happened), len(happened)).proportion_ci(CONFIDENCE, method="wilson")
    return Interval(sum(happened) / len(happened), float(low), float(high))
