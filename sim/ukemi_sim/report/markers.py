"""What a report shows of a rig's markers, in millimetres."""

import math
from typing import Any

import numpy as np

from ukemi_control.deploy import trial_policy
from ukemi_control.tasks import Outcome, RigTask, find_task
from ukemi_sim.replay import Replay
from ukemi_sim.report.drawing import rounded

_MOST_POINTS = 3000


def marker_figure(nominal: Replay, corrected: Replay | None) -> dict[str, Any] | None:
    """Gather what the page shows of a log's markers.

    Args:
        nominal: The log's replay on the nominal model.
        corrected: Its replay on a bias, if there is one.

    Returns:
        None if the camera saw no marker. Otherwise the frames' `time` [s]; the measured, simulated and target `paths`
        [mm], each of shape (markers, 3, frames); the mean `misses` of the targets in each frame [mm], if there were
        targets; and each replay's mean error, as `errors` [mm].
    """
    log = nominal.log
    sighting = Outcome.of(log).markers
    if sighting is None or not sighting.fresh.any():
        return None
    ticks = np.flatnonzero(sighting.fresh.any(axis=1))
    marker_count = sighting.fresh.shape[1]
    stride = math.ceil(len(ticks) * marker_count / _MOST_POINTS)
    ticks = ticks[::stride]

    replays = {"nominal": nominal}
    if corrected:
        replays["corrected"] = corrected
    paths: dict[str, Any] = {"measured": sighting.position_in_base[0]}
    for name, replay in replays.items():
        paths[name] = replay.marker_position_in_base

    misses = None
    policy = trial_policy(log)
    task = find_task(policy.task) if policy else None
    if policy and isinstance(task, RigTask):
        paths["target"] = task.targets(log.robot, policy, log.time, sighting)[0]
        distances = np.linalg.norm(paths["target"] - paths["measured"], axis=2)
        misses = rounded(distances.mean(axis=1)[ticks] * 1e3, 2)

    return {
        "time": rounded(log.time[ticks], 3),
        "paths": {name: rounded(path[ticks].transpose(1, 2, 0) * 1e3, 2) for name, path in paths.items()},
        "misses": misses,
        "errors": {name: (replay.marker_error or 0.0) * 1e3 for name, replay in replays.items()},
    }
