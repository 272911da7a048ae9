"""Last step of learning a robot with several joints: the Gaussian processes, on what the physical fit leaves over.

Each servo has its drive train's process and one of its own. Near the physical fit the replay is about linear in their
weights, so the posterior is that of a hierarchical linear regression. For the joint j of the drive train t:

    measured - simulated = train_slopes[j] · train_weights[t] + own_slopes[j] · own_weights[j] + noise

Stretches of the logs are left out in turn. They choose the prior's two scales, and how much of the correction is kept.
That may be none. A replay in MuJoCo has the last word.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.types import Array, Progress
from ukemi_sim.bias.folds import FOLDS, LEAST_GAIN, SHARES, folds_of, play_folds
from ukemi_sim.bias.joint_process import WEIGHTS, JointProcess
from ukemi_sim.bias.model import Bias
from ukemi_sim.bias.residuals import correlation_length, robust_weights
from ukemi_sim.physics.dynamics import Dynamics, motor_of
from ukemi_sim.physics.playback import Playback
from ukemi_sim.physics.solo import SoloPlayback

_TRAIN_SCALES = (0.1, 0.3, 1.0)  # Tried for the prior's standard deviation of a drive train's weights.
_OWN_SCALES = (0.5, 1.0, 2.0, 4.0, 8.0)  # And of a joint's.
_CAUTIONS = (1.0, 0.25)  # Factors on the scales that the linear model likes best. It overrates a large correction.
_TRAIN_PROBE = 0.3  # The finite difference of a drive train's weight. A joint's is 1.
_SAMPLE_PERIOD = 0.02  # s
_LEAST_NOISE = 0.001  # rad
_LEAST_ANGLE_EXTENT = 0.15  # rad
_LEAST_EXTENT = 0.05  # As a share of full duty, no-load speed and stall torque.

Scales = tuple[float, float]
"""The prior's standard deviation of the drive trains' weights, and of the joints'."""


class Weights(NamedTuple):
    """Of all processes. Both arrays may have more axes in front."""

    train: Array
    """In the order of the bias's coordinates, shape (weights of all drive trains,)."""
    own: Array
    """Shape (joints, `WEIGHTS`)."""


@dataclass(frozen=True)
class _Moments:
    """The normal equations of each joint, over its drive train's weights and then its own."""

    gram: Array
    """Shape (joints, weights, weights)."""
    pull: Array
    """Shape (joints, weights)."""


def fit_weights(robot: Robot, groups: Sequence[Playback], physical: Bias, progress: Progress) -> Bias:
    """Fit the weights of all Gaussian processes.

    Args:
        robot: The description.
        groups: The logs.
        physical: The physical fit, with each drive train's process and the prior of its weights.
        progress: Hears how much the processes help.

    Returns:
        The posterior. Its physical quantities are unchanged.
    """
    solos = [SoloPlayback(group, physical.dynamics()) for group in groups]
    bias = physical.model_copy(update={"joint_processes": _blank_processes(robot, solos)})
    regression = _Regression(robot, solos, bias)
    scales, share, gain = _choose(groups, bias, regression)
    if share:
        progress(f"Learning: the Gaussian processes take {gain:.0%} off the error on stretches that are left out")
    else:
        progress("Learning: the Gaussian processes do not help on stretches that are left out, so they stay at zero")

    weights, covariance = regression.posterior(scales)
    count = len(bias.quantities)
    mean = np.concatenate([bias.mean[:count], share * weights.train])
    whole_covariance = np.array(bias.covariance)
    whole_covariance[count:, count:] = covariance.train
    own = {}
    for index, (joint, process) in enumerate(bias.joint_processes.items()):
        if share:
            posterior = {"mean": share * weights.own[index], "covariance": covariance.own[index]}
            own[joint] = process.model_copy(update={key: value.round(4).tolist() for key, value in posterior.items()})
    changes = {"mean": mean.tolist(), "covariance": whole_covariance.tolist(), "joint_processes": own}
    return bias.model_copy(update=changes)


