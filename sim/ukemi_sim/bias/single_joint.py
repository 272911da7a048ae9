"""The fit of a robot with one joint, such as a pendulum on a bench."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bias.guesses import fit_processes, physical_guesses, posterior, prior_for, with_weights
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.observe import balance, fit_balance, observe
from ukemi_sim.bias.polish import polish, search_globally
from ukemi_sim.bias.residuals import Residuals
from ukemi_sim.logs import cut
from ukemi_sim.physics.dynamics import GRID
from ukemi_sim.physics.playback import Playback, playbacks

_EFFORT = 190.0  # Iterations times seconds of log, within limits, for a joint that needs MuJoCo.
_SHARES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])  # Of the way from the physical fit to the full fit.
# Under a light load a process could cancel all friction, and no run would show it.
_LEAST_FRICTION = 0.5  # As a share of the physical fit's.
_HELD_OUT = 1 / 3  # Of the runs of one bench, or of the ticks of one run.


class _Length(NamedTuple):
    """Of a pendulum's fit."""

    generations: int
    iterations: int


_WHOLE_FIT = _Length(150, 24)
_CHECKING_FIT = _Length(50, 12)  # It sets out from the whole fit's quantities.


def fit_single_joint(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> Bias:
    """Do as `ukemi_sim.bias.fit.fit`, given the playbacks of its logs.

    All runs on one bench share its quirks, which a fit with the process takes for the servo's. So the bias
    goes only part of the way there from the physical fit: as far as suits runs that were left out.
    """
    bias, physical_fit = _fit(robot, groups, earlier, gaussian_process, _WHOLE_FIT, random, progress)
    if not gaussian_process:
        return bias
    progress("Learning: checking on runs that are left out")
    share = _best_share(robot, groups, bias.model_copy(update={"mean": physical_fit.tolist()}), random)
    means = physical_fit + _SHARES[share >= _SHARES, None] * (bias.mean - physical_fit)
    friction = _friction_at_rest(bias, means)
    mean = means[friction >= _LEAST_FRICTION * friction[0]][-1]
    return bias.model_copy(update={"mean": mean.tolist()})


def _friction_at_rest(bias: Bias, means: Array) -> Array:
    """Return what holds an unloaded servo still, as a share of stall torque, for rows of coordinates."""
    dynamics = bias.dynamics(means)
    ((train, correction),) = dynamics.corrections.items()
    _, of_process = correction.table[:, GRID // 2, GRID // 2, GRID // 2].T
    return dynamics[f"{train}.dry_friction"] + dynamics[f"{train}.stiction"] + of_process


def _best_share(robot: Robot, groups: Sequence[Playback], physical: Bias, random: np.random.Generator) -> float:
    """Fit again without some of the runs, and return the one of `_SHARES` that replays those best."""
    kept, left_out = _split(groups)
    full_fit, physical_fit = _fit(robot, playbacks(kept), physical, True, _CHECKING_FIT, random, quiet)
    dynamics = full_fit.dynamics(physical_fit + _SHARES[:, None] * (full_fit.mean - physical_fit))
    errors = np.zeros(len(_SHARES))
    for played, log in zip(Playback(left_out).play(dynamics, shortcut=True), left_out, strict=True):
        errors += np.abs(played.position - log.position).mean(axis=(1, 2))
    return float(_SHARES[errors.argmin()])


def _split(groups: Sequence[Playback]) -> tuple[Sequence[Trial], Sequence[Trial]]:
    """Return the runs to fit, and those to leave out: the heaviest load's, the last runs, or the only run's end."""
    *lighter, heaviest = sorted(groups, key=lambda group: group.scene.model.dof_M0[0])
    logs = heaviest.logs
    if lighter:
        return [log for group in lighter for log in group.logs], logs
    if len(logs) > 1:
        count = math.ceil(_HELD_OUT * len(logs))
        return logs[:-count], logs[-count:]
    ticks = len(logs[0].time)
    edge = round((1 - _HELD_OUT) * ticks)
    return [cut(logs[0], 0, edge)], [cut(logs[0], edge, ticks)]


def _fit(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    length: _Length,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Bias, Array]:
    """Fit the physical quantities, and then those together with the process's weights.

    Returns:
        The full fit, and the coordinates of the physical fit, in which the weights are zero.
    """
    is_pendulum = groups[0].is_pendulum
    seconds = sum(log.duration for group in groups for log in group.logs)
    iterations = length.iterations if is_pendulum else int(np.clip(_EFFORT / seconds, 2, 8))
    moves = 1 if is_pendulum else 2

    samples = observe(groups, random)
    physical_prior = prior_for(robot, groups, {})
    residuals = Residuals(groups, physical_prior)
    guesses = physical_guesses(physical_prior, fit_balance(samples, physical_prior))
    if earlier:
        guesses = np.vstack([guesses, physical_prior.coordinates_like(earlier)])
    if is_pendulum:
        progress("Learning: searching the physical quantities")
        guesses = search_globally(residuals, guesses, length.generations, random)[None]
    mean, covariance = polish(
        residuals, guesses, iterations, random, quiet if gaussian_process else progress, moves=moves
    )
    if not gaussian_process:
        return posterior(physical_prior, mean, covariance), mean

    processes, weights = fit_processes(robot, balance(samples, physical_prior, mean), random)
    prior = prior_for(robot, groups, processes)
    starts = with_weights(mean[None], weights)
    if earlier:
        starts.append(prior.coordinates_like(earlier))
    mean, covariance = polish(Residuals(groups, prior), np.array(starts), iterations, random, progress, moves=moves)
    return posterior(prior, mean, covariance), starts[0]
