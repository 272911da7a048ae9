"""What a report shows of the trials of a body without servos."""

from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.trial import BodyTrial
from ukemi_sim.bodies.trials import score_body_trial
from ukemi_sim.report.drawing import body_drawing, rounded

_MOST_POINTS = 600
_MOST_FRAMES = 300


def body_figures(trials: Sequence[BodyTrial]) -> list[dict[str, Any]]:
    """Return each trial's score, joint traces and playback, as `log_figures` does."""
    return [_figure(trial) for trial in trials]


def _figure(trial: BodyTrial) -> dict[str, Any]:
    motion, joints, result = trial.motion, trial.header.joints, score_body_trial(trial)
    ticks = slice(None, None, -(-len(motion.time) // _MOST_POINTS))
    frames = np.unique(np.linspace(0, len(motion.time) - 1, _MOST_FRAMES).round().astype(int))
    try:
        playback = body_drawing(
            mujoco.MjModel.from_xml_string(trial.header.model_xml), motion.time[frames], motion.qpos[frames]
        )
    except ValueError as error:
        raise InputError(f"{trial.path} is damaged: its model cannot show its poses ({error}).") from None
    return {
        "name": trial.path.name,
        "remark": str(result),
        "cost": result.cost,
        "fell": result.fell,
        "joints": joints,
        "counted": list(range(len(joints))),
        "time": rounded(motion.time[ticks], 3),
        "traces": {"measured": rounded(np.degrees(trial.states[ticks, : len(joints)]).T, 2)},
        "errors": {},
        "playback": playback,
    }
