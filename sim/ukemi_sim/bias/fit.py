"""The order of a fit: balance the torques, choose the Gaussian process, and minimise the replay error."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bias.hierarchy import fit_weights
from ukemi_sim.bias.jointed import fit_quantities
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.observe import TorqueBalance, balance, fit_balance, observe
from ukemi_sim.bias.polish import polish, search_globally
from ukemi_sim.bias.process import Process
from ukemi_sim.bias.residuals import Residuals
from ukemi_sim.bias.stance import with_level_soles
from ukemi_sim.physics.dynamics import drive_trains
from ukemi_sim.physics.playback import Playback, playbacks

_IDLE_TRAVEL = math.radians(2)  # A joint whose goal moves less gets no quantities of its own.
_FEWEST_MOVING_SAMPLES = 20
_EFFORT = 190.0  # Iterations times seconds of log, within limits.
_PENDULUM_ITERATIONS = 24
_RIG_ITERATIONS_FROM_PRIOR = 6
_RIG_ITERATIONS_FROM_EARLIER_BIAS = 3
_SHARES = np.array([0.25, 0.5, 0.75, 1.0])  # Of the way from a pendulum's physical fit to its full fit.
_UNTESTED_SHARE = 0.65  # If there is no second load to test those on.


def fit(
    robot: Robot,
    logs: Sequence[Trial],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> Bias:
    """Fit the posterior to logs.

    Args:
        robot: The description.
        logs: Short logs of that robot.
        earlier: A bias that serves as one more first guess.
        gaussian_process: False fits the physical quantities alone.
        random: The source of randomness.
        progress: Hears how the fit goes.

    Returns:
        The posterior, still without the list of logs and the errors that `learn` adds.
    """
    groups = playbacks(logs)
    if robot.tendons:
        return _fit_rig(robot, groups, earlier, gaussian_process, random, progress)
    if len(robot.joints) > 1:
        return _fit_jointed(robot, groups, earlier, gaussian_process, random, progress)
    bias, physical_fit = _fit_servo(robot, groups, earlier, gaussian_process, random, progress)
    if not (groups[0].is_pendulum and gaussian_process):
        return bias

    # All runs on one bench share its quirks, which the full fit takes for the servo's and carries to other loads.
    # So the bias goes only part of the way there from the physical fit: as far as suits a load that was left out.
    share = _UNTESTED_SHARE
    if len(groups) > 1:
        progress("Learning: checking on a load that is left out")
        share = _cross_validated_share(robot, groups, random)
    mean = physical_fit + share * (bias.mean - physical_fit)
    return bias.model_copy(update={"mean": mean.tolist()})


def _cross_validated_share(robot: Robot, groups: Sequence[Playback], random: np.random.Generator) -> float:
    """Fit a pendulum without its heaviest load, and return the one of `_SHARES` that replays that load best."""
    *lighter, heaviest = sorted(groups, key=lambda group: group.scene.model.dof_M0[0])
    full_fit, physical_fit = _fit_servo(robot, lighter, None, True, random, quiet)
    dynamics = full_fit.dynamics(physical_fit + _SHARES[:, None] * (full_fit.mean - physical_fit))
    errors = np.zeros(len(_SHARES))
    for played, log in zip(heaviest.play(dynamics, shortcut=True), heaviest.logs, strict=True):
        errors += np.abs(played.position - log.position).mean(axis=(1, 2))
    return float(_SHARES[errors.argmin()])


def _fit_jointed(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> Bias:
    """Fit a robot with several joints: first the physical quantities, and then the processes to what those leave."""
    prior = Bias.prior(robot, {}, _idle_joints(robot, groups), _goes_limp(groups))
    samples = observe(groups, random)
    guesses = with_level_soles(groups, prior, _physical_guesses(prior, fit_balance(samples, prior)))
    if earlier:
        guesses = np.vstack([guesses, prior.coordinates_like(earlier)])
    physical = fit_quantities(groups, prior, guesses, random, progress)
    if not gaussian_process:
        return physical

    processes, weights = _fit_processes(robot, balance(samples, physical, np.array(physical.mean)), random)
    changes = {
        "processes": processes,
        "mean": physical.mean + [0.0] * len(weights),
        "covariance": block_diag(physical.covariance, np.eye(len(weights))).tolist(),
    }
    return fit_weights(robot, groups, physical.model_copy(update=changes), progress)


def _fit_servo(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> tuple[Bias, Array]:
    """Fit a robot with one joint.

    Returns:
        The full fit, of quantities and weights together, and the coordinates of its first guess. There the weights are
        zero, and a pendulum's quantities are those of its physical fit.
    """
    is_pendulum = groups[0].is_pendulum
    samples = observe(groups, random)
    physical_prior = Bias.prior(robot, {}, limp=_goes_limp(groups))
    guesses = _physical_guesses(physical_prior, fit_balance(samples, physical_prior))
    if is_pendulum:
        progress("Learning: searching the physical quantities")
        guesses = search_globally(Residuals(groups, physical_prior), guesses, random)[None]

    processes: dict[str, Process] = {}
    weights: list[float] = []
    if gaussian_process:
        torque_balance = balance(samples, physical_prior, guesses[-1])
        processes, weights = _fit_processes(robot, torque_balance, random)

    prior = Bias.prior(robot, processes, limp=_goes_limp(groups))
    starts = _with_weights(guesses, weights)
    if earlier:
        starts.append(prior.coordinates_like(earlier))
    iterations = _PENDULUM_ITERATIONS if is_pendulum else _mujoco_iterations(groups)
    moves = 1 if is_pendulum else 2
    mean, covariance = polish(Residuals(groups, prior), np.array(starts), iterations, random, progress, moves=moves)
    return _posterior(prior, mean, covariance), starts[0]


def _fit_rig(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
) -> Bias:
    """Fit a rig with tendons.

    A spool's load is not known until its cord's slack is, so here the replay is fitted before the torque balance.
    """
    physical_prior = Bias.prior(robot, {})
    guesses = [np.array(physical_prior.mean)]
    iterations = _RIG_ITERATIONS_FROM_PRIOR
    if earlier:
        guesses.append(physical_prior.coordinates_like(earlier))
        iterations = _RIG_ITERATIONS_FROM_EARLIER_BIAS
    mean, covariance = polish(Residuals(groups, physical_prior), np.array(guesses), iterations, random, progress)
    if not gaussian_process:
        return _posterior(physical_prior, mean, covariance)

    samples = observe(groups, random, physical_prior.dynamics(mean[None]))
    processes, weights = _fit_processes(robot, balance(samples, physical_prior, mean), random)
    prior = Bias.prior(robot, processes)
    starts = np.array(_with_weights(mean[None], weights))
    mean, covariance = polish(Residuals(groups, prior), starts, 1, random, quiet, known_covariance=covariance)
    return _posterior(prior, mean, covariance)


def _fit_processes(
    robot: Robot, torque_balance: TorqueBalance, random: np.random.Generator
) -> tuple[dict[str, Process], list[float]]:
    """Return each drive train's Gaussian process, and the weights that ridge regression gives them all."""
    from ukemi_sim.bias.regression import fit_process  # Imported late, so that merely using a bias loads no torch.

    processes = {}
    weights = []
    for train in drive_trains(robot):
        in_train = torque_balance.train == train
        inputs = torque_balance.inputs[in_train & torque_balance.moving]
        targets = torque_balance.unexplained[in_train & torque_balance.moving]
        if len(inputs) < _FEWEST_MOVING_SAMPLES:
            processes[train] = Process()
            continue
        process = fit_process(inputs, targets, torque_balance.inputs[in_train], random)
        processes[train] = process

        # unexplained torque = torque(x) - sign(speed) * friction(x)
        basis = process.basis(inputs)
        design = basis[:, 0] - np.sign(inputs[:, 1:2]) * basis[:, 1]
        ridge = 20 * targets.var() * np.eye(process.size)  # About 20 samples share each error.
        weights += np.linalg.solve(design.T @ design + ridge, design.T @ targets).tolist()
    return processes, weights


