"""Fitting the torso's Gaussian process to the tilt that a replay gets wrong."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ukemi_core import rotations
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.bias.folds import LEAST_GAIN, SHARES, folds_of, play_folds
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.residuals import correlation_length
from ukemi_sim.bias.torso_process import KNOTS, TorsoProcess, regress
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.hand import toppling_stiffness
from ukemi_sim.physics.playback import Playback, Played

# The prior's torque is that of a robot which leans so far. Sigmaban's IMU and joints disagree by 2 to 5°.
_UNSEEN_LEAN = math.radians(3.5)
_PROBE = 0.3  # As a share of that torque.
_LEAST_YIELD = 0.05  # A torso tilts by at least this share of the lean that a torque stands for.


def with_torso_process(groups: Sequence[Playback], bias: Bias) -> Bias:
    """Add the torso's process to a bias. Stretches that are left out decide how much of its mean is kept.

    Args:
        groups: The logs.
        bias: All else that was learned from them.

    Returns:
        The bias, which is unchanged unless every log has the attitude of a free torso.
    """
    attitudes = [attitude for group in groups for attitude in group.attitudes if attitude is not None]
    if len(attitudes) < sum(len(group.logs) for group in groups):
        return bias
    tilts = rotations.up_in_body(np.concatenate(attitudes))[:, :2]
    stiffness = toppling_stiffness(groups[0].scene)
    scale = stiffness * _UNSEEN_LEAN

    # A constant torque shows how far the torso yields, and so which torque would undo each error.
    probes = np.multiply.outer([0, _PROBE * scale, -_PROBE * scale], np.ones((2, len(KNOTS))))
    logs = [log for group in groups for log in group.logs]
    probing = _with_tables(bias, probes)
    joint_errors, tilt_errors = _errors(logs, [played for group in groups for played in group.play(probing)])
    compliance = (tilt_errors[2] - tilt_errors[1]).mean(axis=0) / (2 * _PROBE * scale)
    torques = tilt_errors[0] / np.maximum(compliance, _LEAST_YIELD / stiffness)
    noise_variances = torques.var(axis=0) * correlation_length(torques - torques.mean(axis=0)) + 1e-12

    def posterior(samples: Array) -> tuple[Array, Array]:
        axes = [regress(tilts[samples, axis], torques[samples, axis], noise_variances[axis], scale) for axis in (0, 1)]
        return np.array([mean for mean, _ in axes]), np.array([covariance for _, covariance in axes])

    samples = np.arange(len(tilts))
    folds = folds_of(len(tilts))
    fits = np.array([posterior(np.setdiff1d(samples, fold))[0] for fold in folds])
    tried = _with_tables(bias, np.concatenate([share * fits for share in SHARES]))
    tried_joint_errors, tried_tilt_errors = _errors(logs, play_folds(groups, tried, [log.time for log in logs]))
    joint_ratios = _held_out(tried_joint_errors, folds) / joint_errors[0].sum()
    tilt_ratios = _held_out(np.abs(tried_tilt_errors), folds) / np.abs(tilt_errors[0]).sum()
    gains = np.where(joint_ratios <= 1, 1 - (joint_ratios + tilt_ratios) / 2, 0.0)
    share = SHARES[gains.argmax()] if gains.max() >= LEAST_GAIN else 0.0

    mean, covariance = posterior(samples)
    process = TorsoProcess(mean=(share * mean).round(6).tolist(), covariance=covariance.round(9).tolist())
    return bias.model_copy(update={"torso_process": process})


def _with_tables(bias: Bias, tables: Array) -> Dynamics:
    """Return a bias's mean with tables of the torso's torque, shape (variants, 2, knots)."""
    return replace(bias.dynamics(np.tile(bias.mean, (len(tables), 1))), torso_torque=tables)


def _errors(logs: Sequence[Trial], replays: Sequence[Played]) -> tuple[Array, Array]:
    """Compare each log with its replay.

    Returns:
        The joints' mean absolute error [rad], shape (variants, ticks), and the tilt's, shape (variants, ticks, 2).
        The ticks are those of all logs in turn.
    """
    joint_errors = []
    tilt_errors = []
    for log, played in zip(logs, replays, strict=True):
        assert played.tilt_error is not None
        joint_errors.append(np.abs(played.position - log.position)[..., log.counted].mean(axis=2))
        tilt_errors.append(played.tilt_error)
    return np.hstack(joint_errors), np.hstack(tilt_errors)


def _held_out(errors: Array, folds: Sequence[Array]) -> Array:
    """Sum each share's errors, taking each fold from the variant that has not seen it. The shape is (shares,)."""
    sums = [errors[variant, folds[variant % len(folds)]].sum() for variant in range(len(errors))]
    return np.reshape(sums, (-1, len(folds))).sum(axis=1)
