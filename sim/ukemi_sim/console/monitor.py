"""What the console knows of the live robot: its latest readings, its shadow, and where it has got to."""

import math
import threading
import time
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ukemi_control.live.process import StationReply
from ukemi_control.live.reckoning import Odometry, Reckoner
from ukemi_control.live.station import News
from ukemi_control.runtime.ticker import Tick
from ukemi_core import rotations
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.robot import Robot
from ukemi_core.trial import Event, Health
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.console.view import Sight
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.shadow import Sample, Shadow

PLOT_TIME = 8.0
"""How far back a joint's plot reaches [s]."""
SILENCE = 2.0
"""After so long without a tick, the page warns that it shows the past [s]."""

_LINES = 60
_LONGEST_LINE = 1000
_BACKLOG = 25  # If the console falls further behind than so many ticks, it misses some.
_SHADOW_BACKLOG = 10  # Beyond so many, the shadow is left out until the view has caught up.
_MISSED = 0.2  # A servo whose last reply is older is shown as silent [s].
_ERROR_TIME = 1.0  # The shadow's error is averaged over so long [s].


class Angles(NamedTuple):
    """A tick as it is plotted. Angles have shape (joints,) [rad], and are NaN where there is none."""

    time: float
    measured: Array
    goal: Array
    corrected: Array


