"""The replay error as something to minimise."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.bias.model import Bias
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.physics.dynamics import known_quantity
from ukemi_sim.physics.playback import Playback, Played
from ukemi_sim.physics.solo import SoloPlayback

_WEIGHT_LIMIT = 6.0  # No weight of a Gaussian process goes further from zero.
_TAIL = 4.0  # The prior is Student's t with one degree of freedom less than this.
_SAMPLE_PERIOD = 0.015  # Denser samples say nothing new [s].
_LEAST_NOISE = {"joint": 0.001, "tilt": 0.002, "marker": 0.001}  # rad
_LEVER = 0.1  # A marker's error counts as the angle that it makes at this distance [m].
_DISTANCE_NOISE = 0.015  # m
_KNEE = 0.4  # The loss is quadratic up to this share of the typical residual, and linear beyond.
_REMEMBERED = 16  # Rows of residuals. A fit often returns to a point that it has just tried.


@dataclass(frozen=True)
class Noise:
    """How much each residual counts. Arrays have shape (residuals,)."""

    size: Array
    """The residual's typical size, in its own unit."""
    worth: Array
    """The share of an independent measurement that the residual is: one over its correlation length."""

    def loss(self, residuals: Array, whitened: Array) -> Array:
        """Return the negative log posterior, with a pseudo-Huber loss on the residuals r and a heavy-tailed prior on z:

            loss = Σ 2 worth √(knee² + (r / size)²) + Σ tail log(1 + z² / tail) / 2

        Args:
            residuals: r, shape (..., residuals).
            whitened: The coordinates z that gave them, shape (..., coordinates).

        Returns:
            Shape (...).
        """
        misfit = np.hypot(_KNEE, residuals / self.size) @ (2 * self.worth)
        return misfit + _TAIL / 2 * np.log1p(whitened**2 / _TAIL).sum(axis=-1)

    def weights(self, magnitude: Array) -> Array:
        """Return the factors of iteratively reweighted least squares.

        Args:
            magnitude: How large each residual is at present, shape (residuals,).

        Returns:
            Factors w, of that shape, for which |w r|² / 2 has the same gradient there as the misfit in `loss`.
        """
        return robust_weights(magnitude, self.size, self.worth)


def robust_weights(magnitude: Array, size: Array | float, worth: Array | float) -> Array:
    """Do as `Noise.weights`, for residuals of any shape."""
    return np.sqrt(2 * worth / np.hypot(_KNEE, magnitude / size)) / size


def prior_precision(whitened: Array) -> Array:
    """Return the precision of the Gaussian that pulls on each coordinate as the prior in `Noise.loss` does."""
    return _TAIL / (_TAIL + whitened**2)


class _Logs(NamedTuple):
    """What all replays of a fit share."""

    playbacks: Sequence[Playback | SoloPlayback]
    prior: Bias