def _idle_joints(robot: Robot, groups: Sequence[Playback]) -> set[str]:
    """Return the names of the joints whose goals hardly move in any log."""
    travel = np.max([np.ptp(log.goal, axis=0) for group in groups for log in group.logs], axis=0)
    return {name for name, angle in zip(robot.joint_names, travel, strict=True) if angle < _IDLE_TRAVEL}


def _goes_limp(groups: Sequence[Playback]) -> bool:
    return not all(log.torque_enabled.all() for group in groups for log in group.logs)


def _posterior(prior: Bias, mean: Array, covariance: Array) -> Bias:
    return prior.model_copy(update={"mean": mean.tolist(), "covariance": covariance.tolist()})


def _with_weights(guesses: Array, weights: list[float]) -> list[Array]:
    """Return each row of physical coordinates with none, half and all of the regression's weights."""
    return [np.append(guess, share * np.array(weights)) for guess in guesses for share in (0, 0.5, 1)]


def _physical_guesses(prior: Bias, balanced: Array) -> Array:
    """Return three rows of coordinates, evenly spaced from the prior's mean to the torque balance's answer.

    The balance's noisy loads make servos look too weak, so the truth may lie between. All three take its delay.
    """
    typical = np.array(prior.mean)
    delay_index = prior.quantities.index("delay")
    typical[delay_index] = balanced[delay_index]
    return np.linspace(typical, balanced, 3)


def _mujoco_iterations(groups: Sequence[Playback]) -> int:
    """Return how many iterations a joint gets that is no plain pendulum, and so needs MuJoCo."""
    seconds = sum(log.duration for group in groups for log in group.logs)
    return int(np.clip(_EFFORT / seconds, 2, 8))
