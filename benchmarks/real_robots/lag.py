"""The plainest model of a servo: each joint follows its goal with a delay, a first-order lag and an offset."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from ukemi_core.trial import Trial
from ukemi_core.types import Array

_DELAYS = np.arange(0.0, 0.1001, 0.005)  # s
_LAGS = np.geomspace(0.002, 0.3, 24)  # s
_STEP = 0.005  # s


def held_out_errors(fitted: Sequence[Trial], scored: Sequence[Trial]) -> list[Array]:
    """Fit each joint by a search over a grid. Return each scored log's mean absolute errors [rad], shape (joints,)."""
    grid = list(itertools.product(_DELAYS, _LAGS))
    offsets = []
    errors = []
    for delay, lag in grid:
        residuals = np.concatenate([log.position - _followed(log, delay, lag) for log in fitted])
        offsets.append(np.median(residuals, axis=0))
        errors.append(np.abs(residuals - offsets[-1]).mean(axis=0))

    results = []
    for log in scored:
        choices = enumerate(np.argmin(errors, axis=0))
        predicted = [(_followed(log, *grid[best]) + offsets[best])[:, joint] for joint, best in choices]
        results.append(np.abs(np.transpose(predicted) - log.position).mean(axis=0))
    return results


def _followed(log: Trial, delay: float, lag: float) -> Array:
    """Return a log's goals after a delay and a lag [s], at its ticks, shape (ticks, joints)."""
    times = np.arange(0.0, log.duration + _STEP, _STEP)
    goals = log.goal[(np.searchsorted(log.time, times - delay, "right") - 1).clip(0)]
    kept = np.exp(-_STEP / lag)
    followed = goals[0] + lfilter([1 - kept], [1, -kept], goals - goals[0], axis=0)
    return followed[np.rint(log.time / _STEP).astype(int).clip(0, len(times) - 1)]
