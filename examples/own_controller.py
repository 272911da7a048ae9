"""A controller of your own: follow the keyframes, and add up the error to remove what gravity leaves.

ukemi transfer track --controller examples/own_controller.py --robot pendulum
"""

from typing import ClassVar

import numpy as np

from ukemi_control.controllers import Controller, Parameter
from ukemi_control.controllers.trajectory import Reference
from ukemi_core.types import Command


class Integral(Controller):
    name = "integral"
    tasks = ("track",)
    parameters: ClassVar = {"gain": Parameter(1.0, 0.0, 15.0), "lead": Parameter(0.0, 0.0, 0.2)}

    def __init__(self, robot, values, settings):
        super().__init__(robot, values, settings)
        self.reference = Reference(robot, settings)

    def start_pose(self):
        # The first axis is the batch: one robot, or many simulations with other `values`.
        return self.reference.at(np.zeros_like(self.values["gain"]))[0]

    def reset(self, observation):
        self.total = np.zeros_like(observation.position)

    def step(self, observation):
        wanted = self.reference.at(np.array([observation.time]))[0]
        self.total += (wanted - observation.position) / self.robot.rate
        ahead = self.reference.at(observation.time + self.values["lead"])[0]
        return Command(position=ahead + self.values["gain"][:, None] * self.total)
