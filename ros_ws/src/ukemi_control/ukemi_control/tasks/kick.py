"""Kick a ball a given distance."""

import math
from typing import ClassVar

from ukemi_control.controllers.kicker import DURATION, Kicker
from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import Span
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score, huber, wobble_of
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot

TOLERANCE = 0.15

_WOBBLE = math.radians(12)


class Kick(Task):
    """From a stand to a stand, sending the ball the policy's `distance` within 15 %.

    The cost is 1 at the edge of the goal. Wobble adds to it, and chooses among kicks of equal reach.
    """

    name = "kick"
    controller = "kicker"
    searched = tuple(name for name in Kicker.parameters if name != "distance")
    first_step = 0.08
    margin = 0.6
    shown: ClassVar = {"distance": (" cm", 0.01), "wobble": ("°", math.pi / 180)}
    distance_parameter = "pace"
    distance_power = 2.0
    ball = True
    span = Span("distance", 0.3, 0.6)

    def duration(self, robot: Robot, policy: Policy) -> float:
        return DURATION

    def goal(self, policy: Policy) -> str:
        return f"no fall, and the ball {self.wanted_distance(policy) * 100:.3g} cm away within {TOLERANCE * 100:g} %"

    def wanted_distance(self, policy: Policy) -> float:
        return policy.value("distance")

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        orientation = outcome.orientation_torso_in_world
        if orientation is None:
            raise InputError("A kick cannot be scored without an IMU.")
        miss = abs(outcome.distance / self.wanted_distance(policy) - 1) / TOLERANCE
        wobble = wobble_of(orientation)
        figures = {"distance": outcome.distance, "wobble": wobble}
        return Score(cost=huber(miss) + (wobble / _WOBBLE) ** 2, miss=miss, figures=figures)
