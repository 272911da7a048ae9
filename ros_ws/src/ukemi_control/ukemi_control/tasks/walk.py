"""Walk at a given speed."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ukemi_control.controllers import CONTROLLERS, Controller, Gait
from ukemi_control.controllers.base import WALK_DURATION
from ukemi_control.policy import Policy
from ukemi_control.representations.ranges import Span
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score, huber, wobble_of
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array

DURATION = WALK_DURATION
"""The length of a run [s]."""
TOLERANCE = 0.1
"""The share of the wanted speed by which a walk may miss it."""
FAST = 0.16
"""A faster walk is a hard goal, which a transfer approaches in steps [m/s]."""

_EASY_SPEED = 0.1  # Where those steps begin [m/s].
_FAST_HEADING = math.radians(5)  # A fast walk soon leaves its lane, so it must end so near to straight.
_SLOWEST = 0.03  # The tolerance is that of this speed [m/s] for any slower one.
_WOBBLE = math.radians(6)  # So much wobble adds 1 to the cost.
_HEADING_ERROR = math.radians(30)  # So large an error of heading adds 1 to the cost.


class Walk(Task):
    """From a stand to a stand in 5 s, averaging the policy's `speed` within 10 %.

    The cost is 1 at the edge of the goal. Wobble and a wrong heading add to it, and choose among gaits of equal speed.
    If the walk is fast, or the policy has a `heading_tolerance`, the final heading is part of the goal.
    """

    name = "walk"
    controller = "gait"
    searched = tuple(name for name in Gait.parameters if name not in ("speed", "turn"))
    margin = 0.5
    shown: ClassVar = {"speed": (" cm/s", 0.01), "wobble": ("°", math.pi / 180), "heading": ("°", math.pi / 180)}
    distance_parameter = "stride"
    span = Span("speed", 0.067, 0.133)

    def duration(self, robot: Robot, policy: Policy) -> float:
        return DURATION

    def goal(self, policy: Policy) -> str:
        speed = f"{self.wanted_distance(policy) / DURATION * 100:.3g} cm/s within {TOLERANCE * 100:g} %"
        if tolerance := self._heading_tolerance(policy):
            return f"no fall, {speed}, and a heading within {math.degrees(tolerance):.3g}°"
        return f"no fall, and {speed}"

    def wanted_distance(self, policy: Policy) -> float:
        return policy.value("speed") * DURATION * float(np.sinc(self._wanted_heading(policy) / np.pi))

    def eased(self, policy: Policy, goal: Policy, share: float) -> Policy | None:
        if not self._is_fast(goal):
            return None
        speed = goal.value("speed")
        easy = math.copysign(_EASY_SPEED, speed)
        return policy.with_parameters({"speed": speed - (1 - share) * (speed - easy)}, **policy.origin)

    def step_name(self, policy: Policy) -> str:
        return f"{policy.value('speed') * 100:.3g} cm/s"

    def restated(self, values: Mapping[str, Array], wish: Array) -> Mapping[str, Array]:
        if "stride" not in values:
            return values
        new_speed = np.where(wish == 0, 1.0, wish)  # Avoids a division by zero.
        return {**values, "stride": values["stride"] * np.divide(values["speed"], new_speed)}

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        orientation = outcome.orientation_torso_in_world
        if orientation is None:
            raise InputError("A walk cannot be scored without an IMU.")
        wanted = self.wanted_distance(policy) / DURATION
        speed = outcome.distance / DURATION
        miss = abs(speed - wanted) / (TOLERANCE * max(abs(wanted), _SLOWEST))
        wobble = wobble_of(orientation, CONTROLLERS.get(policy.controller, Controller).keeps_first_tilt)
        yaw = np.unwrap(roll_pitch_yaw(orientation)[..., 2], axis=1)
        heading = yaw[:, -1] - yaw[:, 0]
        if outcome.heading is not None:  # A tracker does not drift, and the gyro counts the whole turns.
            heading = outcome.heading + math.tau * np.round((heading - outcome.heading) / math.tau)
        heading_error = heading - self._wanted_heading(policy)
        cost = huber(miss) + (wobble / _WOBBLE) ** 2
        if tolerance := self._heading_tolerance(policy):
            cost = cost + huber(abs(heading_error) / tolerance)
            miss = np.maximum(miss, abs(heading_error) / tolerance)
        else:
            cost = cost + (heading_error / _HEADING_ERROR) ** 2
        return Score(cost=cost, miss=miss, figures={"speed": speed, "wobble": wobble, "heading": heading})

    @staticmethod
    def _is_fast(policy: Policy) -> bool:
        """A network or a designed walk was made for its speed, and a range has a schedule of its own."""
        return policy.controller in ("gait", "omni") and not policy.range and abs(policy.value("speed")) > FAST

    def _heading_tolerance(self, policy: Policy) -> float | None:
        is_fast_and_straight = self._is_fast(policy) and not policy.value("turn")
        return policy.parameters.get("heading_tolerance", _FAST_HEADING if is_fast_and_straight else None)

    @staticmethod
    def _wanted_heading(policy: Policy) -> float:
        return policy.value("turn") * (DURATION - Gait.stop_time)
