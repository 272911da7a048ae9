"""A task with a prop, which also prices energy: the pendulum pushes a puck 3 cm along a table, on little energy.

ukemi transfer examples/own_prop.py --robot pendulum
"""

from typing import ClassVar

import numpy as np

from ukemi_control.controllers import Controller, Parameter
from ukemi_control.families import find_motor
from ukemi_control.tasks import Score, Task
from ukemi_core.props import Prop
from ukemi_core.types import Command

WANTED = 0.03  # m
TOLERANCE = 0.006  # m
PRICE = 1.0  # The cost of one joule.

# The pendulum's weight hangs 8 cm above the origin of its model. A negative angle swings it along x.
PUCK = Prop(name="puck", shape="box", size=(0.025, 0.03, 0.02), mass=0.1, place_in_world=(0.05, 0.0, 0.075))


class Sweep(Controller):
    """Swings out smoothly by `reach` [rad] in `time` [s], and comes back."""

    name = "sweep"
    parameters: ClassVar = {"reach": Parameter(0.2, 0.1, 0.7), "time": Parameter(0.6, 0.3, 0.9)}

    def start_pose(self):
        return np.zeros((len(self.values["reach"]), 1))

    def reset(self, observation):
        pass

    def step(self, observation):
        phase = np.minimum(observation.time / self.values["time"], 2.0)
        angle = -self.values["reach"] * (1 - np.cos(np.pi * phase)) / 2
        return Command(position=angle[:, None])


class Nudge(Task):
    name = "nudge"
    controller = "sweep"
    props = (PUCK,)
    distance_parameter = "reach"
    shown: ClassVar = {"distance": (" cm", 0.01), "energy": (" J", 1.0)}
    decimals = 2

    def duration(self, robot, policy):
        return 2.0

    def goal(self, policy):
        return "the puck 3 cm from its mark, within 6 mm"

    def wanted_distance(self, policy):
        return WANTED

    def score_upright(self, robot, policy, outcome):
        # The servo's load is its duty. The current is what that leaves after the back-EMF, by the data sheet.
        motor = find_motor(robot.joints[0].servo)
        current = motor.stall_current * (outcome.load - outcome.velocity / motor.no_load_speed)
        power = np.maximum(robot.voltage * outcome.load * current, 0.0).sum(axis=2)
        energy = np.trapezoid(power, outcome.time, axis=1)
        miss = np.abs(outcome.distance - WANTED) / TOLERANCE
        return Score(cost=miss**2 + PRICE * energy, miss=miss, figures={"distance": outcome.distance, "energy": energy})
