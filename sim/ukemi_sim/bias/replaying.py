"""Replaying logs that are already loaded, and the error by which a bias is judged.

`ukemi_sim.replay` is the front for users: it also reads the files, and writes tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.bias.model import Bias
from ukemi_sim.logs.rack import on_guessed_rack
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.playback import interpolate, playbacks


@dataclass(frozen=True)
class Replay:
    """A log, and the same commands in simulation."""

    log: Trial
    simulated: Array
    """Joint angles at the moments when the robot's were read [rad], shape (ticks, joints)."""
    qpos: Array
    """The simulated pose at each tick, shape (ticks, nq)."""
    marker_position_in_base: Array | None = None
    """A rig's simulated markers at the moments when the camera last saw each [m], shape (ticks, markers, 3)."""
    fell: bool | None = None
    """Whether the simulated robot fell, or failed to rise. None unless the replay was free."""
    fall_probability: float | None = None
    """The share of the bias's robots that did. None unless the replay was free, and had a bias."""
    band: tuple[Array, Array] | None = None
    """The lowest and highest angles of the 90 % band [rad], each of shape (ticks, joints), if it was worked out."""

    @property
    def marker_error(self) -> float | None:
        """Mean distance between the simulated markers and those in the camera's frames [m]. None without any."""
        measured = self.log.markers
        if measured is None or self.marker_position_in_base is None or not measured.fresh.any():
            return None
        distances = np.linalg.norm(self.marker_position_in_base - measured.position_in_base, axis=2)
        return float(distances[measured.fresh].mean())

    @property
    def series(self) -> tuple[Sequence[str], Array, Array]:
        """The joints' names, the times [s] and the measured angles [rad]."""
        return self.log.robot.joint_names, self.log.time, self.log.position

    @property
    def joint_errors(self) -> Array:
        """Mean absolute error of each joint [rad], shape (joints,)."""
        return np.abs(self.simulated - self.log.position).mean(axis=0)

    @property
    def error(self) -> float:
        """Mean absolute error of all joints whose goals were logged [rad]."""
        return float(self.joint_errors[self.log.counted].mean())

    def to_json(self) -> dict[str, Any]:
        """Return the entry that `--json` prints."""
        names = self.log.robot.joint_names
        errors = self.joint_errors.tolist()
        entry = {
            "log": str(self.log.path),
            "duration": self.log.duration,
            "error": self.error,
            "joints": {names[index]: errors[index] for index in self.log.counted},
        }
        optional = {"marker_error": self.marker_error, "fell": self.fell, "fall_probability": self.fall_probability}
        return entry | {key: value for key, value in optional.items() if value is not None}


def replay_trials(
    logs: Sequence[Trial], bias: Bias | None = None, what: str = "The bias", free: bool = False
) -> list[Replay]:
    """Run each log's commands in simulation, with the joints open loop from the first sample.

    Args:
        logs: Trials of one robot.
        bias: Its posterior mean is simulated. None is the nominal model.
        what: What an error message calls the bias.
        free: Whether the torso is left to itself. Otherwise it is steadied near the logged attitude.

    Returns:
        A replay for each log, in the same order.

    Raises:
        InputError: The bias was learned on another robot, or on other servos.
    """
    dynamics = NOMINAL
    if bias is not None:
        for log in logs:
            bias.check_fits(log.robot, what)
        dynamics = bias.dynamics()
        if bias.outdated_servos:
            logs = [on_guessed_rack(log) for log in logs]

    replay_of_log = {}
    for playback in playbacks(logs, free):
        for log, played in zip(playback.logs, playback.play(dynamics), strict=True):
            qpos = interpolate(played.history, log.time[None, :, None] / playback.timestep)
            markers = None if played.marker_position_in_base is None else played.marker_position_in_base[0]
            fell = bool(playback.fell(played)[0]) if free else None
            replay_of_log[id(log)] = Replay(log, played.position[0], qpos[0], markers, fell)
    return [replay_of_log[id(log)] for log in logs]


def mean_error(replays: Sequence[Replay]) -> float:
    """Return the mean of the logs' joint errors [rad]."""
    return float(np.mean([replay.error for replay in replays]))


def mean_marker_error(replays: Sequence[Replay]) -> float | None:
    """Return the mean of the logs' marker errors [m], or None if no log has markers."""
    errors = [replay.marker_error for replay in replays if replay.marker_error is not None]
    return float(np.mean(errors)) if errors else None
