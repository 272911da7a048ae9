"""Second step of learning: minimise the open-loop replay error.

Sticking and contact make that error rough. A narrow finite difference would measure the roughness, and the deepest
nearby minimum would be an accident of the logs. So Gauss-Newton works here with wide central differences in random
directions, scaled to the posterior so that each changes the replay by about as much as it is still wrong.
"""

import numpy as np

from ukemi_core.types import Array, Progress
from ukemi_sim.bias.residuals import LIMIT, Residuals
from ukemi_sim.optimisers import cma_es

_FIRST_PROBE = 0.3  # In prior standard deviations.
_WIDEST_PROBE = 1.5
_PROBE_EFFECT = 0.7  # As a share of the present error.
_STEP_LENGTHS = np.array([0.3, 0.6, 1.0, 1.5])
# The model's own errors do not average out as noise would, so the data narrows the posterior by only this share of
# its curvature. The benchmarks report how often the intervals then hold on runs that were left out.
_TRUST = 1 / 16
_ROAMING_GENERATIONS, _ROAMING_POPULATION = 150, 24


def roam(residuals: Residuals, starts: Array, random: np.random.Generator) -> Array:
    """Return the best coordinates that CMA-ES finds from the best of `starts`.

    It leaves local minima that hold Gauss-Newton, but takes thousands of replays, so only a pendulum gets it.
    """
    point, residual = residuals.best_of(starts)
    strategy = cma_es(point, 0.5, random, popsize=_ROAMING_POPULATION)
    for generation in range(_ROAMING_GENERATIONS):
        if generation % 10 == 0:
            noise = residuals.noise(residual)
        asked = strategy.ask()
        points = np.array(asked)
        tried = residuals(points.clip(-LIMIT, LIMIT))
        losses = noise.loss(tried, points)
        strategy.tell(asked, losses.tolist())
        residual = tried[losses.argmin()]
    return residuals.mean + residuals.spread * np.clip(strategy.result.xfavorite, -LIMIT, LIMIT)


def polish(
    residuals: Residuals,
    starts: Array,
    iterations: int,
    random: np.random.Generator,
    progress: Progress,
    known: Array | None = None,
    moves: int = 1,
) -> tuple[Array, Array]:
    """Return the posterior's mean and covariance, beginning at the best row of `starts`.

    `known` is the covariance that an earlier fit left the first coordinates with. It sets their first probes.
    Each iteration makes some `moves` on one Jacobian, which costs as many replays as dozens of moves.
    """
    point, residual = residuals.best_of(starts)
    identity = np.eye(len(point))
    reach, hessian, visited = _FIRST_PROBE * identity, identity, [(point, residual)]
    if known is not None:
        spread = residuals.spread[: len(known)]
        reach[: len(known), : len(known)] = _FIRST_PROBE * np.linalg.cholesky(known / np.outer(spread, spread))
    for iteration in range(1, iterations + 1):
        noise = residuals.noise(residual)
        directions = (reach @ np.linalg.qr(random.standard_normal(identity.shape))[0]).T
        ahead, behind = np.split(residuals(np.concatenate([point + directions, point - directions])), 2)
        probed = (ahead**2 + behind**2).mean(axis=0) / 2
        weights, scatter = noise.weights(np.sqrt(probed)), np.maximum(probed - residual**2, 0.0)
        jacobian = np.linalg.solve(directions, (ahead - behind) / 2 * weights)
        curvature = jacobian @ jacobian.T + identity
        hessian = curvature if iteration == 1 else (hessian + 2 * curvature) / 3
        for again in range(moves):
            if again:
                noise = residuals.noise(residual)
                before, weights = weights, noise.weights(np.sqrt(residual**2 + scatter))
                jacobian *= weights / before
            move = -np.linalg.solve(hessian, jacobian @ (residual * weights) + point)
            candidates = np.clip(point + _STEP_LENGTHS[:, None] * move, -LIMIT, LIMIT)
            tried = residuals(candidates)
            best = (losses := noise.loss(tried, candidates)).argmin()
            if not again or losses[best] < noise.loss(residual, point):
                point, residual = candidates[best], tried[best]
        visited.append((point, residual))
        progress(f"Learning: step {iteration} of {iterations}, error {residuals.describe(residual)}")

        values, axes = np.linalg.eigh(hessian)
        effect = _PROBE_EFFECT * np.linalg.norm(residual * weights)
        reach = axes * np.clip(effect / np.sqrt(values), 1e-3, _WIDEST_PROBE)

    points, rows = (np.array(column) for column in zip(*visited, strict=True))
    losses = noise.loss(rows, points)
    point = points[losses.argmin()]
    if iterations // 3 > 1:  # The last steps scatter round the answer, so their mean is better, unless it went astray.
        mean = points[-(iterations // 3) :].mean(axis=0)
        point = mean if noise.loss(residuals(mean[None])[0], mean) <= 1.1 * losses.min() else point
    covariance = np.linalg.inv(identity + (hessian - identity) * _TRUST) * np.outer(residuals.spread, residuals.spread)
    return residuals.mean + residuals.spread * point, (covariance + covariance.T) / 2
