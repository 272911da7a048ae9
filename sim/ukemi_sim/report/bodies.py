"""What a report shows of the trials of a body without servos."""

from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.trial import BodyTrial
from ukemi_sim.bias.state import StateBias
from ukemi_sim.problems.body_replays import replay_body
from ukemi_sim.problems.body_trials import body_and_policy, score_body_trial
from ukemi_sim.report.drawing import body_drawing, rounded

_MOST_POINTS = 600
_MOST_FRAMES = 300


def body_figures(trials: Sequence[BodyTrial], bias: StateBias | None) -> list[dict[str, Any]]:
    """Return each trial's score, joint traces and playback, as `log_figures` does."""
    return [_figure(trial, bias) for trial in trials]


def _figure(trial: BodyTrial, bias: StateBias | None) -> dict[str, Any]:
    motion = trial.motion
    joints = trial.header.joints
    result = score_body_trial(trial)
    ticks = slice(None, None, -(-len(motion.time) // _MOST_POINTS))
    frames = np.unique(np.linspace(0, len(motion.time) - 1, _MOST_FRAMES).round().astype(int))
    try:
        playback = body_drawing(
            mujoco.MjModel.from_xml_string(trial.header.model_xml), motion.time[frames], motion.qpos[frames]
        )
    except ValueError as error:
        raise InputError(f"{trial.path} is damaged: its model cannot show its poses ({error}).") from None
    models = {"nominal": None} | ({"corrected": bias} if bias else {}) if body_and_policy(trial)[0].learns else {}
    replays = {name: replay_body([trial], one)[0] for name, one in models.items()}
    traces = {"measured": trial.states[:, : len(joints)]} | {name: one.simulated for name, one in replays.items()}
    return {
        "name": trial.path.name,
        "remark": str(result),
        "cost": result.cost,
        "fell": result.fell,
        "joints": joints,
        "counted": list(range(len(joints))),
        "time": rounded(motion.time[ticks], 3),
        "traces": {name: rounded(np.degrees(values[ticks]).T, 2) for name, values in traces.items()},
        "errors": {name: rounded(np.degrees(one.joint_errors), 3) for name, one in replays.items()},
        "learned_from": bias is not None and trial.digest in {log.digest for log in bias.logs},
        "playback": playback,
    }
