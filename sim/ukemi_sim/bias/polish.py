"""Minimising the open-loop replay error.

Sticking and contact make that error rough. A narrow finite difference would measure the roughness, and the deepest
nearby minimum would be an accident of the logs. So Gauss-Newton works here with wide differences in random
directions, scaled to the posterior so that each changes the replay by about as much as it is still wrong.
"""

import numpy as np

from ukemi_core.types import Array, Progress
from ukemi_sim.bias.probes import Probe, central_differences
from ukemi_sim.bias.residuals import Noise, Residuals, prior_precision
from ukemi_sim.optimisers import cma_es

_FIRST_PROBE = 0.3  # In prior standard deviations.
_WIDEST_PROBE = 1.5
_PROBE_EFFECT = 0.7  # As a share of the present error.
_STEP_LENGTHS = np.array([0.3, 0.6, 1.0, 1.5])
# The model's own errors do not average out as noise would, so the data narrows the posterior by only this share of
# its curvature. The benchmarks report how often the intervals then hold on runs that were left out.
_TRUST = 1 / 16
_LEAST_PRECISION = 0.25  # However far out in the prior's tail, no posterior is over twice as wide as the prior.
_SEARCH_POPULATION = 24


def search_globally(residuals: Residuals, starts: Array, generations: int, random: np.random.Generator) -> Array:
    """Minimise the replay error with CMA-ES.

    It escapes local minima that trap Gauss-Newton, but takes thousands of replays, so only a pendulum gets it.

    Args:
        residuals: The replay error.
        starts: First guesses, shape (guesses, coordinates). The search begins at the best.
        generations: How long it searches.
        random: The source of randomness.

    Returns:
        The coordinates at which the search ends, shape (coordinates,).
    """
    start, residual = residuals.best_of(starts)
    strategy = cma_es(start, 0.5, random, popsize=_SEARCH_POPULATION)
    for generation in range(generations):
        if generation % 10 == 0:
            noise = residuals.noise(residual)
        asked = strategy.ask()
        candidates = np.array(asked)
        candidate_residuals = residuals(residuals.clip(candidates))
        losses = noise.loss(candidate_residuals, candidates)
        strategy.tell(asked, losses.tolist())
        residual = candidate_residuals[losses.argmin()]
    return residuals.mean + residuals.spread * residuals.clip(strategy.result.xfavorite)


def polish(
    residuals: Residuals,
    starts: Array,
    iterations: int,
    random: np.random.Generator,
    progress: Progress,
    known_covariance: Array | None = None,
    moves: int = 1,
    probe: Probe = central_differences,
) -> tuple[Array, Array]:
    """Minimise the replay error with Gauss-Newton, and approximate the posterior by a Gaussian.

    With whitened coordinates z, weighted residuals r and their Jacobian J, shape (coordinates, residuals):

        H = J Jᵀ, averaged over the iterations
        step = -(H + P)⁻¹ (J r + P z)

    The diagonal matrix P is the prior's precision at z.

    Args:
        residuals: The replay error.
        starts: First guesses, shape (guesses, coordinates). The fit begins at the best.
        iterations: How many Jacobians are measured, at least one.
        random: Picks the directions of the finite differences.
        progress: Hears the error after each iteration.
        known_covariance: What an earlier fit found for the leading coordinates. It scales their first differences.
        moves: How many steps are taken on each Jacobian, which costs as many replays as dozens of steps.
        probe: Measures a Jacobian.

    Returns:
        The posterior's mean, shape (coordinates,), and its covariance, shape (coordinates, coordinates).
    """
    point, residual = residuals.best_of(starts)
    identity = np.eye(len(point))
    hessian = 0 * identity
    probe_axes = _first_probe_axes(residuals.spread, known_covariance)
    visited_points = [point]
    visited_residuals = [residual]
    for iteration in range(1, iterations + 1):
        noise = residuals.noise(residual)
        directions, differences, probed_square = probe(residuals, point, probe_axes, random)
        weights = noise.weights(np.sqrt(probed_square))
        added_square = np.maximum(probed_square - residual**2, 0.0)  # What probing adds to each squared residual.
        jacobian = np.linalg.solve(directions, differences * weights)
        curvature = jacobian @ jacobian.T
        hessian = curvature if iteration == 1 else (hessian + 2 * curvature) / 3

        for move in range(moves):
            if move > 0:  # The residuals have changed, and so have their weights.
                noise = residuals.noise(residual)
                new_weights = noise.weights(np.sqrt(residual**2 + added_square))
                jacobian *= new_weights / weights
                weights = new_weights
            precision = prior_precision(point)
            step = -np.linalg.solve(hessian + np.diag(precision), jacobian @ (residual * weights) + precision * point)
            new_point, new_residual, new_loss = _line_search(residuals, noise, point, step)
            # The first move is taken even uphill, or the fit would stick in the roughness.
            if move == 0 or new_loss < noise.loss(residual, point):
                point = new_point
                residual = new_residual

        visited_points.append(point)
        visited_residuals.append(residual)
        progress(f"Learning: step {iteration} of {iterations}, error {residuals.describe(residual)}")
        probe_axes = _next_probe_axes(hessian + identity, residual * weights)

    point = _final_point(residuals, noise, np.array(visited_points), np.array(visited_residuals), iterations // 3)
    trust = _TRUST / residuals.tempering
    whitened_covariance = np.linalg.inv(np.diag(np.maximum(prior_precision(point), _LEAST_PRECISION)) + hessian * trust)
    covariance = whitened_covariance * np.outer(residuals.spread, residuals.spread)
    return residuals.mean + residuals.spread * point, (covariance + covariance.T) / 2


def _first_probe_axes(prior_spread: Array, known_covariance: Array | None) -> Array:
    """Return, as columns, the axes of the ellipsoid on which the first finite differences lie."""
    axes = _FIRST_PROBE * np.eye(len(prior_spread))
    if known_covariance is not None:
        known = len(known_covariance)
        whitened_covariance = known_covariance / np.outer(prior_spread[:known], prior_spread[:known])
        axes[:known, :known] = _FIRST_PROBE * np.linalg.cholesky(whitened_covariance)
    return axes


def _next_probe_axes(hessian: Array, weighted_residual: Array) -> Array:
    """Return the Hessian's axes, each so long that it changes the replay by a share of the present error."""
    curvatures, axes = np.linalg.eigh(hessian)
    effect = _PROBE_EFFECT * np.linalg.norm(weighted_residual)
    return axes * np.clip(effect / np.sqrt(curvatures), 1e-3, _WIDEST_PROBE)


def _line_search(residuals: Residuals, noise: Noise, point: Array, step: Array) -> tuple[Array, Array, float]:
    """Try some multiples of a step. Return the best point, its residuals and its loss."""
    candidates = residuals.clip(point + _STEP_LENGTHS[:, None] * step)
    candidate_residuals = residuals(candidates)
    losses = noise.loss(candidate_residuals, candidates)
    best = losses.argmin()
    return candidates[best], candidate_residuals[best], losses[best]


def _final_point(residuals: Residuals, noise: Noise, points: Array, their_residuals: Array, averaged: int) -> Array:
    """Return the mean of the last `averaged` points, which scatter round the answer.

    If there are too few to average, or their mean is over a tenth worse than the best point, return that point.
    """
    losses = noise.loss(their_residuals, points)
    if averaged > 1:
        mean = points[-averaged:].mean(axis=0)
        if noise.loss(residuals(mean[None])[0], mean) <= 1.1 * losses.min():
            return mean
    return points[losses.argmin()]
