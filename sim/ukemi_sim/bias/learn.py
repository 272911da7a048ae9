"""Learning a bias from logs."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from ukemi_control.deploy import score_trial, trial_policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.rotations import tilt_between
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bam import BenchRobot
from ukemi_sim.bias.model import Attempt, Bias, Source, load_bias
from ukemi_sim.bias.observe import Balance, balance, fit_balance, observe
from ukemi_sim.bias.polish import polish, roam
from ukemi_sim.bias.process import Process
from ukemi_sim.bias.residuals import Residuals
from ukemi_sim.logs import Logs, cut, load_logs
from ukemi_sim.physics.dynamics import NOMINAL, drive_trains
from ukemi_sim.physics.playback import Playback, playbacks
from ukemi_sim.physics.simulation import thread_count

SHORTEST_LOG = 0.4
LONGEST_PIECE = 12.0
MOST_JOINT_SECONDS = 800.0
"""Of more data than this, an even selection is fitted."""

_TOPPLING = math.radians(20)
_IDLE_TRAVEL = math.radians(2)
_FEWEST_MOVING_SAMPLES = 20
_EFFORT = 380.0  # Iterations times seconds of log times joints, within limits.
_PENDULUM_ITERATIONS = 24
# Where the physical model has been fitted on its own, the bias goes only this share of the way from there to the joint
# fit. All runs on one bench share its quirks, which the joint fit takes for the servo's and carries to other loads.
_PROCESS_SHARE = 0.65


class NothingToLearn(InputError):
    """The logs end, or the robot falls, too soon."""


def learn(
    logs: Logs,
    *,
    robot: Robot | PathLike | None = None,
    start: Bias | PathLike | None = None,
    gaussian_process: bool = True,
    seed: int = 0,
    progress: Progress = quiet,
) -> Bias:
    """Fit a bias to logs of one robot.

    Args:
        logs: Trials, BAM files, or folders of them.
        robot: By default the one that the logs carry.
        start: A bias from some of the same logs, as a first guess that saves time.
        gaussian_process: False fits the physical quantities alone.
        seed: Makes the result repeatable.
        progress: Hears how the fit goes.
    """
    loaded = load_logs(logs, robot)
    model = _representative(loaded)
    earlier = None if start is None else load_bias(start)
    if earlier:
        earlier.check_fits(model)
    groups = playbacks(_usable_pieces(loaded, progress))
    travel = np.max([np.ptp(log.goal, axis=0) for log in loaded], axis=0)
    idle = {name for name, angle in zip(model.joint_names, travel, strict=True) if angle < _IDLE_TRAVEL}
    random = np.random.default_rng(seed)
    torch.set_num_threads(thread_count())
    with threadpool_limits(1, user_api="blas"):  # Its idle threads would spin on the cores that MuJoCo needs.
        samples = observe(groups, random)
        physical = Bias.prior(model, {}, idle)
        guesses = _guesses(physical, fit_balance(samples, physical))
        if pendulum := groups[0].is_pendulum:
            progress("Learning: searching the physical quantities")
            guesses = roam(Residuals(groups, physical), guesses, random)[None]
        found = balance(samples, physical, guesses[-1])
        processes, weights = _fit_processes(model, found, random) if gaussian_process else ({}, [])
        prior = Bias.prior(model, processes, idle)
        starts = [np.append(guess, share * np.array(weights)) for guess in guesses for share in (0, 0.5, 1)]
        if earlier:
            starts.append(prior.coordinates_like(earlier))
        iterations = _PENDULUM_ITERATIONS if pendulum else _iterations(groups, warm=earlier is not None)
        mean, covariance = polish(Residuals(groups, prior), np.array(starts), iterations, random, progress)
        if pendulum:
            mean = starts[0] + _PROCESS_SHARE * (mean - starts[0])
    findings = {
        "mean": mean.tolist(),
        "covariance": covariance.tolist(),
        "voltage": model.voltage if isinstance(model, BenchRobot) else loaded[-1].voltage,
        "read_ages": tuple(np.median(loaded[-1].age, axis=0).tolist()),
        "logs": tuple(Source(path=str(log.path), digest=log.digest) for log in loaded),
        "attempts": tuple(filter(None, map(_attempt, loaded))),
        "error_before": _mean_error(groups, None),
    }
    bias = prior.model_copy(update=findings)
    return bias.model_copy(update={"error_after": _mean_error(groups, bias)})


def _representative(logs: Sequence[Trial]) -> Robot:
    """Return the robot that the bias is stored for: the last log's, or among benches the stiffest."""
    for log in logs:
        first, other = (", ".join(joint.servo for joint in entry.robot.joints) for entry in (logs[0], log))
        if first != other:
            raise InputError(f"{logs[0].path} is of {first}, but {log.path} is of {other}. Learn one bias for each.")
    return max((log.robot for log in reversed(logs)), key=lambda r: r.bench.gain if isinstance(r, BenchRobot) else 0)


