"""Smooth curves through timed points."""

import numpy as np

from ukemi_core.types import Array

MAX_DURATION = 3600.0
"""The longest that a trajectory may last [s]."""


class Spline:
    """A cubic Hermite spline through points, which holds the last for ever.

    Args:
        times: Increasing [s], shape (points,).
        positions: [rad] or [m], shape (points, joints).
        velocities: Of that shape. Where NaN or left out, the curve rests at its ends and never overshoots.
    """

    def __init__(self, times: Array, positions: Array, velocities: Array | None = None) -> None:
        self.end = float(times[-1])
        self._times = np.asarray(times, dtype=float)
        # A level piece of one second follows the last point, so that every point begins a piece.
        durations = np.diff(self._times, append=self.end + 1.0)[:, None]
        slopes = np.diff(positions, axis=0, append=positions[-1:]) / durations

        # The speed at a point is the harmonic mean of the slopes on either side, or zero where they differ in sign.
        before = slopes[:-1]
        after = slopes[1:]
        speeds = np.zeros((len(slopes) + 1, slopes.shape[1]))
        np.divide(2 * before * after, before + after, out=speeds[1:-1], where=before * after > 0)
        if velocities is not None:
            np.copyto(speeds[:-1], velocities, where=~np.isnan(velocities))

        # Each piece is position + start_speed * t + square * t² + cube * t³.
        start_speeds = speeds[:-1]
        end_speeds = speeds[1:]
        square = (3 * slopes - 2 * start_speeds - end_speeds) / durations
        cube = (start_speeds + end_speeds - 2 * slopes) / durations**2
        self._coefficients = np.array([positions, start_speeds, square, cube])

    def at(self, time: Array) -> tuple[Array, Array, Array]:
        """Evaluate the curve.

        Args:
            time: [s], shape (times,).

        Returns:
            Position, velocity and acceleration, each of shape (times, joints). Before the first point, position and
            velocity are that point's.
        """
        clipped = np.minimum(np.maximum(time, self._times[0]), self.end)
        piece = self._times.searchsorted(clipped, "right") - 1
        t = (clipped - self._times[piece])[:, None]
        start, speed, square, cube = self._coefficients.take(piece, 1)
        not_ended = (time <= self.end)[:, None]
        under_way = ((time > self._times[0]) & (time < self.end))[:, None]
        position = start + t * (speed + t * (square + t * cube))
        velocity = (speed + t * (2 * square + 3 * cube * t)) * not_ended
        acceleration = (2 * square + 6 * cube * t) * under_way
        return position, velocity, acceleration