class Residuals:
    """Errors of joints, tilt, markers and distance in all logs, as one vector.

    Coordinates are whitened: z = (coordinates - `mean`) / `spread`, so that the prior has a scale of 1.

    Args:
        playbacks: The logs.
        prior: A bias whose coordinates are independent.
        tempering: The share of their worth with which the logs count against the prior.
        workers: They share the variants of each call.
    """

    def __init__(
        self, playbacks: Sequence[Playback | SoloPlayback], prior: Bias, tempering: float = 1.0, workers: Workers = HERE
    ) -> None:
        self.tempering = tempering
        self._logs = _Logs(playbacks, prior)
        self._workers = workers
        self.free = np.arange(len(prior.mean))
        """The indices of the prior's coordinates that are fitted, and of which all arguments are."""
        self._held = np.array(prior.mean)
        self.mean = np.array(prior.mean)
        self.spread = np.sqrt(np.diag(prior.covariance))
        self._limits = np.tile([-_WEIGHT_LIMIT, _WEIGHT_LIMIT], (len(prior.mean), 1))
        self._limits[: len(prior.quantities)] = [known_quantity(name).limits for name in prior.quantities]
        # The kind and the shape (samples, channels) of each block of the vector, once there has been a call.
        self._blocks: list[tuple[str, tuple[int, ...]]] = []
        self._recent: dict[bytes, Array] = {}

    def over(self, free: Array, held: Array) -> "Residuals":
        """Return these residuals over some coordinates, by index. `held` has values for all, and fixes the others."""
        other = copy.copy(self)
        other.free = free
        other._held = held
        other.mean = self.mean[free]
        other.spread = self.spread[free]
        other._limits = self._limits[free]
        return other

    def __call__(self, whitened: Array) -> Array:
        """Return the residuals, shape (variants, residuals), at coordinates of shape (variants, coordinates)."""
        coordinates = np.tile(self._held, (len(whitened), 1))
        coordinates[:, self.free] = self.mean + self.spread * whitened
        if len(coordinates) > _REMEMBERED:
            return self._replayed(coordinates)
        keys = [(row.round(12) + 0.0).tobytes() for row in coordinates]  # Whitening changes the last bits.
        recent = self._recent
        if new := [index for index, key in enumerate(keys) if key not in recent]:
            recent.update(zip([keys[index] for index in new], self._replayed(coordinates[new]), strict=True))
        rows = np.array([recent[key] for key in keys])
        for key in list(recent)[: -2 * _REMEMBERED]:
            del recent[key]
        return rows

    def _replayed(self, coordinates: Array) -> Array:
        pieces = [coordinates[rows] for rows in self._workers.cut(len(coordinates), 1)]
        answers = (self._workers if len(pieces) > 1 else HERE).map(_replay, self._logs, pieces)
        self._blocks[:] = answers[0][1]
        return np.concatenate([rows for rows, _ in answers])

    def clip(self, whitened: Array) -> Array:
        """Bring coordinates within their limits."""
        return np.clip(whitened, *self._limits.T)

    def best_of(self, coordinates: Array) -> tuple[Array, Array]:
        """Find the candidate with the least mean absolute residual.

        Args:
            coordinates: The candidates, not whitened, shape (variants, coordinates).

        Returns:
            The best one, whitened, shape (coordinates,), and its residuals, shape (residuals,).
        """
        whitened = self.clip((coordinates - self.mean) / self.spread)
        residuals = self(whitened)
        best = np.abs(residuals).mean(axis=1).argmin()
        return whitened[best], residuals[best]

    def describe(self, residual: Array) -> str:
        """Return the mean size of one row of residuals as text: a rig's in millimetres, and others in degrees."""
        kinds = np.repeat([kind for kind, _ in self._blocks], self._block_sizes())
        marker_errors = residual[kinds == "marker"].reshape(-1, 3)
        if len(marker_errors):
            return f"{np.linalg.norm(marker_errors, axis=1).mean() * _LEVER * 1e3:.2f} mm"
        return f"{np.degrees(np.abs(residual).mean()):.2f}°"

    def noise(self, residual: Array) -> Noise:
        """Estimate the noise of each kind of residual.

        Replay errors last, and in a gait they repeat. Counting them as independent would make the posterior far
        too sure of itself, so each kind is discounted by its autocorrelation.

        Args:
            residual: One row of residuals, shape (residuals,).

        Returns:
            The size and worth of each residual, which are the same for all of a kind.
        """
        block_sizes = self._block_sizes()
        parts = np.split(residual, np.cumsum(block_sizes)[:-1])
        series_by_kind = defaultdict(list)
        for part, (kind, shape) in zip(parts, self._blocks, strict=True):
            series_by_kind[kind].append(part.reshape(shape))

        size_and_worth = {"distance": (_DISTANCE_NOISE, 1.0)}
        for kind, least_size in _LEAST_NOISE.items():
            series = series_by_kind[kind]
            if series:
                mean_size = float(np.abs(np.concatenate(series, axis=None)).mean())
                length = float(np.mean([correlation_length(values) for values in series]))
                size_and_worth[kind] = (max(mean_size, least_size), self.tempering / length)
        size, worth = np.repeat([size_and_worth[kind] for kind, _ in self._blocks], block_sizes, axis=0).T
        return Noise(size, worth)

    def _block_sizes(self) -> list[int]:
        return [int(np.prod(shape)) for _, shape in self._blocks]


def _replay(logs: _Logs, coordinates: Array) -> tuple[Array, list[tuple[str, tuple[int, ...]]]]:
    """Return the residuals of rows of all coordinates, and the kind and shape of each of their blocks."""
    dynamics = logs.prior.dynamics(coordinates)
    blocks = []
    for playback in logs.playbacks:
        for log, played in zip(playback.logs, playback.play(dynamics, shortcut=True), strict=True):
            blocks += _error_blocks(log, played)
    rows = np.concatenate([block.reshape(len(coordinates), -1) for _, block in blocks], axis=1)
    return rows, [(kind, block.shape[1:]) for kind, block in blocks]


def _error_blocks(log: Trial, played: Played) -> list[tuple[str, Array]]:
    """Return each kind of error that a log shows, simulated less measured, with shape (variants, samples, channels)."""
    stride = max(1, round(_SAMPLE_PERIOD * len(log.time) / log.duration))
    joint_error = played.position[:, ::stride] - log.position[::stride]
    blocks = [("joint", joint_error[..., log.counted])]
    if played.tilt_error is not None:
        blocks.append(("tilt", played.tilt_error[:, ::stride]))
    if log.markers is not None and played.marker_position_in_base is not None:
        has_frame = log.markers.fresh.any(axis=1)
        marker_error = (played.marker_position_in_base - log.markers.position_in_base)[:, has_frame]
        marker_error *= log.markers.fresh[has_frame, :, None] / _LEVER
        blocks.append(("marker", marker_error.reshape(len(marker_error), has_frame.sum(), -1)))
    measurement = log.event("distance")
    if measurement:
        distance_error = played.distance - measurement.details["distance"]
        blocks.append(("distance", distance_error[:, None, None]))
    return blocks


def correlation_length(series: Array) -> float:
    """Return how many samples of `series`, shape (ticks, channels), make one independent one.

    That is 2 Σ autocorrelation(lag)², and at least 1.
    """
    ticks = len(series)
    power = np.abs(np.fft.rfft(series, 2 * ticks, axis=0)) ** 2
    autocovariance = np.fft.irfft(power, axis=0)[:ticks].sum(axis=1)
    autocorrelation = autocovariance / (autocovariance[0] + 1e-30)
    return max(1.0, 2 * float(np.sum(autocorrelation**2)))
