"""What the tasks of a tendon rig share."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score, Sightings
from ukemi_control.tendons.tension import check_is_rig
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array

TOLERANCE = 0.001
"""The largest mean marker error that meets the goal [m]."""


class RigTask(Task):
    """Bring markers to targets. The cost is their mean distance in millimetres, as the camera sees it."""

    shown: ClassVar = {"error": (" mm", 1e-3), "largest_error": (" mm", 1e-3)}
    decimals = 2

    def first_policy(self, robot: Robot) -> Policy:
        """Return the policy that the robot's file names. Only a simulator can make one."""
        check_is_rig(robot, f"The task {self.name}")
        path = robot.policy_path(self.name)
        if path is None:
            raise InputError(
                f"{robot.name} has no policy for {self.name}. Make one with `ukemi refine {self.name} --robot ...`, "
                "and pass it, or name it under [policies] in the robot file."
            )
        return load_policy(path, robot)

    def policy(self, robot: Robot, settings: dict) -> Policy:
        """Return the untuned policy with these settings."""
        return super().first_policy(robot).with_settings(settings)

    def goal(self, policy: Policy) -> str:
        return f"a mean marker error of at most {TOLERANCE * 1e3:g} mm"

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        seen = outcome.markers
        if seen is None:
            raise InputError(f"The trial has no markers, so it cannot be scored for {self.name}.")
        targets, counted = self.targets(robot, policy, outcome.time, seen)
        if not counted.any():
            raise InputError(f"The camera saw no marker when it mattered, so the trial has no score for {self.name}.")
        distances = np.linalg.norm(seen.position_in_base[:, counted] - targets[counted], axis=2)
        error = distances.mean(axis=1)
        figures = {"error": error, "largest_error": distances.max(axis=1)}
        return Score(cost=error * 1e3, miss=error / TOLERANCE, figures=figures)

    @abstractmethod
    def targets(self, robot: Robot, policy: Policy, time: Array, seen: Sightings) -> tuple[Array, Array]:
        """Return where the markers should have been when they were seen [m], and which sightings count.

        The shapes are (ticks, markers, 3) and (ticks, markers).
        """