def _usable_pieces(logs: Sequence[Trial], progress: Progress) -> list[Trial]:
    """Drop what follows the start of a fall, and cut long logs so that time and memory stay bounded."""
    pieces = []
    for log in logs:
        orientation = log.orientation_torso_in_world
        if log.fell and orientation is not None:
            log = cut(log, 0, int(np.flatnonzero(tilt_between(orientation, orientation[0]) < _TOPPLING)[-1]) + 1)
        if log.duration < SHORTEST_LOG:
            progress(f"Leaving out {log.path}: it has less than {SHORTEST_LOG:g} s before its end or its fall.")
            continue
        edges = np.linspace(0, log.duration, math.ceil(log.duration / LONGEST_PIECE), endpoint=False)
        starts = [*np.searchsorted(log.time, edges).tolist(), len(log.time)]
        parts = [cut(log, start, stop) for start, stop in itertools.pairwise(starts) if stop > start]
        pieces += [part for part in parts if part.duration >= SHORTEST_LOG]
    if not pieces:
        raise NothingToLearn(f"No log has {SHORTEST_LOG:g} s of samples to learn from. Record a longer trial.")
    amount = sum(piece.duration for piece in pieces) * len(logs[0].robot.joints)
    kept = min(len(pieces), math.ceil(len(pieces) * MOST_JOINT_SECONDS / amount))
    if kept < len(pieces):
        progress(f"Fitting {kept} of {len(pieces)} stretches, spread evenly over the logs.")
    return [pieces[index] for index in np.linspace(len(pieces) - 1, 0, kept).round().astype(int)[::-1]]


def _fit_processes(robot: Robot, found: Balance, random: np.random.Generator) -> tuple[dict[str, Process], list[float]]:
    """Return each drive train's Gaussian process, and the weights that regression gives them."""
    processes, weights = {}, []
    for train in drive_trains(robot):
        own = found.train == train
        inputs, targets = found.inputs[own & found.moving], found.unexplained[own & found.moving]
        if len(inputs) < _FEWEST_MOVING_SAMPLES:
            processes[train] = Process()
            continue
        processes[train] = process = Process.fit(inputs, targets, found.inputs[own], random)
        basis = process.basis(inputs)
        design = basis[:, 0] - np.sign(inputs[:, 1:2]) * basis[:, 1]
        ridge = 20 * targets.var() * np.eye(process.size)  # About 20 samples share each error.
        weights += np.linalg.solve(design.T @ design + ridge, design.T @ targets).tolist()
    return processes, weights


def _guesses(prior: Bias, balanced: Array) -> Array:
    """Return points from the prior up to the torque balance, whose noisy loads make servos look too weak."""
    typical, delay = np.array(prior.mean), prior.quantities.index("delay")
    typical[delay] = balanced[delay]
    return np.linspace(typical, balanced, 3)


def _iterations(groups: Sequence[Playback], warm: bool) -> int:
    """A whole robot is slow to simulate, and gains little after a few steps."""
    amount = sum(log.duration * len(log.robot.joints) for group in groups for log in group.logs)
    return int(np.clip(_EFFORT / amount, 2 if warm else 4, 8))


def _attempt(log: Trial) -> Attempt | None:
    policy = trial_policy(log)
    if policy is None or log.event("end") is None:
        return None
    measures = get_task(policy.task).distance_parameter and not log.fell
    return Attempt(policy=policy, fell=log.fell, distance=score_trial(log).distance if measures else None)


def _mean_error(groups: Sequence[Playback], bias: Bias | None) -> float:
    errors: list[Array] = []
    for group in groups:
        played = group.play(bias.dynamics() if bias else NOMINAL)
        errors += [np.abs(one.position - log.position).mean() for one, log in zip(played, group.logs, strict=True)]
    return float(np.mean(errors))
