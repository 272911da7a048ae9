"""Second step of learning: minimise the open-loop replay error over all coordinates, by Gauss-Newton.

One batch of simulations holds all the finite differences. Sticking and contact make the error rough, so the
differences are wide, and they follow the posterior's own axes, where a step of known size has a known effect.
"""

import os
from collections.abc import Sequence

import numpy as np

from ukemi_core.types import Array, Progress
from ukemi_sim.bias.model import Bias
from ukemi_sim.physics.playback import Playback

_FIRST_DIFFERENCE = 0.15  # In prior standard deviations.
_WIDEST_DIFFERENCE = 0.6
_DIFFERENCE_EFFECT = 0.4  # A difference should change the replay by this share of its present error.
_DAMPINGS = np.array([0.0, 0.3, 1.5, 7.0, 40.0, 250.0])
_LEAST_NOISE = {"joint": 0.001, "tilt": 0.002}  # rad
_DISTANCE_NOISE = 0.015  # m
_LEAST_GAIN = 0.01
_LIMIT = 6.0
K = float(os.environ.get("K", 2))


class _Residuals:
    """Replay errors of all logs as one vector, for coordinates in which the prior is standard normal."""

    def __init__(self, playbacks: Sequence[Playback], prior: Bias) -> None:
        self._playbacks, self._prior = playbacks, prior
        self.mean, self.spread = np.array(prior.mean), np.sqrt(np.diag(prior.covariance))
        self._blocks: list[tuple[str, tuple[int, ...]]] = []

    def __call__(self, whitened: Array) -> Array:
        """Return the residuals, shape (variants, residuals), of coordinates of shape (variants, coordinates)."""
        dynamics = self._prior.dynamics(self.mean + self.spread * whitened)
        blocks = []
        for playback in self._playbacks:
            for log, played in zip(playback.logs, playback.play(dynamics), strict=True):
                every = max(1, round(0.015 * len(log.time) / log.duration))  # Denser samples say nothing new.
                blocks.append(("joint", (played.position - log.position)[:, ::every]))
                if played.tilt_error is not None:
                    blocks.append(("tilt", played.tilt_error[:, ::every]))
                if measured := log.event("distance"):
                    blocks.append(("distance", (played.distance - measured.details["distance"])[:, None, None]))
        self._blocks = [(kind, block.shape[1:]) for kind, block in blocks]
        return np.concatenate([block.reshape(len(whitened), -1) for _, block in blocks], axis=1)

    def noise(self, residual: Array) -> tuple[Array, Array]:
        """Return each residual's typical size, and the share of an independent measurement that it is worth.

        Replay errors last, and in a gait they repeat. Counting them as independent would make the posterior far
        too sure of itself, so each kind is discounted by its autocorrelation.
        """
        sizes = [int(np.prod(shape)) for _, shape in self._blocks]
        parts = np.split(residual, np.cumsum(sizes)[:-1])
        figures = {"distance": (_DISTANCE_NOISE, 1.0)}
        for kind, least in _LEAST_NOISE.items():
            series = [part.reshape(shape) for part, (k, shape) in zip(parts, self._blocks, strict=True) if k == kind]
            if series:
                size = max(float(np.abs(np.concatenate(series, axis=None)).mean()), least)
                figures[kind] = size, 1 / np.mean([_correlation_length(values) for values in series])
        size, worth = np.repeat([figures[kind] for kind, _ in self._blocks], sizes, axis=0).T
        return size, worth


def _correlation_length(series: Array) -> float:
    """Return how many samples of `series`, shape (ticks, channels), make one independent one."""
    ticks = len(series)
    series = series - series.mean(axis=0) * float(os.environ.get("C", 0))
    covariance = np.fft.irfft(np.abs(np.fft.rfft(series, 2 * ticks, axis=0)) ** 2, axis=0)[:ticks].sum(axis=1)
    return max(1.0, K * float(np.sum((covariance / (covariance[0] + 1e-30)) ** 2)))


def polish(
    playbacks: Sequence[Playback],
    prior: Bias,
    starts: Array,
    iterations: int,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Array, Array]:
    """Return the posterior's mean and covariance.

    Args:
        playbacks: The logs.
        prior: Gives the coordinates, and their independent priors.
        starts: First guesses, of which the best is taken, shape (guesses, coordinates).
        iterations: At most this many.
        random: Picks the sign of each difference, so that their errors do not repeat.
        progress: Hears of each iteration.
    """
    residuals = _Residuals(playbacks, prior)
    candidates = np.clip((starts - residuals.mean) / residuals.spread, -_LIMIT, _LIMIT)
    tried = residuals(candidates)
    best = int(np.abs(tried).mean(axis=1).argmin())
    point, residual = candidates[best], tried[best]
    identity = np.eye(len(point))
    axes, widths, failures = identity, np.full(len(point), _FIRST_DIFFERENCE), 0
    for iteration in range(iterations):
        size, worth = residuals.noise(residual)

        def loss(residual: Array, point: Array, size: Array = size, worth: Array = worth) -> Array:
            """Quadratic for small residuals and linear for large ones, like the mean error that is reported."""
            return (np.hypot(1, residual / size) - 1) @ worth * 2 + (point**2).sum(axis=-1) / 2

        steps = widths * random.choice([-1.0, 1.0], len(point))
        probes = point + (axes * steps).T
        probed = residuals(probes)
        weights = np.sqrt(2 * worth / np.hypot(1, residual / size)) / size
        jacobian = axes @ ((probed - residual) * weights / steps[:, None])
        hessian = jacobian @ jacobian.T + identity
        gradient = jacobian @ (residual * weights) + point

        moves = np.array([np.linalg.solve(hessian + damping * identity, -gradient) for damping in _DAMPINGS])
        candidates = np.clip(point + np.concatenate([moves, moves[:1] / 2, moves[1:2] * 1.8]), -_LIMIT, _LIMIT)
        candidates, tried = np.concatenate([candidates, probes]), np.concatenate([residuals(candidates), probed])
        losses, before = loss(tried, candidates), loss(residual, point)
        if losses.min() < before:
            point, residual = candidates[losses.argmin()], tried[losses.argmin()]
        progress(f"Learning: step {iteration + 1}, replay error {np.degrees(np.abs(residual).mean()):.2f}°")
        if os.environ.get("V"): print(before, losses[:8].round(1), losses[8:].min(), worth.sum())

        failures = failures + 1 if losses.min() > before * (1 - _LEAST_GAIN) else 0
        if failures == 2:
            break
        curvatures, axes = np.linalg.eigh(hessian)
        effect = _DIFFERENCE_EFFECT * np.linalg.norm(residual * weights) / (1 + 2 * failures)
        widths = np.minimum(effect / np.sqrt(curvatures), _WIDEST_DIFFERENCE)
    covariance = np.linalg.inv(hessian) * np.outer(residuals.spread, residuals.spread)
    return residuals.mean + residuals.spread * point, (covariance + covariance.T) / 2
