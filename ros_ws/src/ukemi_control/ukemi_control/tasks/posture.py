"""Stay on flat soles while the knees bend and straighten."""

import math
from typing import ClassVar

import numpy as np

from ukemi_control.controllers.balancer import KNEE, knee_bend, pitches
from ukemi_control.policy import Policy
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score, huber
from ukemi_core.legs import Legs
from ukemi_core.robot import Robot

MOST_TIPPING = math.radians(5)
KNEE_TOLERANCE = math.radians(10)
"""On the mean. Nobody meets the goal by leaving the knees still."""


class Posture(Task):
    """The knees bend by `depth` from the pose `stand`, and return to it, in one `period`.

    With the other joints held, that topples the robot. The cost grows with the most that its soles tip.
    """

    name = "posture"
    controller = "balancer"
    searched = ()
    shown: ClassVar = {"tipping": ("°", math.pi / 180), "knee_error": ("°", math.pi / 180)}

    def duration(self, robot: Robot, policy: Policy) -> float:
        return policy.value("period")

    def goal(self, policy: Policy) -> str:
        bends = f"the knees bend by {math.degrees(policy.value('depth')):.0f}°"
        return f"no fall, and soles that tip by at most {math.degrees(MOST_TIPPING):g}°, while {bends}"

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        assert outcome.orientation_torso_in_world is not None
        legs = Legs(robot)
        soles = pitches(legs, outcome.position, outcome.orientation_torso_in_world)[..., -1]
        tipping = np.abs(soles - soles[:, :1]).max(axis=1)
        bent = (legs.angles(outcome.position) - legs.angles(robot.pose("stand")))[..., KNEE].mean(axis=-1)
        error = np.abs(bent - knee_bend(outcome.time, policy.value("depth"), policy.value("period"))).mean(axis=1)
        miss = np.maximum(tipping / MOST_TIPPING, error / KNEE_TOLERANCE)
        return Score(cost=huber(miss), miss=miss, figures={"tipping": tipping, "knee_error": error})
