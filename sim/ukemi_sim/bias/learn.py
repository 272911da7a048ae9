"""Learning a bias from logs: what is fitted, and what is stored with the fit."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from ukemi_control.deploy import is_scored, score_trial, trial_policy
from ukemi_control.mechanisms import mechanism_of
from ukemi_control.tasks import Drive, RigTask, get_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.rotations import tilt_between
from ukemi_core.trial import Trial
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias.errors import NothingToLearn
from ukemi_sim.bias.fit import fit
from ukemi_sim.bias.loading import load_bias
from ukemi_sim.bias.model import Attempt, Bias, Source
from ukemi_sim.bias.replaying import mean_error, mean_marker_error, replay_trials
from ukemi_sim.bias.scatter import Scatter
from ukemi_sim.bias.warming import Warming
from ukemi_sim.cluster import Cluster, workers_of
from ukemi_sim.logs import Logs, cut, load_logs
from ukemi_sim.logs.bench import BenchRobot
from ukemi_sim.physics.readings import ReadingQuality

SHORTEST_LOG = 0.4
"""A shorter log is left out [s]."""
LONGEST_PIECE = 12.0
"""A longer log is cut into pieces [s]."""
MOST_JOINT_SECONDS = 800.0
"""Of more data than this, an even selection is fitted."""

_TOPPLING = math.radians(20)  # An unguarded fall is used until the torso has tilted so far.
_LANDING = 1.0  # Of a guarded fall so much is used: the servos at their limits of speed and torque [s].


def learn(
    logs: Logs,
    *,
    robot: Robot | PathLike | None = None,
    start: Bias | PathLike | None = None,
    gaussian_process: bool = True,
    seed: int = 0,
    progress: Progress = quiet,
    cluster: Cluster = None,
) -> Bias:
    """Fit a bias to logs of one robot.

    Args:
        logs: Trials, BAM files, or folders of them.
        robot: By default the one that the logs carry.
        start: A bias from some of the same logs, as a first guess that saves time.
        gaussian_process: False fits the physical quantities alone.
        seed: Makes the result repeatable.
        progress: Hears how the fit goes.
        cluster: A Dask scheduler's address or client, whose workers share the replays. The bias is the same.

    Returns:
        The posterior, with the logs that it came from and their replay error before and after.

    Raises:
        NothingToLearn: No log has `SHORTEST_LOG` seconds that can be used.
        InputError: A file cannot be read, or the logs, `start` and `robot` do not belong together.
    """
    trials = load_logs(logs, robot)
    _check_same_servos(trials)
    description = _representative_robot(trials)
    earlier = None
    if start is not None:
        earlier = load_bias(start)
        earlier.check_fits(description)
        if earlier.outdated_servos:  # Its quantities are on another scale, so it is no guess at the new ones.
            earlier = None
    pieces = usable_pieces(trials, progress)
    # The idle threads of BLAS would spin on the cores that MuJoCo needs.
    with workers_of(cluster, progress) as workers, threadpool_limits(1, user_api="blas"):
        bias = fit(description, pieces, earlier, gaussian_process, np.random.default_rng(seed), progress, workers)

    before = replay_trials(pieces)
    after = replay_trials(pieces, bias)
    latest = trials[-1]
    attempts = [_attempt(trial) for trial in trials]
    measured = {
        "voltage": description.voltage if isinstance(description, BenchRobot) else latest.voltage,
        "read_ages": tuple(np.median(latest.age, axis=0).tolist()),
        "readings": ReadingQuality.of(pieces),
        "logs": tuple(Source.of(trial) for trial in trials),
        "attempts": tuple(attempt for attempt in attempts if attempt is not None),
        "error_before": mean_error(before),
        "error_after": mean_error(after),
        "scatter": Scatter.of(pieces, [replay.simulated for replay in after]),
        "warming": Warming.of(trials),
        "marker_error_before": mean_marker_error(before),
        "marker_error_after": mean_marker_error(after),
        "camera_age": _camera_age(latest),
    }
    return bias.model_copy(update=measured)


def prepare_to_learn() -> None:
    """Load GPyTorch now, which takes seconds that are better spent while nobody waits."""
    from ukemi_sim.bias.regression import SymmetricKernel  # Imported late, so that merely using a bias loads no torch.

    SymmetricKernel(1, (0.1, 1.0))  # The first kernel makes torch import as much again.


def _check_same_servos(logs: Sequence[Trial]) -> None:
    servo_lists = [", ".join(joint.servo for joint in log.robot.joints) for log in logs]
    first = servo_lists[0]
    for log, other in zip(logs, servo_lists, strict=True):
        if other != first:
            raise InputError(f"{logs[0].path} is of {first}, but {log.path} is of {other}. Learn one bias for each.")


def _representative_robot(logs: Sequence[Trial]) -> Robot:
    """Return the robot that the bias is stored for: the last log's, or among benches that with the highest gain."""

    def bench_gain(robot: Robot) -> float:
        return robot.bench.gain if isinstance(robot, BenchRobot) else 0

    return max((log.robot for log in reversed(logs)), key=bench_gain)


