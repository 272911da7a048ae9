"""What a report shows of a rig's markers, in millimetres."""

from typing import Any

import numpy as np

from ukemi_control.deploy import trial_policy
from ukemi_control.tasks import Outcome, RigTask, find_task
from ukemi_sim.replay import Replay
from ukemi_sim.report.drawing import rounded

_MOST_POINTS = 3000


def marker_figure(nominal: Replay, corrected: Replay | None) -> dict[str, Any] | None:
    """Return the markers' targets, and their measured and simulated paths, each of shape (markers, 3, frames)."""
    log = nominal.log
    if (seen := Outcome.of(log).markers) is None or not len(frames := np.flatnonzero(seen.fresh.any(axis=1))):
        return None
    frames = frames[:: -(-len(frames) * seen.fresh.shape[1] // _MOST_POINTS)]
    replays = {"nominal": nominal} | ({"corrected": corrected} if corrected else {})
    paths: dict[str, Any] = {"measured": seen.position_in_base[0]} | {
        name: one.marker_position_in_base for name, one in replays.items()
    }
    misses = None
    if (policy := trial_policy(log)) and isinstance(task := find_task(policy.task), RigTask):
        paths["target"] = task.targets(log.robot, policy, log.time, seen)[0]
        misses = rounded(np.linalg.norm(paths["target"] - paths["measured"], axis=2).mean(axis=1)[frames] * 1e3, 2)
    return {
        "time": rounded(log.time[frames], 3),
        "paths": {name: rounded(path[frames].transpose(1, 2, 0) * 1e3, 2) for name, path in paths.items()},
        "misses": misses,
        "errors": {name: (one.marker_error or 0.0) * 1e3 for name, one in replays.items()},
    }
