"""Following a plan under its feedback gains."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import PLAN, Controller, Parameter
from ukemi_control.controllers.tracking import Tracking, purpose_of
from ukemi_control.plans.timeline import Stretch, Timeline
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

MOST_CORRECTION = 0.15
"""That feedback adds to a goal [rad]."""


class Planned(Document):
    """What every plan of `track` or `trace` holds."""

    purpose: str
    """A digest of the motion or path that was planned for."""

    def check_purpose(self, settings: Mapping[str, Any]) -> None:
        """Refuse settings whose motion or path has changed since."""
        if self.purpose != purpose_of(settings):
            raise InputError(
                "The policy's plan is for another motion or path. Plan again with `ukemi refine --start`, or use "
                "--method mpc, which follows any."
            )


class WholePlan(Planned):
    """One plan from the start to the end."""

    stretch: Stretch


class Follower(Controller):
    """Sends a plan's goals, plus a correction that the plan's gains make of what the sensors show."""

    parameters: ClassVar = {"feedback": Parameter(0.5, 0.0, 3.0)}  # times the plan's gains
    tasks = ("track", "trace")
    gains = ("feedback",)
    timeline: Timeline

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        self.tracking = Tracking(robot, settings)
        self._batch = len(values["feedback"])
        self._read_plan(settings)

    def _read_plan(self, settings: Mapping[str, Any]) -> None:
        plan = validate(WholePlan, settings.get(PLAN), "The policy's plan")
        plan.check_purpose(settings)
        plan.stretch.check_fits(self.robot)
        self.timeline = Timeline(plan.stretch)

    def start_pose(self) -> Array:
        return np.tile(self.timeline.goals(0.0), (self._batch, 1))

    def reset(self, observation: Observation) -> None:
        self._correction = np.zeros(observation.position.shape)

    def step(self, observation: Observation) -> Command:
        now = observation.time
        timeline = self.timeline
        tracked, taken = self.tracking.measured(observation)
        error = (tracked - timeline.expected(taken).diagonal(0, 1, 2)) * self.tracking.is_recent(now, taken)
        state = np.hstack([self._correction, self.values["feedback"][:, None] * error])
        correction = self._correction + state @ timeline.gains(now).T
        self._correction = correction / np.maximum(np.abs(correction).max(axis=1, keepdims=True) / MOST_CORRECTION, 1)
        goal = timeline.goals(now) + self._correction
        if not self.robot.tendons:
            return Command(position=goal)
        aim = np.broadcast_to(self.tracking.course.at(np.array([now]))[0], (self._batch, 1, 3))
        tension = np.broadcast_to(timeline.tensions(now), goal.shape)
        return Command(position=goal, tension=tension, marker_position_in_base=aim)
