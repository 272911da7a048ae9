"""Trying the fall guard's detector on a log: when would it have acted?"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ukemi_control.falling.balance import CapturePointEstimator
from ukemi_control.falling.guard import FALLING, Guard
from ukemi_control.falling.library import Library
from ukemi_control.falling.rise import LEVEL
from ukemi_control.guarding import guarded, library_of
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Array, Observation, Progress, quiet
from ukemi_sim.falling.anatomy import skeleton_of
from ukemi_sim.falling.build import blank_library
from ukemi_sim.logs import LogOptions, Logs, load_logs
from ukemi_sim.physics.simulation import build_scene

_UPRIGHT = math.radians(30)  # A torso that tilts more is not done with getting up.
_AT_REST = 0.5  # A torso that turns more slowly is at rest [rad/s].
_STANDING_TIME = 0.5  # After a fall or a rise, the guard comes on once the robot has stood at rest for so long [s].


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A moment at which the guard would have acted."""

    kind: str
    """`fall`, `catch` or `drop`."""
    time: float
    """From the log's first sample [s]."""
    tilt: float
    """Of the torso from the vertical [rad]."""
    direction: float
    """In which the robot was going, from forwards towards the left [rad]."""


@dataclass(frozen=True, kw_only=True)
class Checked:
    """What the guard makes of one log."""

    log: str
    alarms: tuple[Alarm, ...]
    watched: float
    """For how long the guard was on [s]. It is off while the robot lies or gets up."""

    def describe(self) -> list[dict[str, str]]:
        """Return rows of a table for people: one for each alarm, or one that says there was none."""
        blank = {"log": self.log, "guard": "quiet" if self.watched else "never on", "at": "", "tilt": "", "towards": ""}
        rows = []
        for alarm in self.alarms:
            angles = {"tilt": f"{math.degrees(alarm.tilt):.0f}°", "towards": f"{math.degrees(alarm.direction):.0f}°"}
            rows.append(blank | {"guard": alarm.kind, "at": f"{alarm.time:.2f} s"} | angles)
        return rows or [blank]

    def to_json(self) -> dict[str, Any]:
        """Return the entry that `--json` prints."""
        entry: dict[str, Any] = {"log": self.log, "watched": self.watched}
        for kind, key in (("fall", "falls"), ("catch", "catches"), ("drop", "drops")):
            own = [alarm for alarm in self.alarms if alarm.kind == kind]
            entry[key] = [{"time": alarm.time, "tilt": alarm.tilt, "direction": alarm.direction} for alarm in own]
        return entry


def check_falls(
    logs: Logs,
    *,
    robot: Robot | PathLike | None = None,
    guard: PathLike | None = None,
    options: LogOptions | None = None,
    progress: Progress = quiet,
) -> list[Checked]:
    """Feed logs to the fall guard, tick by tick, and note when it would have acted.

    A log goes on as it was recorded, so it cannot show whether acting would have helped. After a fall, and in a log
    that begins lying, the guard comes on once the robot stands.

    Args:
        logs: Of a biped, with its torso's attitude. Without an accelerometer, drops go unnoticed.
        robot: By default the one that the logs carry.
        guard: A library of falls, or `none`, in place of the robot's own. A trial does not carry its robot's. Without
            a library, the masses and soles come from the model, and there are no catches or drops.
        options: What other programs' logs do not say themselves.
        progress: Is told what was assumed.

    Returns:
        The alarms in each log.

    Raises:
        InputError: If a log cannot be read or has no attitude, or the robot is no biped.
    """
    return [_check(log, guard) for log in load_logs(logs, robot, progress, options)]


def _check(log: Trial, guard: PathLike | None) -> Checked:
    robot = log.robot
    orientation = log.orientation_torso_in_world
    if robot.biped is None:
        raise InputError(f"The fall guard is for bipeds, and {log.path} is of {robot.name}. Name a biped with --robot.")
    if orientation is None or log.angular_velocity_in_torso is None:
        raise InputError(f"{log.path} has no attitude of the torso, so no fall can be seen in it. Log the IMU too.")
    library = library_of(guarded(robot, guard)) or blank_library(robot, skeleton_of(build_scene(robot)))
    up = rotations.up_in_body(orientation)
    tilt = np.arccos(up[:, 2].clip(-1, 1))

    alarms: list[Alarm] = []
    watched = 0.0
    last = -1
    for first in np.flatnonzero(_has_stood(log, library, up, tilt)).tolist():
        if first > last:
            found, last = _watch(log, library, first, tilt)
            alarms += found
            watched += float(log.time[last] - log.time[first])
    return Checked(log=str(log.path), alarms=tuple(alarms), watched=round(watched, 3))


def _has_stood(log: Trial, library: Library, up: Array, tilt: Array) -> Array:
    """Tell for each tick whether the robot has stood at rest for long enough, or is on its feet as the log begins."""
    assert log.angular_velocity_in_torso is not None
    tipping = CapturePointEstimator(log.robot, library.skeleton).tipping(log.position, up)
    on_feet = (tipping < LEVEL) & (tilt < _UPRIGHT)
    at_rest = on_feet & (np.linalg.norm(log.angular_velocity_in_torso, axis=1) < _AT_REST)
    last_unsteady = np.maximum.accumulate(np.where(at_rest, -np.inf, log.time))
    has_stood = log.time - last_unsteady >= _STANDING_TIME
    has_stood[0] = on_feet[0]
    return has_stood


def _watch(log: Trial, library: Library, first: int, tilt: Array) -> tuple[list[Alarm], int]:
    """Run a new guard from one tick until a fall or the log's end. Return its alarms, and its last tick."""
    guard = Guard(log.robot, library)
    guard.reset(_observation(log, first))
    alarms = []
    tick = first
    while tick + 1 < len(log.time) and guard.phase[0] != FALLING:
        tick += 1
        guard.step(_observation(log, tick), log.goal[tick, None], log.goal[tick - 1, None])
        when = {"time": round(float(log.time[tick]), 3), "tilt": round(float(tilt[tick]), 3)}
        alarms += [
            Alarm(kind=kind, direction=details.get("direction", 0.0), **when) for kind, details in guard.events()
        ]
    return alarms, tick


def _observation(log: Trial, tick: int) -> Observation:
    def row(values: Array | None) -> Any:
        return None if values is None else values[tick, None]

    return Observation(
        time=float(log.time[tick]),
        position=row(log.position),
        velocity=row(log.velocity),
        load=row(log.load),
        age=row(log.age),
        stale=np.zeros((1, log.position.shape[1]), bool),
        angular_velocity_in_torso=row(log.angular_velocity_in_torso),
        acceleration_in_torso=row(log.acceleration_in_torso),
        orientation_torso_in_world=row(log.orientation_torso_in_world),
    )
