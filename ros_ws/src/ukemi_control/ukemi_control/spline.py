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
        self._times = np.append(times, self.end + 1.0)
        self._positions = np.vstack([positions, positions[-1]])
        slopes = np.diff(self._positions, axis=0) / np.diff(self._times)[:, None]
        before, after = slopes[:-1], slopes[1:]
        self._velocities = np.zeros_like(self._positions)
        np.divide(2 * before * after, before + after, out=self._velocities[1:-1], where=before * after > 0)
        if velocities is not None:
            np.copyto(self._velocities[:-1], velocities, where=~np.isnan(velocities))

    def at(self, time: Array) -> tuple[Array, Array, Array]:
        """Return position, velocity and acceleration, each of shape (times, joints), at times of shape (times,)."""
        clipped = np.clip(time, self._times[0], self.end)
        index = np.searchsorted(self._times, clipped, side="right") - 1
        span, t = (self._times[index + 1] - self._times[index])[:, None], (clipped - self._times[index])[:, None]
        start, slope = self._positions[index], (self._positions[index + 1] - self._positions[index]) / span
        v0, v1 = self._velocities[index], self._velocities[index + 1]
        square, cube = (3 * slope - 2 * v0 - v1) / span, (v0 + v1 - 2 * slope) / span**2
        velocity = (v0 + t * (2 * square + 3 * cube * t)) * (time <= self.end)[:, None]
        acceleration = (2 * square + 6 * cube * t) * ((time > self._times[0]) & (time < self.end))[:, None]
        return start + t * (v0 + t * (square + t * cube)), velocity, acceleration
