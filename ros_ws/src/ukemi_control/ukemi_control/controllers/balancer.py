"""Keeping a biped's balance by a table over boxes, while its knees bend and straighten."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import PLAN, Controller, Parameter
from ukemi_control.representations.boxes import Table, read_table
from ukemi_core.errors import InputError
from ukemi_core.legs import Legs
from ukemi_core.robot import ROLES, Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Command, Observation

KNEE = ROLES.index("knee")
ANKLE = ROLES.index("ankle_pitch")
ANKLE_SPEED = 0.25
"""Of the ankles' goals at full effort [rad/s]."""
LAG = 0.1
"""The time constant with which effort follows the spikes [s]."""

_PITCHES = [ROLES.index("hip_pitch"), KNEE, ANKLE]
_DEGREES = {"shank": [6, 14, 22], "trunk": [-18, -12, -6, 0, 6], "trunk_speed": [0]}
EMPTY = Table.empty({name: np.radians(edges) for name, edges in _DEGREES.items()}, ("ankle",))
"""Angles are pitches since the start, and positive forwards."""


def knee_bend(time: Array | float, depth: Array | float, period: Array | float) -> Array:
    """Return how much further than at the start the knees should be bent [rad]."""
    return depth * np.sin(math.pi * np.asarray(time) / period) ** 2


def pitches(legs: Legs, position: Array, orientation_torso_in_world: Array) -> Array:
    """Return the pitch of trunk, thighs, shanks and soles [rad], shape (..., 4), given angles (..., joints)."""
    joints = legs.angles(position)[..., _PITCHES].mean(axis=-2)
    return np.concatenate([roll_pitch_yaw(orientation_torso_in_world)[..., 1:2], joints], axis=-1).cumsum(axis=-1)


class Balancer(Controller):
    """Commands the knee bend of the task `posture`, and lets the table in its policy's plan move the ankles.

    The table is not told of the bend: it sees only how the shanks and the trunk lean. Its spikes pass a lag, as a
    muscle's would, and the *effort* that comes out is the speed of the ankles' goals. An empty table holds them still.
    """

    parameters: ClassVar = {"depth": Parameter(0.8, 0.0, 1.1), "period": Parameter(8.0, 2.0, 20.0)}  # rad, s

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        self._legs = Legs(robot)
        biped = robot.biped
        if robot.imu is None or not (biped and all(leg.knee and leg.ankle_pitch for leg in (biped.left, biped.right))):
            raise InputError(f"The task posture needs an IMU, knees and ankles that pitch. {robot.name} lacks one.")
        self.table = read_table(settings.get(PLAN), EMPTY)
        self._pose = np.tile(robot.pose("stand"), (len(values["depth"]), 1))
        self._stance = self._legs.angles(self._pose)
        self.effort, self._ankle = np.zeros((2, len(self._pose), 1))

    def start_pose(self) -> Array:
        return self._pose.copy()

    def reset(self, observation: Observation) -> None:
        assert observation.orientation_torso_in_world is not None
        self._level = pitches(self._legs, observation.position, observation.orientation_torso_in_world)
        self.effort[:] = self._ankle[:] = 0.0

    def step(self, observation: Observation) -> Command:
        orientation = observation.orientation_torso_in_world
        rate = observation.angular_velocity_in_torso
        assert orientation is not None and rate is not None
        trunk, _, shank, sole = (pitches(self._legs, observation.position, orientation) - self._level).T
        boxes = self.table.boxes(np.column_stack([shank, trunk, rate[:, 1]]))
        tick = 1 / self.robot.rate
        self.effort += (self.spikes(boxes, sole) - self.effort) * -math.expm1(-tick / LAG)
        self._ankle = (self._ankle + ANKLE_SPEED * tick * self.effort).clip(-1, 1)
        angles = self._stance.copy()
        angles[..., KNEE] += knee_bend(observation.time, self.values["depth"], self.values["period"])[:, None]
        angles[..., ANKLE] += self._ankle
        return Command(position=self._legs.posed(self._pose, angles))

    def spikes(self, boxes: Array, tipping: Array) -> Array:
        """Return the spikes, shape (batch, 1). A learner overrides this, and also heeds the soles' pitch [rad]."""
        return np.sign(self.table.actor[boxes])
