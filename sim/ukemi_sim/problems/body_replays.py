"""Replaying the trials of a body whose stand-in for hardware differs from its simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ukemi_core.trial import BodyTrial
from ukemi_core.types import Array
from ukemi_sim.problems.body_trials import body_and_policy


@dataclass(frozen=True)
class BodyReplay:
    """A trial, and its torques in the simulator. It stands in for a `ukemi_sim.replay.Replay`."""

    log: BodyTrial
    simulated: Array
    """[rad], shape (ticks, joints)."""
    marker_error = None

    @property
    def series(self) -> tuple[Sequence[str], Array, Array]:
        """The joints' names, the times [s] and the measured angles [rad]."""
        joints = self.log.header.joints
        return joints, self.log.motion.time, self.log.states[:, : len(joints)]

    @property
    def joint_errors(self) -> Array:
        """Mean absolute error of each joint [rad], shape (joints,)."""
        return np.abs(self.simulated - self.series[2]).mean(axis=0)

    @property
    def error(self) -> float:
        """Mean absolute error of all joints [rad]."""
        return float(self.joint_errors.mean())

    def to_json(self) -> dict[str, Any]:
        """Return the entry that `--json` prints."""
        joints = dict(zip(self.log.header.joints, self.joint_errors.tolist(), strict=True))
        return {"log": str(self.log.path), "duration": self.log.duration, "error": self.error, "joints": joints}


def replay_body(trials: Sequence[BodyTrial], bias: Any = None) -> list[BodyReplay]:
    """Replay trials of one body, on its nominal model or with a bias or its file."""
    body = body_and_policy(trials[0])[0]
    body = body if bias is None else body.corrected(bias)
    return [BodyReplay(trial, body.replay(trial)) for trial in trials]
