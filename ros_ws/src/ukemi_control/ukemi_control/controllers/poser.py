"""Holding a tendon rig in one pose after another."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_control.representations.spline import Spline
from ukemi_control.tendons.tension import Spools, check_is_rig
from ukemi_core.calibration import TendonCalibration
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

MAX_POSES = 100
MOVE_TIME, HOLD_TIME = 0.8, 0.6
"""For each pose [s]."""


class MarkerPose(Document):
    """Where the markers should be [m], the activations that come closest, and the cord that each gives up [m]."""

    markers_in_base: list[tuple[float, float, float]]
    activation: list[Annotated[float, Field(ge=0, le=1)]]
    travel: list[float]


class PoseSettings(Document):
    """Poses, and the tendons as learned from the robot's logs, if they were."""

    poses: list[MarkerPose] = Field(min_length=1, max_length=MAX_POSES)
    tendons: dict[str, TendonCalibration] | None = None


class Poser(Controller):
    """Moves to each pose and holds it, open loop. The camera only watches that nothing goes wrong."""

    parameters: ClassVar = {
        "cord_friction": Parameter(1.0, 0.0, 2.5),  # times what is known of each tendon's
        "gear_friction": Parameter(0.0, 0.0, 0.2),  # rad in the direction in which a spool last turned
    }

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        check_is_rig(robot, "Posing")
        given = validate(PoseSettings, settings, "The policy's settings")
        count = len(robot.joints)
        sizes = {(len(pose.markers_in_base), len(pose.activation), len(pose.travel)) for pose in given.poses}
        if sizes != {(len(robot.marker_names), count, count)}:
            raise InputError(f"Each pose needs {len(robot.marker_names)} markers, and {count} activations and travels.")
        self._spools = spools = Spools(robot, given.tendons)
        self.targets_in_base = np.array([pose.markers_in_base for pose in given.poses])
        """[m], shape (poses, markers, 3)."""
        activation, travel = np.transpose([(pose.activation, pose.travel) for pose in given.poses], (1, 0, 2))
        angle = spools.goal(spools.tension(activation), travel)
        sliding, turning = (np.tanh(np.diff(one, axis=0, prepend=0) / 1e-4) for one in (travel, angle * spools.radius))
        rows = np.hstack([activation, travel, sliding, turning, self.targets_in_base.reshape(len(angle), -1)])
        self.ends = np.arange(len(rows)) * (MOVE_TIME + HOLD_TIME) + HOLD_TIME
        """When each pose has been held for its time [s], shape (poses,)."""
        self._course = Spline(np.column_stack([self.ends - HOLD_TIME, self.ends]).ravel(), np.repeat(rows, 2, axis=0))

    def start_pose(self) -> Array:
        return self._command(0.0).position

    def reset(self, observation: Observation) -> None:
        """It keeps no state."""

    def step(self, observation: Observation) -> Command:
        return self._command(observation.time)

    def _command(self, time: float) -> Command:
        row = self._course.at(np.array([time]))[0]
        count = len(self.robot.joints)
        activation, travel, sliding, turning, aim = np.split(row, count * np.arange(1, 5), axis=1)
        tension = self._spools.tension(activation, self.values["cord_friction"][:, None] * sliding)
        goal = self._spools.goal(tension, travel) + self.values["gear_friction"][:, None] * turning
        return Command(position=goal, tension=tension, marker_position_in_base=aim.reshape(1, -1, 3))