class Monitor:
    """`hear`, `say` and the readers may come from any thread. `catch_up` does the work, on one thread.

    Args:
        robot: The description.
        bias: The shadow's. Without one it runs the prior's mean.
    """

    def __init__(self, robot: Robot, bias: Bias | None) -> None:
        self._robot = robot
        self.joint_count = len(robot.joints)
        self._scene = build_scene(robot)
        self._reckoner = Reckoner.of(robot)
        self._lock = threading.Lock()
        self._ticks: deque[Tick] = deque(maxlen=_BACKLOG)
        self._news: deque[Health | Event] = deque(maxlen=_LINES)
        self._lines: deque[str] = deque(maxlen=_LINES)
        self._angles: deque[Angles] = deque(maxlen=math.ceil(PLOT_TIME * robot.rate))
        self._error = np.zeros(len(robot.joints))
        self._health: Health | None = None
        self._heard_at = time.monotonic()
        self._odometry: Odometry | None = None
        self._drift: dict[str, str] = {}
        self.latest: Tick | None = None
        self.failure: UkemiError | None = None
        """Why the station has ended, if it has."""
        self.has_ended = False
        """Whether the console has let go of a sound robot, as it was asked to."""
        self.is_corrected = bias is not None
        self._shadow = Shadow(robot, bias)
        self._shadow.warm_up()

    def adopt(self, bias: Bias) -> None:
        """Have the shadow run another bias, if it is of a kind that can be shadowed."""
        try:
            shadow = Shadow(self._robot, bias)
        except InputError as error:
            self.say(f"The ghost stays as it was. {error}")
            return
        shadow.warm_up()
        self._shadow = shadow
        self.is_corrected = True

    def hear(self, news: News | StationReply | UkemiError) -> None:
        """Take a station's news, and return at once."""
        if isinstance(news, Tick):
            self._ticks.append(news)
            self._heard_at = time.monotonic()
        elif isinstance(news, Health | Event):
            self._news.append(news)
        elif isinstance(news, StationReply):
            self.say(f"Refused: {news.error}")
        elif isinstance(news, UkemiError):
            self.failure = news

    def say(self, line: str) -> None:
        """Add a line to the page's log, unless it repeats the last."""
        line = line[:_LONGEST_LINE]
        with self._lock:
            if not (self._lines and self._lines[-1].partition("  ")[2] == line):
                self._lines.append(f"{time.strftime('%H:%M:%S')}  {line}")

    def catch_up(self) -> Sight | None:
        """Work through what has been heard. Return what to draw, or None if no tick has come."""
        shadow = self._shadow
        while self._news:
            self._take(self._news.popleft(), shadow)
        tick = expected = None
        for backlog in range(len(self._ticks), 0, -1):
            tick = self._ticks.popleft()
            expected = _expected(shadow, tick) if backlog <= _SHADOW_BACKLOG else None
            self._note(tick, expected)
        return None if tick is None else self._sight(tick, expected, shadow)

    def alarms(self) -> list[str]:
        """Return what the page must show above all else."""
        if self.failure:
            return [f"The robot is gone. {self.failure}"]
        if self.has_ended:
            return ["The console has ended."]
        alarms = list(self._drift.values())
        if self._health and self._health.trouble:
            alarms.insert(0, self._health.trouble)
        if time.monotonic() - self._heard_at > SILENCE:
            alarms.insert(0, "Nothing comes from the robot, so this page shows the past. If it moves, cut the power.")
        return alarms

    def lines(self) -> list[str]:
        """Return the log, oldest first."""
        with self._lock:
            return list(self._lines)

    def whereabouts(self) -> str:
        """Say where the legs and the gyro put the robot, if it has them."""
        if (odometry := self._odometry) is None:
            return ""
        x, y = odometry.position_in_odom * 100
        heading = math.degrees(rotations.roll_pitch_yaw(odometry.orientation_torso_in_odom)[2])
        spread = odometry.position_deviation * 100
        return f"By the legs: x {x:z.0f} cm, y {y:z.0f} cm (± {spread:.0f}), heading {heading:z.0f}°"

    def servos(self) -> list[dict[str, str]]:
        """Return a row for each servo."""
        health = self._health
        tick = self.latest
        if health is None or tick is None:
            return []
        return [
            {
                "joint": name,
                "°C": _cell(health.temperature[index], 0),
                "load %": _cell(abs(tick.observation.load[0, index]) * 100, 0),
                "V": _cell(health.voltage[index], 1),
                "ghost °": _cell(math.degrees(self._error[index]), 1),
                "faults": "no answer" if tick.observation.age[0, index] > _MISSED else ", ".join(health.faults[index]),
            }
            for index, name in enumerate(self._robot.joint_names)
        ]

    def plot(self, joint: int) -> dict[str, Any]:
        """Return the recent past of the joint with an index, as `plotted` does. The present is at zero."""
        with self._lock:
            rows = list(self._angles)[::-2][::-1]
        times = np.array([row.time - rows[-1].time for row in rows])
        traces = {name: np.array([getattr(row, name)[joint] for row in rows]) for name in Angles._fields[1:]}
        return plotted(times, traces) | {"range": [-PLOT_TIME, 0]}

    def _take(self, news: Health | Event, shadow: Shadow) -> None:
        if isinstance(news, Health):
            self._health = news
            shadow.hear_voltage(float(np.mean(news.voltage / self._robot.supply_shares)))
            drift = shadow.drift()
            for subject in drift.keys() - self._drift.keys():
                self.say(f"Drift: {drift[subject]}")
            self._drift = drift
        elif news.kind == "gains":
            shadow.hear_gains(news.details.get("gains", {}))
        else:
            self.say(news.describe())

    def _note(self, tick: Tick, expected: Array | None) -> None:
        measured = tick.observation.position[0]
        nothing = np.full_like(measured, np.nan)
        if expected is not None:
            self._error += (np.abs(measured - expected) - self._error) / (_ERROR_TIME * self._robot.rate)
        if self._reckoner:
            self._odometry = self._reckoner.update(tick)
        goal = nothing if tick.goal is None else tick.goal
        with self._lock:
            self._angles.append(Angles(tick.stamp / 1e9, measured, goal, nothing if expected is None else expected))
        self.latest = tick

    def _sight(self, tick: Tick, expected: Array | None, shadow: Shadow) -> Sight:
        observation = tick.observation
        if observation.markers is not None:
            return Sight(None, shadow.qpos, np.zeros(2), observation.markers.position_in_base[0])
        orientation = observation.orientation_torso_in_world
        attitude = None if orientation is None else orientation[0]
        position = np.zeros(2)
        if self._odometry:
            attitude = self._odometry.orientation_torso_in_odom
            position = self._odometry.position_in_odom
        ghost = None if expected is None else self._scene.place(expected, attitude)
        return Sight(self._scene.place(observation.position[0], attitude), ghost, position)


def plotted(times: Array, traces: dict[str, Array]) -> dict[str, Any]:
    """Return times [s] and traces of angles [rad] for the page: in degrees, and with None for NaN."""
    degrees = {name: np.degrees(angles).round(2).tolist() for name, angles in traces.items()}
    return {
        "time": times.round(3).tolist(),
        "traces": {name: [value if math.isfinite(value) else None for value in row] for name, row in degrees.items()},
    }


def _expected(shadow: Shadow, tick: Tick) -> Array | None:
    """Step the shadow, and return the angles that it expects [rad]; or None while the robot is limp."""
    if tick.goal is None:
        return None
    observation = tick.observation
    imu = None
    if observation.orientation_torso_in_world is not None and observation.angular_velocity_in_torso is not None:
        imu = np.append(observation.orientation_torso_in_world[0], observation.angular_velocity_in_torso[0])
    return shadow.step(Sample(observation.time, observation.position[0], tick.goal, imu))


def _cell(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else "-"
