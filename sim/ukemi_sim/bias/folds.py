"""Stretches of the logs that are left out of a fit in turn, to see whether a correction holds there."""

from collections.abc import Sequence

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.playback import Playback, Played

FOLDS = 4
"""So many parts of the logs are left out in turn."""
SHARES = (0.5, 1.0)
"""The shares of a correction that are tried, besides none."""
LEAST_GAIN = 0.01
"""The share of the held-out error that a correction must take off to be kept."""


def folds_of(samples: int) -> list[Array]:
    """Cut the samples of all logs in turn into `FOLDS` stretches, and return each one's indices.

    They are long, since a short one is so like its neighbours that it would pass a correction which other runs refute.
    """
    return np.array_split(np.arange(samples), FOLDS)


def play_folds(groups: Sequence[Playback], dynamics: Dynamics, sample_times: Sequence[Array]) -> list[Played]:
    """Replay each variant only as far as one fold needs: the first variant's is the first fold, and so on round.

    Args:
        groups: The logs.
        dynamics: The variants, a multiple of `FOLDS` in number.
        sample_times: Of each log's samples [s].

    Returns:
        A result for each log. Outside a variant's fold it means nothing.
    """
    times = np.concatenate(sample_times)
    logs = np.repeat(np.arange(len(sample_times)), [len(own) for own in sample_times])
    ends = np.zeros((len(sample_times), FOLDS))
    for index, fold in enumerate(folds_of(len(times))):
        np.maximum.at(ends[:, index], logs[fold], times[fold])
    ends = np.tile(ends, dynamics.count // FOLDS)
    played: list[Played] = []
    for group in groups:
        played += group.play(dynamics, until=ends[len(played) : len(played) + len(group.logs)])
    return played
