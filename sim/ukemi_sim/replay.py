"""Replaying logs in simulation, beside what the robot measured."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_writable, explained
from ukemi_core.robot import Robot
from ukemi_core.tables import as_text, write_table
from ukemi_core.trial import Trial
from ukemi_core.types import Array
from ukemi_sim.logs import Logs, load_logs
from ukemi_sim.logs.sheets import is_sheet_log
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.playback import interpolate, playbacks

if TYPE_CHECKING:
    from ukemi_sim.bias import Bias

CSV_COLUMNS = ("log", "time", "joint", "measured", "simulated")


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

    @property
    def marker_error(self) -> float | None:
        """Mean distance between the simulated markers and those in the camera's frames [m]."""
        if (seen := self.log.markers) is None or self.marker_position_in_base is None or not seen.fresh.any():
            return None
        return float(np.linalg.norm(self.marker_position_in_base - seen.position_in_base, axis=2)[seen.fresh].mean())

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
        names, errors = self.log.robot.joint_names, self.joint_errors.tolist()
        joints = {names[index]: errors[index] for index in self.log.counted}
        entry = {"log": str(self.log.path), "duration": self.log.duration, "error": self.error, "joints": joints}
        return entry | ({} if self.marker_error is None else {"marker_error": self.marker_error})


def replay(logs: Logs, *, bias: "Bias | PathLike | None" = None, robot: Robot | PathLike | None = None) -> list[Replay]:
    """Run each log's commands on the nominal model, or on a bias's posterior mean.

    The joints are open loop from the first sample. `robot` is by default the one that the logs carry.
    """
    loaded, dynamics = load_logs(logs, robot), NOMINAL
    if bias is not None:
        from ukemi_sim.bias import load_bias  # Learning imports this module.

        model = load_bias(bias)
        for log in loaded:
            model.check_fits(log.robot, "The bias" if model is bias else f"The bias {bias}")
        dynamics = model.dynamics()
    replays = {}
    for playback in playbacks(loaded):
        for log, played in zip(playback.logs, playback.play(dynamics), strict=True):
            qpos = interpolate(played.history, log.time[None, :, None] / playback.timestep)
            markers = played.marker_position_in_base
            replays[id(log)] = Replay(log, played.position[0], qpos[0], None if markers is None else markers[0])
    return [replays[id(log)] for log in loaded]


def mean_error(replays: Sequence[Replay]) -> float:
    """Return the mean of the logs' errors [rad]."""
    return float(np.mean([one.error for one in replays]))


def mean_marker_error(replays: Sequence[Replay]) -> float | None:
    """Return the mean of the logs' marker errors [m], or None if no log has markers."""
    errors = [error for one in replays if (error := one.marker_error) is not None]
    return float(np.mean(errors)) if errors else None


def write_csv(replays: Sequence[Replay], path: PathLike) -> None:
    """Write one row for each log, tick and joint. Time counts from the log's start [s]; angles are in radians."""
    check_csv_path(path, [one.log.path for one in replays])

    def rows() -> Iterator[Sequence[str]]:
        yield CSV_COLUMNS
        for one in replays:
            names, times, angles = one.series
            name, joints = as_text(str(one.log.path)), [as_text(joint) for joint in names]
            for time, measured, simulated in zip(times, angles, one.simulated, strict=True):
                for joint, real, model in zip(joints, measured, simulated, strict=True):
                    yield name, f"{time:.6f}", joint, f"{real:.7f}", f"{model:.7f}"

    write_table(path, rows())


def check_csv_path(path: PathLike, logs: Sequence[PathLike] = ()) -> None:
    """Fail unless `path` is free, an earlier replay, or a CSV by name that is no log: a slip must not cost one."""
    check_writable(path)
    if not (path := Path(path)).is_file():
        return
    with explained("read", path), path.open("rb") as file:
        if not path.stat().st_size or file.readline(100).strip() == ",".join(CSV_COLUMNS).encode():
            return
    if path.suffix.lower() != ".csv":
        raise InputError(f"{path} exists and is not a CSV file, so it is left alone. Choose another path.")
    if is_sheet_log(path) or any(Path(log).exists() and path.samefile(log) for log in logs):
        raise InputError(f"{path} exists and holds a log, so it is left alone. Choose another path.")