class _Regression:
    """The replay, linearised at weights of zero."""

    def __init__(self, robot: Robot, solos: Sequence[SoloPlayback], bias: Bias) -> None:
        self._logs = [log for solo in solos for log in solo.logs]
        self._strides = [max(1, round(_SAMPLE_PERIOD * len(log.time) / log.duration)) for log in self._logs]
        self.sample_times = [log.time[::stride] for log, stride in zip(self._logs, self._strides, strict=True)]
        self._train_size = len(bias.mean) - len(bias.quantities)
        self._counted = self._logs[0].counted
        probes = _probes(bias)
        self._errors = -self.errors([played.position for solo in solos for played in solo.played])[0].T
        probed = self.errors([played.position for solo in solos for played in solo.play(_dynamics(bias, probes))])
        ahead, behind = np.split(probed.astype(np.float32), 2)
        slopes = np.transpose(ahead - behind, (2, 1, 0)) / 2

        # All drive trains were probed at once, since each servo feels only its own.
        self._widest = slopes.shape[2] - WEIGHTS
        slopes[..., : self._widest] /= _TRAIN_PROBE
        self._slopes = np.ascontiguousarray(slopes)
        self._placing = np.zeros((len(robot.joints), self._widest, self._train_size))
        for index, joint in enumerate(robot.joints):
            span = bias.weights_of(motor_of(joint.servo).drive_train)
            first = span.start - len(bias.quantities)
            self._placing[index, : span.stop - span.start] = np.eye(span.stop - span.start, self._train_size, first)

        self.folds = folds_of(self._errors.shape[1])
        counted_errors = self._errors[self._counted]
        self._noise = max(float(np.abs(counted_errors).mean()), _LEAST_NOISE)
        self._worth = 1 / correlation_length(counted_errors.T)
        self._moments = [self._fold_moments(fold) for fold in self.folds]

    def errors(self, positions: Sequence[Array]) -> Array:
        """Return simulated less measured angles [rad], shape (variants, samples, joints), given each log's angles."""
        errors = []
        for log, stride, position in zip(self._logs, self._strides, positions, strict=True):
            is_counted = np.isin(np.arange(position.shape[2]), log.counted)
            errors.append((position[:, ::stride] - log.position[::stride]) * is_counted)
        return np.concatenate(errors, axis=1)

    def posterior(self, scales: Scales, without: int | None = None) -> tuple[Weights, Weights]:
        """Return the weights' mean and covariance.

        The fold at the index `without` is left out. A joint's covariance is that for known weights of its train.
        """
        moments = [one for index, one in enumerate(self._moments) if index != without]
        gram = np.sum([one.gram for one in moments], axis=0)
        pull = np.sum([one.pull for one in moments], axis=0)[..., None]
        train_scale, own_scale = scales
        edge = self._widest

        # Each joint's own weights are eliminated, which leaves a small system for the drive trains'.
        own_covariance = np.linalg.inv(gram[:, edge:, edge:] + np.eye(WEIGHTS) / own_scale**2)
        coupling = gram[:, edge:, :edge] @ self._placing
        absorbed = coupling.mT @ own_covariance
        precision = (self._placing.mT @ gram[:, :edge, :edge] @ self._placing - absorbed @ coupling).sum(axis=0)
        train_covariance = np.linalg.inv(precision + np.eye(self._train_size) / train_scale**2)
        train = train_covariance @ (self._placing.mT @ pull[:, :edge] - absorbed @ pull[:, edge:]).sum(axis=0)
        own = own_covariance @ (pull[:, edge:] - coupling @ train)
        symmetric = (train_covariance + train_covariance.T) / 2
        return Weights(train[:, 0], own[..., 0]), Weights(symmetric, own_covariance)

    @property
    def uncorrected_error(self) -> float:
        """The sum of the absolute errors with all weights at zero."""
        return float(np.abs(self._errors).sum())

    def held_out_error(self, scales: Scales) -> float:
        """Return the sum of the absolute errors that the linear model makes on each fold when it has not seen it."""
        total = 0.0
        for index, fold in enumerate(self.folds):
            weights, _ = self.posterior(scales, without=index)
            of_each_joint = np.hstack([self._placing @ weights.train, weights.own]).astype(np.float32)
            predicted = (self._slopes @ of_each_joint[..., None])[..., 0]
            total += float(np.abs(self._errors - predicted)[:, fold].sum())
        return total

    def _fold_moments(self, fold: Array) -> _Moments:
        errors = self._errors[:, fold]
        factors = robust_weights(errors, self._noise, self._worth)
        weighted = self._slopes[:, fold] * factors[..., None]
        return _Moments(weighted.mT @ weighted, np.einsum("jsw,js->jw", weighted, errors * factors))


