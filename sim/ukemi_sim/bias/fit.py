"""The order of a fit: observe, choose the Gaussian process, polish."""

import math
from collections.abc import Sequence

import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.observe import Balance, balance, fit_balance, observe
from ukemi_sim.bias.polish import polish, roam
from ukemi_sim.bias.process import Process
from ukemi_sim.bias.residuals import Residuals
from ukemi_sim.physics.dynamics import drive_trains
from ukemi_sim.physics.playback import Playback, playbacks

_IDLE_TRAVEL = math.radians(2)
_FEWEST_MOVING_SAMPLES = 20
_EFFORT = 190.0  # Iterations times seconds of log times joints, within limits.
_PENDULUM_ITERATIONS = 24
_RIG_ITERATIONS = 6, 3  # From the prior, and from an earlier bias.
_SHARES = np.array([0.25, 0.5, 0.75, 1.0])
_UNTESTED_SHARE = 0.65


def fit(
    robot: Robot,
    logs: Sequence[Trial],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> Bias:
    """Return the posterior for short logs of a robot. `earlier` is one more first guess."""
    groups = playbacks(logs)
    if robot.tendons:
        return _fit_rig(robot, groups, earlier, gaussian_process, random, progress)
    bias, physical = _fit(robot, groups, earlier, gaussian_process, random, progress)
    if not (groups[0].is_pendulum and gaussian_process):
        return bias
    # All runs on one bench share its quirks, which the joint fit takes for the servo's and carries to other loads.
    # So the bias goes only part of the way there from the physical fit: as far as suits a load that was left out.
    share = _UNTESTED_SHARE
    if len(groups) > 1:
        progress("Learning: checking on a load that is left out")
        *others, heaviest = sorted(groups, key=lambda group: group.scene.model.dof_M0[0])
        partial, start = _fit(robot, others, None, True, random, quiet)
        dynamics = partial.dynamics(start + _SHARES[:, None] * (partial.mean - start))
        pairs = zip(heaviest.play(dynamics, shortcut=True), heaviest.logs, strict=True)
        share = _SHARES[np.argmin(sum(np.abs(one.position - log.position).mean(axis=(1, 2)) for one, log in pairs))]
    return bias.model_copy(update={"mean": (physical + share * (bias.mean - physical)).tolist()})


def _fit(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Bias, Array]:
    """Return the joint fit, and the coordinates from which it set out, with the process's weights at zero."""
    travel = np.max([np.ptp(log.goal, axis=0) for group in groups for log in group.logs], axis=0)
    idle = {name for name, angle in zip(robot.joint_names, travel, strict=True) if angle < _IDLE_TRAVEL}
    samples, physical = observe(groups, random), Bias.prior(robot, {}, idle)
    guesses = _guesses(physical, fit_balance(samples, physical))
    if pendulum := groups[0].is_pendulum:
        progress("Learning: searching the physical quantities")
        guesses = roam(Residuals(groups, physical), guesses, random)[None]
    found = balance(samples, physical, guesses[-1])
    processes, weights = _fit_processes(robot, found, random) if gaussian_process else ({}, [])
    prior = Bias.prior(robot, processes, idle)
    starts = _with_weights(guesses, weights)
    if earlier:
        starts.append(prior.coordinates_like(earlier))
    iterations, moves = (_PENDULUM_ITERATIONS, 1) if pendulum else (_iterations(groups), 2)
    mean, covariance = polish(Residuals(groups, prior), np.array(starts), iterations, random, progress, moves=moves)
    return prior.model_copy(update={"mean": mean.tolist(), "covariance": covariance.tolist()}), starts[0]


def _fit_rig(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> Bias:
    """A spool's load is not known until its cord's slack is, so here the replay comes before the torque balance."""
    bias = Bias.prior(robot, {})
    starts = np.array([bias.mean, *([bias.coordinates_like(earlier)] if earlier else [])])
    iterations = _RIG_ITERATIONS[earlier is not None]
    mean, covariance = polish(Residuals(groups, bias), starts, iterations, random, progress)
    if gaussian_process:
        found = balance(observe(groups, random, bias.dynamics(mean[None])), bias, mean)
        processes, weights = _fit_processes(robot, found, random)
        bias, known = Bias.prior(robot, processes), covariance
        starts = np.array(_with_weights(mean[None], weights))
        mean, covariance = polish(Residuals(groups, bias), starts, 1, random, quiet, known)
    return bias.model_copy(update={"mean": mean.tolist(), "covariance": covariance.tolist()})


def _fit_processes(robot: Robot, found: Balance, random: np.random.Generator) -> tuple[dict[str, Process], list[float]]:
    """Return each drive train's Gaussian process, and the weights that regression gives them."""
    from ukemi_sim.bias.regression import fit_process  # Whatever only uses a bias is spared torch.

    processes, weights = {}, []
    for train in drive_trains(robot):
        own = found.train == train
        inputs, targets = found.inputs[own & found.moving], found.unexplained[own & found.moving]
        if len(inputs) < _FEWEST_MOVING_SAMPLES:
            processes[train] = Process()
            continue
        processes[train] = process = fit_process(inputs, targets, found.inputs[own], random)
        basis = process.basis(inputs)
        design = basis[:, 0] - np.sign(inputs[:, 1:2]) * basis[:, 1]
        ridge = 20 * targets.var() * np.eye(process.size)  # About 20 samples share each error.
        weights += np.linalg.solve(design.T @ design + ridge, design.T @ targets).tolist()
    return processes, weights


def _with_weights(guesses: Array, weights: list[float]) -> list[Array]:
    """Return each row of physical coordinates with none, half and all of the regression's weights."""
    return [np.append(guess, share * np.array(weights)) for guess in guesses for share in (0, 0.5, 1)]


def _guesses(prior: Bias, balanced: Array) -> Array:
    """Return points from the prior up to the torque balance, whose noisy loads make servos look too weak."""
    typical, delay = np.array(prior.mean), prior.quantities.index("delay")
    typical[delay] = balanced[delay]
    return np.linspace(typical, balanced, 3)


def _iterations(groups: Sequence[Playback]) -> int:
    """A whole robot is slow to simulate, and gains little after a few steps."""
    amount = sum(log.duration * len(log.robot.joints) for group in groups for log in group.logs)
    return int(np.clip(_EFFORT / amount, 2, 8))
