"""Follow a motion."""

import math
from typing import ClassVar

import numpy as np

from ukemi_control.controllers.tracking import reference_of
from ukemi_control.controllers.trajectory import Reference, Trajectory
from ukemi_control.policy import Policy
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot

TOLERANCE = math.radians(1.0)

_HOLD = 0.4  # After the last keyframe [s].
_IMPORTED_SLACK = math.pi  # Importing a motion reports what lies beyond the limits, and leaves it in [rad].


class Track(Task):
    """Follow a policy's motion, by default the robot's `exercise`. The cost is the mean error in degrees."""

    name = "track"
    controller = "trajectory"
    searched = tuple(Trajectory.parameters)
    first_step = 0.04  # Most of the ranges make a light joint oscillate, and a search can get lost there.
    margin = 0.8
    needs_imu = False
    shown: ClassVar = {"error": ("°", math.pi / 180)}

    def first_policy(self, robot: Robot) -> Policy:
        if not robot.exercise:
            raise InputError(f"{robot.name} has no motion to track. Give its file an `exercise`, or use --start.")
        settings = {
            "times": [waypoint.time for waypoint in robot.exercise],
            "positions": [robot.pose(waypoint.pose).tolist() for waypoint in robot.exercise],
        }
        return super().first_policy(robot).with_settings(settings)

    def check(self, robot: Robot, policy: Policy) -> None:
        """Also refuse a keyframe beyond the joints' limits. Clipped, one in degrees would run from stop to stop."""
        super().check(robot, policy)
        if pages := policy.settings.get("pages"):
            robot.check_within_limits(np.vstack([page["positions"] for page in pages]), slack=_IMPORTED_SLACK)
        else:
            motion = {key: policy.settings.get(key) for key in ("times", "positions")}
            robot.check_within_limits(Reference.keyframes(robot, motion)[1])

    def duration(self, robot: Robot, policy: Policy) -> float:
        return reference_of(robot, policy.settings).end + _HOLD

    def goal(self, policy: Policy) -> str:
        return f"no fall, and a mean joint error of at most {math.degrees(TOLERANCE):g}°"

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        position, velocity, _ = reference_of(robot, policy.settings).at(outcome.time)
        error = np.abs(outcome.position - (position - velocity * outcome.age)).mean(axis=(1, 2))
        return Score(cost=np.degrees(error), miss=error / TOLERANCE, figures={"error": error})
