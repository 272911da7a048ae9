"""Learning a bias from logs: what is fitted, and what is stored with the fit."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.deploy import is_scored, score_trial, trial_policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.rotations import tilt_between
from ukemi_core.trial import Trial
from ukemi_core.types import Progress, quiet
from ukemi_sim.bam import BenchRobot
from ukemi_sim.bias.fit import fit
from ukemi_sim.bias.model import Attempt, Bias, Source, load_bias
from ukemi_sim.logs import Logs, cut, load_logs
from ukemi_sim.replay import mean_error, mean_marker_error, replay

SHORTEST_LOG = 0.4
LONGEST_PIECE = 12.0
MOST_JOINT_SECONDS = 800.0
"""Of more data than this, an even selection is fitted."""

_TOPPLING = math.radians(20)
_LANDING = 1.0  # Of a guarded fall so much is used: the servos at their limits of speed and torque [s].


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
    pieces = _usable_pieces(loaded, progress)
    with threadpool_limits(1, user_api="blas"):  # Its idle threads would spin on the cores that MuJoCo needs.
        bias = fit(model, pieces, earlier, gaussian_process, np.random.default_rng(seed), progress)
    before, after, seen = replay(pieces), replay(pieces, bias=bias), loaded[-1].markers
    findings = {
        "voltage": model.voltage if isinstance(model, BenchRobot) else loaded[-1].voltage,
        "read_ages": tuple(np.median(loaded[-1].age, axis=0).tolist()),
        "logs": tuple(Source(path=str(log.path), digest=log.digest, part_of=log.part_of) for log in loaded),
        "attempts": tuple(filter(None, map(_attempt, loaded))),
        "error_before": mean_error(before),
        "error_after": mean_error(after),
        "marker_error_before": mean_marker_error(before),
        "marker_error_after": mean_marker_error(after),
        "camera_age": seen and float(np.median(seen.age[seen.fresh])),
    }
    return bias.model_copy(update=findings)


def prepare_to_learn() -> None:
    """Load GPyTorch now, which takes seconds that are better spent before a robot is switched on."""
    from ukemi_sim.bias.regression import SymmetricKernel

    SymmetricKernel(1, (0.1, 1.0))  # The first kernel makes torch import as much again.


def _representative(logs: Sequence[Trial]) -> Robot:
    """Return the robot that the bias is stored for: the last log's, or among benches the stiffest."""
    for log in logs:
        first, other = (", ".join(joint.servo for joint in entry.robot.joints) for entry in (logs[0], log))
        if first != other:
            raise InputError(f"{logs[0].path} is of {first}, but {log.path} is of {other}. Learn one bias for each.")
    return max((log.robot for log in reversed(logs)), key=lambda r: r.bench.gain if isinstance(r, BenchRobot) else 0)


def _usable_pieces(logs: Sequence[Trial], progress: Progress) -> list[Trial]:
    """Drop the end of a fall, and cut long logs so that time and memory stay bounded."""
    pieces = []
    for log in logs:
        orientation = log.orientation_torso_in_world
        if log.event("drop"):
            progress(f"Leaving out {log.path}: the robot left the floor, which no replay can follow.")
            continue
        if (fall := log.event("fall")) and log.effort is not None and fall.details:
            log = cut(log, 0, int(np.searchsorted(log.time, fall.time + _LANDING)))
        elif fall and orientation is not None:
            log = cut(log, 0, int(np.flatnonzero(tilt_between(orientation, orientation[0]) < _TOPPLING)[-1]) + 1)
        elif log.robot.tendons and (fault := log.event("fault")):
            progress(f"Leaving out {log.path}: it ended in a fault. {fault.details.get('reason', '')}")
            continue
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


def _attempt(log: Trial) -> Attempt | None:
    policy = trial_policy(log)
    if policy is None or not is_scored(log) or get_task(policy.task).push or log.robot.tendons:
        return None
    task = get_task(policy.task)
    measures = task.distance_parameter and not log.fell and (log.event("distance") or not task.ball)
    return Attempt(policy=policy, fell=log.fell, distance=score_trial(log).distance if measures else None)