def usable_pieces(logs: Sequence[Trial], progress: Progress) -> list[Trial]:
    """Return the stretches of the logs that are fitted. They are short and few, so time and memory stay bounded."""
    pieces = []
    for log in logs:
        usable = _usable_part(log, progress)
        if usable is not None:
            pieces += _split(usable)
    if not pieces:
        raise NothingToLearn(f"No log has {SHORTEST_LOG:g} s of samples to learn from. Record a longer trial.")

    joint_seconds = sum(piece.duration for piece in pieces) * len(logs[0].robot.joints)
    kept_count = min(len(pieces), math.ceil(len(pieces) * MOST_JOINT_SECONDS / joint_seconds))
    if kept_count < len(pieces):
        progress(f"Fitting {kept_count} of {len(pieces)} stretches, spread evenly over the logs.")
    # Counting from the end keeps the newest piece, even if only one is kept.
    newest_first = np.linspace(len(pieces) - 1, 0, kept_count).round().astype(int)
    return [pieces[index] for index in newest_first[::-1]]


def _usable_part(log: Trial, progress: Progress) -> Trial | None:
    """Return a log without the end of its fall. If none of it can be used, tell `progress` why and return None."""
    if log.event("drop"):
        progress(f"Leaving out {log.path}: the robot left the floor, which no replay can follow.")
        return None

    orientation = log.orientation_torso_in_world
    fall = log.event("fall")
    fault = log.event("fault")
    if fall and log.effort is not None and fall.details:  # The guard broke the fall.
        log = cut(log, 0, int(np.searchsorted(log.time, fall.time + _LANDING)))
    elif fall and orientation is not None:
        upright_ticks = np.flatnonzero(tilt_between(orientation, orientation[0]) < _TOPPLING)
        log = cut(log, 0, int(upright_ticks[-1]) + 1)
    elif fault and mechanism_of(log.robot).faults_spoil_trials:
        progress(f"Leaving out {log.path}: it ended in a fault. {fault.details.get('reason', '')}")
        return None

    if log.duration < SHORTEST_LOG:
        progress(f"Leaving out {log.path}: it has less than {SHORTEST_LOG:g} s before its end or its fall.")
        return None
    return log


def _split(log: Trial) -> list[Trial]:
    """Cut a log into equal pieces of at most `LONGEST_PIECE`, and drop any that gaps in it leave too short."""
    start_times = np.linspace(0, log.duration, math.ceil(log.duration / LONGEST_PIECE), endpoint=False)
    edges = [*np.searchsorted(log.time, start_times).tolist(), len(log.time)]
    pieces = [cut(log, start, stop) for start, stop in itertools.pairwise(edges) if stop > start]
    return [piece for piece in pieces if piece.duration >= SHORTEST_LOG]


def _camera_age(log: Trial) -> float | None:
    """Return the median age of a rig's frames when they arrive [s], or None without a camera."""
    if log.markers is None:
        return None
    return float(np.median(log.markers.age[log.markers.fresh]))


def _attempt(log: Trial) -> Attempt | None:
    """Return how a log's policy did on the robot, or None if a search has no use for that."""
    policy = trial_policy(log)
    if policy is None or not is_scored(log):
        return None
    task = get_task(policy.task)
    # Attempts mark where the robot stayed up and how far it got. A rig does neither, and its policies are large.
    if not task.has_score or isinstance(task, RigTask):
        return None
    distance = None
    # No sensor of the robot sees how far a prop went, so that counts only if it was measured.
    if task.distance_parameter and not log.fell and (log.event("distance") or not task.props):
        distance = score_trial(log).distance
    elif measured := log.event("distance"):
        distance = measured.details["distance"] if isinstance(task, Drive) else None
    return Attempt(policy=policy.detached(), fell=log.fell, distance=distance)
