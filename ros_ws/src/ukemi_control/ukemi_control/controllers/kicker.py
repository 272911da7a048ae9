"""A kick with the right foot."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_core.errors import InputError
from ukemi_core.legs import SIDE, Legs, bend
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Command, Observation

DURATION = 3.2
"""[s]"""

# When each part of the motion begins and ends [s].
_SWAY = (0.0, 0.6)
_LIFT = (0.45, 0.85)
_BACK = (0.7, 1.1)
_STRIKE = 1.2
_RETURN, _LOWER, _CENTRE = (0.0, 0.5), (0.35, 0.75), (0.6, 1.3)  # These count from the stop.
_WIDTH = 0.05  # Each leg's outward roll [rad].
_KICKS = np.array([0.0, 1.0])


def _eased(time: float, span: tuple[float, float]) -> float:
    share = min(max((time - span[0]) / (span[1] - span[0]), 0.0), 1.0)
    return share * share * (3 - 2 * share)


class Kicker(Controller):
    """Sways onto the left foot, draws the right one back, and swings it level through the ball.

    The foot gathers speed gently. A sudden start would set the leg ringing, and the ball's speed would then depend on
    where exactly it lay. Lengths are in leg lengths, and angles in radians.
    """

    parameters: ClassVar = {
        "distance": Parameter(0.45, 0.05, 3.0),  # wanted of the ball [m]; it does not change the motion
        "pace": Parameter(3.1, 1.5, 5.5),  # of the swing [leg lengths per s]
        "run_up": Parameter(0.22, 0.16, 0.32),  # in which the foot gathers that pace [s]
        "back": Parameter(0.05, 0.0, 0.3),  # where the swing begins
        "reach": Parameter(0.72, 0.6, 0.8),  # where it ends
        "lift": Parameter(0.18, 0.1, 0.3),
        "toe": Parameter(0.0, -0.2, 0.3),  # the kicking foot's leading edge up
        "sway": Parameter(0.24, 0.12, 0.36),
        "hike": Parameter(0.06, -0.04, 0.2),  # extra roll of the standing hip, against its sag
        "height": Parameter(0.88, 0.8, 0.96),  # from ankle to hip
        "lean": Parameter(0.15, -0.05, 0.35),  # of the torso, forwards
        "shift": Parameter(0.05, -0.06, 0.16),  # of the hips ahead of the feet
        "pitch_gain": Parameter(0.2, -0.3, 1.0),  # ankle pitch per torso pitch
        "pitch_damping": Parameter(0.03, -0.02, 0.1),  # ankle pitch per torso pitch rate [s]
        "roll_gain": Parameter(0.2, -0.3, 1.0),
        "roll_damping": Parameter(0.03, -0.02, 0.1),
    }
    stop_time = 1.5

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        self._legs = Legs(robot)
        if robot.imu is None:
            raise InputError(f"The kick needs an IMU, and {robot.name} has no [imu] table. Add an IMU to the bus.")
        if settings:
            raise InputError(f"The kick takes no settings, but the policy gives {', '.join(settings)}.")
        assert robot.biped is not None
        self._thigh = robot.biped.thigh / (robot.biped.thigh + robot.biped.shank)
        self._stand = np.tile(robot.pose("stand"), (len(values["pace"]), 1))
        self._columns = {name: one[:, None] for name, one in values.items()}
        self._time = 0.0
        self._stopping = False

    def start_pose(self) -> Array:
        level = np.zeros((len(self._stand), 2))
        return self._pose(0.0, 0.0, level, level)

    def reset(self, observation: Observation) -> None:
        assert observation.orientation_torso_in_world is not None
        self._upright = roll_pitch_yaw(observation.orientation_torso_in_world)[:, :2]
        self._time = 0.0
        self._stopping = False

    def stop(self) -> None:
        self._stopping = True

    def step(self, observation: Observation) -> Command:
        orientation = observation.orientation_torso_in_world
        rate = observation.angular_velocity_in_torso
        assert orientation is not None and rate is not None
        self._time = self._time if self._stopping else observation.time
        tilt = roll_pitch_yaw(orientation)[:, :2] - self._upright
        return Command(position=self._pose(self._time, observation.time - self._time, tilt, rate))

    def _pose(self, time: float, stopped: float, tilt: Array, rate: Array) -> Array:
        """Return the goals of a kick that went on for `time`, and has been winding down for `stopped` [s].

        `tilt` is the torso's roll and pitch [rad], shape (batch, 2), and `rate` begins with their rates [rad/s].
        """
        own = self._columns
        swayed = _eased(time, _SWAY) * (1 - _eased(stopped, _CENTRE))
        lifted = _eased(time, _LIFT) * (1 - _eased(stopped, _LOWER))
        since = max(time - _STRIKE, 0.0)
        gathering = np.minimum(since, own["run_up"])
        travel = own["pace"] * (since - gathering + gathering**2 / (2 * own["run_up"]))
        swung = np.minimum(travel - own["back"] * _eased(time, _BACK), own["reach"])
        forward = swung * (1 - _eased(stopped, _RETURN)) * _KICKS - own["shift"]
        thigh, knee = bend(forward, own["height"] - own["lift"] * lifted * _KICKS, self._thigh)
        stands = 1 - lifted * _KICKS
        roll = (own["roll_gain"] * tilt[:, :1] + own["roll_damping"] * rate[:, :1]) * stands
        pitch = (own["pitch_gain"] * tilt[:, 1:2] + own["pitch_damping"] * rate[:, 1:2]) * stands
        leg_roll = SIDE * _WIDTH - own["sway"] * swayed
        hip_roll = leg_roll + own["hike"] * lifted * (1 - _KICKS)
        toe = own["toe"] * lifted * _KICKS
        angles = hip_roll, thigh - own["lean"], knee, pitch - thigh - knee - toe, roll - leg_roll
        return self._legs.posed(self._stand, np.stack(angles, axis=-1))
