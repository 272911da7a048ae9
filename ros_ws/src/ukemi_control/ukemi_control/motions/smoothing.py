"""Taking a hand's tremor and the encoders' steps out of a motion."""

import numpy as np

from ukemi_core.types import Array


def smoothed(time: Array, position: Array, grid: Array, width: float) -> Array:
    """Average a motion with Gaussian weights.

    Args:
        time: Increasing [s], shape (samples,).
        position: Angles [rad], shape (samples, joints).
        grid: The times at which poses are wanted [s], shape (poses,).
        width: The Gaussian's standard deviation [s].

    Returns:
        The poses [rad], shape (poses, joints).
    """
    poses = np.empty((len(grid), position.shape[1]))
    for row, at in enumerate(grid):
        nearest = min(np.searchsorted(time, at), len(time) - 1)
        first, last = np.searchsorted(time, [at - 3 * width, at + 3 * width])
        near = slice(min(first, nearest), max(last, nearest + 1))
        weights = np.exp(-(((time[near] - at) / width) ** 2) / 2) + 1e-12
        poses[row] = weights @ position[near] / weights.sum()
    return poses
