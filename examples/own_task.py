"""A task of your own: swing the pendulum to 45° as fast as it can go, without overshooting.

ukemi transfer examples/own_task.py --robot pendulum
"""

import math
from typing import ClassVar

import numpy as np

from ukemi_control.tasks import Score, Task

TARGET = math.radians(45)
SETTLED_BY = 0.6  # s
TOLERANCE = math.radians(1)


class Settle(Task):
    name = "settle"
    controller = "trajectory"
    searched = ("proportional", "derivative", "gravity")
    shown: ClassVar = {"offset": ("°", math.pi / 180)}

    def first_policy(self, robot):
        keyframes = {"times": [0.0, 0.3], "positions": [[0.0], [TARGET]]}
        return super().first_policy(robot).with_settings(keyframes)

    def duration(self, robot, policy):
        return 1.5

    def goal(self, policy):
        return f"within 1° of 45° from {SETTLED_BY} s on"

    def score_upright(self, robot, policy, outcome):
        # The first axis is the batch: one trial of the robot, or many simulations.
        error = np.abs(outcome.position[:, outcome.time >= SETTLED_BY, 0] - TARGET)
        offset = error.max(axis=1)
        return Score(cost=np.degrees(error.mean(axis=1) + offset), miss=offset / TOLERANCE, figures={"offset": offset})
