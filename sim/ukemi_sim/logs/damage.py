"""Finding the few samples of a log that cannot be true."""

import itertools
import math

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.logs.signals import Series

_FASTEST = 3.0  # Times a servo's no-load speed. A higher supply and a falling load both add to it.
_STALE = 0.1  # A step may be this much larger, as after a reading that came late [rad].
_LONGEST_GLITCH = 5  # Samples.


def most_damaged(rows: int) -> int:
    """Return how many of a log's rows may be left out. More than that are a fault of the whole file."""
    return max(1 if rows < 20 else 3, rows // 50)


def stray_times(time: Array) -> list[int]:
    """Find the single samples that are out of order.

    Args:
        time: Times that should rise throughout, or fall throughout. Shape (samples,).

    Returns:
        The indices of the samples without which the rest are in order. There are none if a few do not suffice.
    """
    steps = np.diff(time)
    if (steps < 0).sum() > (steps > 0).sum():
        time = -time
    falls = np.flatnonzero(np.diff(time) < 0).tolist()
    if len(time) < 4 or len(falls) > most_damaged(len(time)):
        return []
    strays = []
    for before in falls:
        after = before + 1
        is_last = after == len(time) - 1
        is_too_early = time[after] < time[before - 1] if is_last else time[before] <= time[after + 1]
        strays.append(after if is_too_early else before)
    return [] if (np.diff(np.delete(time, strays)) < 0).any() else strays


def impossible_steps(angles: Series, no_load_speed: float) -> Array:
    """Find where a joint seems to move faster than its servo can.

    Args:
        angles: The joint's angles [rad].
        no_load_speed: Its servo's [rad/s].

    Returns:
        The index of the sample after each such step.
    """
    intervals = np.diff(angles.time)
    if not len(intervals):
        return np.array([], dtype=int)
    intervals = np.maximum(intervals, np.median(intervals))  # Samples that arrive in a burst were not read in one.
    return 1 + np.flatnonzero(np.abs(np.diff(angles.values)) > _FASTEST * no_load_speed * intervals + _STALE)


def glitches(angles: Series, no_load_speed: float) -> Array:
    """Find short runs of readings that impossible steps cut off from the rest.

    Args:
        angles: A joint's angles [rad].
        no_load_speed: Its servo's [rad/s].

    Returns:
        Whether each sample is such a reading. None is if they are many, which points to a wrong unit.
    """
    count = len(angles.time)
    wrong = np.zeros(count, dtype=bool)
    edges = [0, *impossible_steps(angles, no_load_speed).tolist(), count]
    for start, stop in itertools.pairwise(edges):
        if stop - start <= min(_LONGEST_GLITCH, count // 4):
            wrong[start:stop] = True
    if wrong.sum() > max(_LONGEST_GLITCH, count // 10):
        wrong[:] = False
    return wrong


def wraps_round(angles: Series, no_load_speed: float) -> bool:
    """Tell whether a joint's angles [rad] have impossible steps, all of which are whole turns of its encoder."""
    steps = impossible_steps(angles, no_load_speed)
    sizes = np.abs(angles.values[steps] - angles.values[steps - 1])
    return bool(len(steps)) and bool(np.all(np.abs(sizes - math.tau) < 0.5))
