"""The replay error as something to minimise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bias.model import Bias
from ukemi_sim.physics.playback import Playback

LIMIT = 6.0
"""No coordinate goes further from its prior mean, in standard deviations."""

_SAMPLE_PERIOD = 0.015  # Denser samples say nothing new [s].
_LEAST_NOISE = {"joint": 0.001, "tilt": 0.002, "marker": 0.001}  # rad
_LEVER = 0.1  # A marker's error counts as the angle that it makes at this distance [m].
_DISTANCE_NOISE = 0.015  # m
_KNEE = 0.4  # The loss is quadratic up to this share of the typical residual, and linear beyond.


@dataclass(frozen=True)
class Noise:
    """How much each residual counts. Arrays have shape (residuals,)."""

    size: Array
    """Its typical size."""
    worth: Array
    """The share of an independent measurement that it is."""

    def loss(self, residuals: Array, whitened: Array) -> Array:
        """Return the negative log posterior of rows of residuals and of their coordinates."""
        return np.hypot(_KNEE, residuals / self.size) @ (2 * self.worth) + (whitened**2).sum(axis=-1) / 2

    def weights(self, magnitude: Array) -> Array:
        """Return the factors under which least squares matches `loss` at residuals of this magnitude."""
        return np.sqrt(2 * self.worth / np.hypot(_KNEE, magnitude / self.size)) / self.size


class Residuals:
    """Errors of joints, tilt, markers and distance in all logs, as one vector.

    Coordinates are whitened: in them the prior, which must be independent, is standard normal.
    """

    def __init__(self, playbacks: Sequence[Playback], prior: Bias) -> None:
        self._playbacks, self._prior = playbacks, prior
        self.mean, self.spread = np.array(prior.mean), np.sqrt(np.diag(prior.covariance))
        self._blocks: list[tuple[str, tuple[int, ...]]] = []

    def __call__(self, whitened: Array) -> Array:
        """Return the residuals, shape (variants, residuals), at coordinates of shape (variants, coordinates)."""
        dynamics = self._prior.dynamics(self.mean + self.spread * whitened)
        blocks = []
        for playback in self._playbacks:
            for log, played in zip(playback.logs, playback.play(dynamics, shortcut=True), strict=True):
                every = max(1, round(_SAMPLE_PERIOD * len(log.time) / log.duration))
                blocks.append(("joint", (played.position[:, ::every] - log.position[::every])[..., log.counted]))
                if played.tilt_error is not None:
                    blocks.append(("tilt", played.tilt_error[:, ::every]))
                if log.markers is not None and played.marker_position_in_base is not None:
                    frames = log.markers.fresh.any(axis=1)
                    error = (played.marker_position_in_base - log.markers.position_in_base)[:, frames]
                    error *= log.markers.fresh[frames, :, None] / _LEVER
                    blocks.append(("marker", error.reshape(len(whitened), frames.sum(), -1)))
                if measured := log.event("distance"):
                    blocks.append(("distance", (played.distance - measured.details["distance"])[:, None, None]))
        self._blocks = [(kind, block.shape[1:]) for kind, block in blocks]
        return np.concatenate([block.reshape(len(whitened), -1) for _, block in blocks], axis=1)

    def best_of(self, coordinates: Array) -> tuple[Array, Array]:
        """Return the row of plain coordinates that replays best, whitened, and its residuals."""
        points = np.clip((coordinates - self.mean) / self.spread, -LIMIT, LIMIT)
        residuals = self(points)
        best = np.abs(residuals).mean(axis=1).argmin()
        return points[best], residuals[best]

    def describe(self, residual: Array) -> str:
        """Say for people how large one row of residuals is."""
        kinds = np.repeat([kind for kind, _ in self._blocks], [np.prod(shape) for _, shape in self._blocks])
        if len(markers := residual[kinds == "marker"].reshape(-1, 3)):
            return f"{np.linalg.norm(markers, axis=1).mean() * _LEVER * 1e3:.2f} mm"
        return f"{np.degrees(np.abs(residual).mean()):.2f}°"

    def noise(self, residual: Array) -> Noise:
        """Estimate the noise from one row of residuals.

        Replay errors last, and in a gait they repeat. Counting them as independent would make the posterior far
        too sure of itself, so each kind is discounted by its autocorrelation.
        """
        sizes = [int(np.prod(shape)) for _, shape in self._blocks]
        parts = np.split(residual, np.cumsum(sizes)[:-1])
        figures: dict[str, tuple[float, float]] = {"distance": (_DISTANCE_NOISE, 1.0)}
        for kind, least in _LEAST_NOISE.items():
            series = [part.reshape(shape) for part, (k, shape) in zip(parts, self._blocks, strict=True) if k == kind]
            if series:
                size = max(float(np.abs(np.concatenate(series, axis=None)).mean()), least)
                figures[kind] = size, 1 / float(np.mean([_correlation_length(values) for values in series]))
        return Noise(*np.repeat([figures[kind] for kind, _ in self._blocks], sizes, axis=0).T)


def _correlation_length(series: Array) -> float:
    """Return how many samples of `series`, shape (ticks, channels), make one independent one."""
    ticks = len(series)
    covariance = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * ticks, axis=0)) ** 2, axis=0)[:ticks].sum(axis=1)
    return max(1.0, 2 * float(np.sum((covariance / (covariance[0] + 1e-30)) ** 2)))
