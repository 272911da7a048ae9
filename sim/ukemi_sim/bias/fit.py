"""The order of a fit's steps, for each kind of robot."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias.guesses import fit_processes, physical_guesses, posterior, prior_for, with_weights
from ukemi_sim.bias.hierarchy import fit_weights
from ukemi_sim.bias.jointed import fit_quantities
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.observe import balance, fit_balance, observe
from ukemi_sim.bias.polish import polish
from ukemi_sim.bias.residuals import Residuals
from ukemi_sim.bias.single_joint import fit_single_joint
from ukemi_sim.bias.stance import with_level_soles
from ukemi_sim.bias.tipping import with_torso_process
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.physics.playback import Playback, playbacks

_IDLE_TRAVEL = math.radians(2)  # A joint whose goal moves less gets no quantities of its own.
_JOINTED_FIT_SAMPLES = 200  # They choose only the length scales here. Replays choose the weights and their scale.
_RIG_ITERATIONS_FROM_PRIOR = 6
_RIG_ITERATIONS_FROM_EARLIER_BIAS = 3


def fit(
    robot: Robot,
    logs: Sequence[Trial],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
    workers: Workers = HERE,
) -> Bias:
    """Fit the posterior to logs.

    Args:
        robot: The description.
        logs: Short logs of that robot.
        earlier: A bias that serves as one more first guess.
        gaussian_process: False fits the physical quantities alone.
        random: The source of randomness.
        progress: Hears how the fit goes.
        workers: They share the replays that fit the physical quantities, unless the robot has a single joint.

    Returns:
        The posterior, still without the list of logs and the errors that `learn` adds.
    """
    groups = playbacks(logs)
    if robot.tendons:
        return _fit_rig(robot, groups, earlier, gaussian_process, random, progress, workers)
    if len(robot.joints) > 1:
        return _fit_jointed(robot, groups, earlier, gaussian_process, random, progress, workers)
    return fit_single_joint(robot, groups, earlier, gaussian_process, random, progress)


def _fit_jointed(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
    workers: Workers,
) -> Bias:
    """Fit a robot with several joints: first the physical quantities, and then the processes to what those leave."""
    prior = prior_for(robot, groups, {}, _idle_joints(robot, groups))
    samples = observe(groups, random)
    guesses = with_level_soles(groups, prior, physical_guesses(prior, fit_balance(samples, prior)))
    physical = fit_quantities(groups, prior, guesses, earlier, random, progress, workers)
    if not gaussian_process:
        return physical

    unexplained = balance(samples, physical, np.array(physical.mean))
    processes, weights = fit_processes(robot, unexplained, random, _JOINTED_FIT_SAMPLES)
    changes = {
        "processes": processes,
        "mean": physical.mean + [0.0] * len(weights),
        "covariance": block_diag(physical.covariance, np.eye(len(weights))).tolist(),
    }
    return with_torso_process(groups, fit_weights(robot, groups, physical.model_copy(update=changes), progress))


def _fit_rig(
    robot: Robot,
    groups: Sequence[Playback],
    earlier: Bias | None,
    gaussian_process: bool,
    random: np.random.Generator,
    progress: Progress,
    workers: Workers,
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
    residuals = Residuals(groups, physical_prior, workers=workers)
    mean, covariance = polish(residuals, np.array(guesses), iterations, random, progress)
    if not gaussian_process:
        return posterior(physical_prior, mean, covariance)

    samples = observe(groups, random, physical_prior.dynamics(mean[None]))
    processes, weights = fit_processes(robot, balance(samples, physical_prior, mean), random)
    prior = Bias.prior(robot, processes)
    starts = np.array(with_weights(mean[None], weights))
    mean, covariance = polish(Residuals(groups, prior), starts, 1, random, quiet, known_covariance=covariance)
    return posterior(prior, mean, covariance)


def _idle_joints(robot: Robot, groups: Sequence[Playback]) -> set[str]:
    """Return the names of the joints whose goals hardly move in any log."""
    travel = np.max([np.ptp(log.goal, axis=0) for group in groups for log in group.logs], axis=0)
    return {name for name, angle in zip(robot.joint_names, travel, strict=True) if angle < _IDLE_TRAVEL}
