"""Smooth curves through timed points."""

import numpy as np

from ukemi_core.types import Array

MAX_DURATION = 3600.0


class Spline:
    """A cubic through points, which holds the last for ever.

    Args:
        times: Increasing [s], shape (points,).
        positions: [rad] or [m], shape (points, joints).
        velocities: Of that shape. Where NaN or left out, the curve rests at its ends and never overshoots.
    """

    def __init__(self, times: Array, positions: Array, velocities: Array | None = None) -> None:
        self.end = float(times[-1])
        self._times = np.asarray(times, dtype=float)
        span = np.diff(self._times, append=self.end + 1.0)[:, None]
        slopes = np.diff(positions, axis=0, append=positions[-1:]) / span
        before, after, speeds = slopes[:-1], slopes[1:], np.zeros((len(slopes) + 1, slopes.shape[1]))
        np.divide(2 * before * after, before + after, out=speeds[1:-1], where=before * after > 0)
        if velocities is not None:
            np.copyto(speeds[:-1], velocities, where=~np.isnan(velocities))
        first, last = speeds[:-1], speeds[1:]
        square, cube = (3 * slopes - 2 * first - last) / span, (first + last - 2 * slopes) / span**2
        self._coefficients = np.array([positions, first, square, cube])

    def at(self, time: Array) -> tuple[Array, Array, Array]:
        """Return position, velocity and acceleration, each of shape (times, joints), at times of shape (times,)."""
        clipped = np.minimum(np.maximum(time, self._times[0]), self.end)
        index = self._times.searchsorted(clipped, "right") - 1
        t, (start, speed, square, cube) = (clipped - self._times[index])[:, None], self._coefficients.take(index, 1)
        velocity = (speed + t * (2 * square + 3 * cube * t)) * (time <= self.end)[:, None]
        acceleration = (2 * square + 6 * cube * t) * ((time > self._times[0]) & (time < self.end))[:, None]
        return start + t * (speed + t * (square + t * cube)), velocity, acceleration
