"""Standing still, to be pushed."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_control.falling.library import read_library
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation


class Stand(Controller):
    """Holds the pose `stand`. Its settings are a library of falls, which guards it in place of the robot's own."""

    parameters: ClassVar[dict[str, Parameter]] = {}

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        if robot.imu is None:
            raise InputError(f"The fall guard needs an IMU, and {robot.name} has no [imu] table. Add one to its file.")
        self.library = read_library(robot, settings)

    def start_pose(self) -> Array:
        return self.robot.pose("stand")[None]

    def reset(self, observation: Observation) -> None:
        self._command = Command(position=np.broadcast_to(self.start_pose(), observation.position.shape))

    def step(self, observation: Observation) -> Command:
        return self._command
