"""Periodic motion as Fourier series, and the form in which a policy stores it."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from ukemi_core.errors import InputError
from ukemi_core.types import Array

MOST_HARMONICS = 64

Terms = Annotated[list[Annotated[float, Field(ge=-10, le=10)]], Field(min_length=1, max_length=2 * MOST_HARMONICS + 1)]
"""The coefficients of one series: its mean, then cosine and sine of each harmonic."""


def waves(phase: Array, harmonics: int, period: float = 1.0) -> Array:
    """Return what `Terms` multiply at phases [cycles], and two derivatives in time, shape (phases, 3, terms)."""
    terms = np.arange(2 * harmonics + 1)
    order = (terms + 1) // 2
    derivative = np.arange(3)[:, None]
    quarters = derivative - ((terms > 0) & (terms % 2 == 0))
    angle = 2 * np.pi * (np.asarray(phase)[:, None, None] * order + quarters / 4)
    return (2 * np.pi * order / period) ** derivative * np.cos(angle)


def stacked(series: Mapping[str, Terms], names: Sequence[str], key: str) -> Array:
    """Return the series of a policy's settings, found under `key`, as one array of shape (terms, names)."""
    if odd_ones := sorted(set(series) ^ set(names)):
        fault = "lacks" if odd_ones[0] in names else "has the unknown"
        raise InputError(f"The policy's {key} {fault} {odd_ones[0]}. Make it again with --method inverse-dynamics.")
    if len(lengths := {len(terms) for terms in series.values()}) > 1 or lengths.pop() % 2 == 0:
        raise InputError(
            f"The series in the policy's {key} must all have the same odd length. "
            "Make it again with --method inverse-dynamics."
        )
    return np.array([series[name] for name in names]).T


def named(coefficients: Array, names: Sequence[str]) -> dict[str, list[float]]:
    """Undo `stacked`, to a nanoradian."""
    return dict(zip(names, (coefficients.T.round(9) + 0.0).tolist(), strict=True))
