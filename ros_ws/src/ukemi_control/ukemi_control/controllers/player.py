"""Playing a motion's pages, and keeping a biped upright meanwhile."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import Parameter
from ukemi_control.controllers.trajectory import Trajectory
from ukemi_control.families import find_motor
from ukemi_control.representations.pages import USUAL_SLOPE, PagedMotion
from ukemi_core.legs import SIDE, Legs
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Command, Observation

LONGEST_STOP = 3.0
"""A stop may be for a fault, so the way out through the exit pages gets no longer than this [s]."""

_STIFFEST = 2.0  # The host stiffens a joint a tick late, and more than this factor would make it oscillate.
_MOST_SAG = 0.15  # The integral shifts a goal no further, so a blocked joint is not driven ever harder [rad].
_LARGEST_TILT = 0.3  # rad
_STANCE = {
    "lean": Parameter(0.0, -0.3, 0.3),  # of the whole robot about its ankles, backwards [rad]
    "bow": Parameter(0.0, -0.4, 0.4),  # of the torso about the hips, backwards [rad]
    "width": Parameter(0.0, -0.15, 0.15),  # each leg's outward roll [rad]
    "restraint": Parameter(0.0, -0.3, 0.8),  # share of the legs' movement from the first pose that is left out
}
_BALANCE = {
    "pitch_gain": Parameter(0.0, -0.5, 1.5),  # ankle pitch per unexpected torso pitch
    "pitch_damping": Parameter(0.0, -0.05, 0.2),  # per its rate [s]
    "roll_gain": Parameter(0.0, -1.0, 1.0),  # ankle roll per unexpected torso roll
    "roll_damping": Parameter(0.0, -0.05, 0.2),  # per its rate [s]
}


class Player(Trajectory):
    """Follows a `PagedMotion`. Untuned, it sends the motion as it is, with each page's compliance.

    Compliance is not written to the servos. The goal gives way by a share of the error instead, which has the same
    effect at rest, works on every servo, and is in the log for a replay to see.
    """

    parameters: ClassVar = {
        **Trajectory.parameters,
        "compliance": Parameter(1.0, 0.0, 1.2),
        **_STANCE,
        **_BALANCE,
        "integral": Parameter(0.0, 0.0, 12.0),  # rad/s of goal per rad of error, against an arm's sag
    }
    tasks = ("track",)

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        self._motion = motion = PagedMotion.read(robot, settings)
        super().__init__(robot, values, {"times": [0.0], "positions": motion.pages[0].positions[:1]})
        self._planned = self._performance = motion.performance()
        self.course = self._planned.curve
        self.stop_time = min(motion.longest_exit, LONGEST_STOP)
        own = np.array([_slope(joint.servo, joint.gain) for joint in robot.joints])
        self._stiffer = [np.minimum(own / (page.slopes or own), _STIFFEST) - 1 for page in motion.pages]
        self._legs = Legs(robot) if robot.biped else None
        self._first = self._legs and self._legs.angles(np.array(motion.pages[0].positions[0]))

    @classmethod
    def tunable(cls, robot: Robot) -> tuple[str, ...]:
        """A biped's weight does not hang from its joints, and only with an IMU does it feel a tilt."""
        idle = {"gravity", "integral", *(() if robot.imu else _BALANCE)} if robot.biped else {*_STANCE, *_BALANCE}
        return tuple(name for name in cls.parameters if name not in idle)

    def start_pose(self) -> Array:
        return self._adjusted(super().start_pose(), self.course.at(np.zeros(1))[0], 0.0, 0.0)

    def reset(self, observation: Observation) -> None:
        super().reset(observation)
        self._performance = self._planned
        self.course = self._planned.curve
        self._time = observation.time
        self._upright: Array | None = None
        self._sag = np.zeros_like(observation.position)

    def stop(self) -> None:
        """The planned end needs no help. Any other stop leaves after the page that the lead has reached."""
        if self._performance is self._planned and self._time + self.stop_time < self._planned.curve.end:
            self._performance = self._motion.performance(self._time + max(self.values["lead"].max(), 0.0))
            self.course = self._performance.curve

    def step(self, observation: Observation) -> Command:
        elapsed = observation.time - self._time
        self._time = observation.time
        gains = self._gains
        position, velocity, _ = self.course.at(np.array([self._time]))
        goal = self._goal(observation, position, velocity)
        page = self._performance.order[self._performance.playing(self._time)]
        goal = goal + gains["compliance"] * self._stiffer[page] * self._last_error
        self._sag = np.clip(self._sag + gains["integral"] * self._last_error * elapsed, -_MOST_SAG, _MOST_SAG)
        goal = goal + self._sag
        orientation = observation.orientation_torso_in_world
        rate = observation.angular_velocity_in_torso
        if self._legs is None or orientation is None or rate is None:
            return Command(position=self._adjusted(goal, position, 0.0, 0.0))
        # On level soles, the legs' angles say how the torso should tilt.
        now, later = (self._tilt(self._legs.angles(pose)) for pose in (position, position + velocity))
        tilt = roll_pitch_yaw(orientation)[:, :2] - now
        self._upright = tilt if self._upright is None else self._upright
        tilt = np.clip(tilt - self._upright, -_LARGEST_TILT, _LARGEST_TILT)
        rate = rate[:, :2] - (later - now)
        roll = gains["roll_gain"] * tilt[:, :1] + gains["roll_damping"] * rate[:, :1]
        pitch = gains["pitch_gain"] * tilt[:, 1:] + gains["pitch_damping"] * rate[:, 1:]
        return Command(position=self._adjusted(goal, position, roll, pitch))

    @staticmethod
    def _tilt(angles: Array) -> Array:
        """Return the torso's roll and pitch over the mean of the soles, shape (batch, 2)."""
        return -np.stack([angles[..., ::4].sum(axis=2), angles[..., 1:4].sum(axis=2)], axis=2).mean(axis=1)

    def _adjusted(self, goal: Array, meant: Array, roll: Array | float, pitch: Array | float) -> Array:
        if self._legs is None:
            return goal
        gains = self._gains
        angles = self._legs.angles(goal) - gains["restraint"][..., None] * (self._legs.angles(meant) - self._first)
        angles[..., 0] += SIDE * gains["width"]
        angles[..., 1] += gains["bow"]
        angles[..., 3] += gains["lean"] + pitch
        angles[..., 4] += roll - SIDE * gains["width"]
        return self._legs.posed(goal, angles)


def _slope(servo: str, gain: float | None) -> float:
    """Return the slope that a joint has by itself. On other servos than the AX, the usual one stands for their gain."""
    motor = find_motor(servo)
    return gain if gain and motor and motor.compliance else USUAL_SLOPE