def _choose(groups: Sequence[Playback], bias: Bias, regression: _Regression) -> tuple[Scales, float, float]:
    """Replay each fold in MuJoCo with weights that were fitted without it.

    Returns:
        The prior's scales and the share of the weights that do best, and the share of the error that they take off.
    """
    train_scale, own_scale = min(itertools.product(_TRAIN_SCALES, _OWN_SCALES), key=regression.held_out_error)
    all_scales = [(caution * train_scale, caution * own_scale) for caution in _CAUTIONS]
    choices = list(itertools.product(all_scales, SHARES))
    fits = [(share, regression.posterior(scales, fold)[0]) for scales, share in choices for fold in range(FOLDS)]
    trains = np.array([share * weights.train for share, weights in fits])
    owns = np.array([share * weights.own for share, weights in fits])
    dynamics = _dynamics(bias, Weights(trains, owns))
    replays = play_folds(groups, dynamics, regression.sample_times)
    errors = np.abs(regression.errors([played.position for played in replays]))

    gains = []
    for of_folds in np.split(errors, len(choices)):
        held_out = sum(error[fold].sum() for error, fold in zip(of_folds, regression.folds, strict=True))
        gains.append(float(1 - held_out / regression.uncorrected_error))
    if max(gains) < LEAST_GAIN:
        return all_scales[-1], 0.0, 0.0
    return *choices[int(np.argmax(gains))], max(gains)


def _probes(bias: Bias) -> Weights:
    """Return variants that raise one weight of every drive train or of every joint, and then those that lower it."""
    count = len(bias.quantities)
    widest = max(process.size for process in bias.processes.values())
    train = np.zeros((widest + WEIGHTS, len(bias.mean) - count))
    for name, process in bias.processes.items():
        first = bias.weights_of(name).start - count
        train[: process.size, first : first + process.size] = _TRAIN_PROBE * np.eye(process.size)
    own = np.zeros((widest + WEIGHTS, len(bias.joints), WEIGHTS))
    own[widest:] = np.eye(WEIGHTS)[:, None]
    return Weights(np.concatenate([train, -train]), np.concatenate([own, -own]))


def _dynamics(bias: Bias, weights: Weights) -> Dynamics:
    """Return a bias's physical mean with rows of weights."""
    physical = np.tile(bias.mean[: len(bias.quantities)], (len(weights.train), 1))
    processes = enumerate(bias.joint_processes.items())
    own = {joint: process.correction(weights.own[:, index]) for index, (joint, process) in processes}
    return replace(bias.dynamics(np.hstack([physical, weights.train])), joint_corrections=own)


def _blank_processes(robot: Robot, solos: Sequence[SoloPlayback]) -> dict[str, JointProcess]:
    """Return each joint's prior, with bumps wherever the replays took its inputs."""
    traces = [trace for solo in solos for trace in solo.traces]
    inputs = np.hstack([[trace.angle, trace.duty, trace.speed, trace.load] for trace in traces])
    lowest, highest = np.quantile(inputs[0], [0.01, 0.99], axis=0)
    motors = [motor_of(joint.servo) for joint in robot.joints]
    full_scales = np.array([[1.0, motor.no_load_speed, motor.stall_torque] for motor in motors]).T
    shares = np.quantile(np.abs(inputs[1:]) / full_scales[:, None], 0.98, axis=(1, 2))
    extents = np.maximum(shares, _LEAST_EXTENT)[:, None] * full_scales
    processes = {}
    for index, joint in enumerate(robot.joint_names):
        middle = (lowest[index] + highest[index]) / 2
        angle_extent = max(highest[index] - middle, _LEAST_ANGLE_EXTENT)
        duty, speed, load = extents[:, index]
        processes[joint] = JointProcess(centre=(middle, 0, 0, 0), extent=(angle_extent, duty, speed, load))
    return processes
