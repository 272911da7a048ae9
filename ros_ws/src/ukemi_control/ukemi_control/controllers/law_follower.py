"""Following a motion by a library of laws."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import PLAN, Controller, Parameter
from ukemi_control.controllers.tracking import Tracking
from ukemi_control.representations.laws import LawLibrary, LawsFile
from ukemi_control.representations.spline import Spline
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

PARTS = ("position", "speed", "later_speed", "error", "lead")
"""Of a law's state, each with a column for every joint. See `law_states`."""

_LATER = 0.06  # s


class LawsPlan(Document):
    """The `plan` of a policy with a library of laws. A law's control is the goal less the motion's position [rad]."""

    laws: LawsFile


def law_states(course: Spline, time: Array, position: Array, taken: Array, lead: Array) -> Array:
    """Return the measured position, the course's speed now and soon, the position's error, and the last control.

    Args:
        course: Where the joints should be.
        time: Of each tick [s], shape (batch,).
        position: As measured [rad], shape (batch, joints).
        taken: When [s], of that shape.
        lead: The last tick's control [rad], of that shape.
    """
    wanted, speed, _ = course.at(time)
    error = position - (wanted - speed * (time[:, None] - taken))
    return np.hstack([position, speed, course.at(time + _LATER)[1], error, lead])


class LawFollower(Controller):
    """The laws know no clock, so they also follow other motions of about the same reach and speed."""

    parameters: ClassVar = {"feedback": Parameter(0.3, 0.0, 1.5)}  # times the laws' gains on the error
    tasks = ("track",)
    gains = ("feedback",)

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        self._tracking = Tracking(robot, settings)
        joints = len(robot.joints)
        self._library = LawLibrary(validate(LawsPlan, settings.get(PLAN), "The policy's plan").laws)
        if self._library.gains.shape[1:] != (joints, len(PARTS) * joints):
            raise InputError(f"The library of laws is not one for the joints of {robot.name}. Plan it again.")
        self._batch = len(values["feedback"])
        first = PARTS.index("error") * joints
        self._errors = slice(first, first + joints)

    def start_pose(self) -> Array:
        course = self._tracking.course
        now = np.zeros(self._batch)
        position = course.at(now)[0]
        nearest = self._library.nearest(law_states(course, now, position, 0 * position, 0 * position))[0]
        return position + self._library.controls[nearest]

    def reset(self, observation: Observation) -> None:
        self._lead = self.start_pose() - self._tracking.course.at(np.zeros(1))[0]

    def step(self, observation: Observation) -> Command:
        course = self._tracking.course
        now = np.full(self._batch, observation.time)
        states = law_states(course, now, *self._tracking.measured(observation), self._lead)
        usual = self._library.states[self._library.nearest(states)[0], self._errors]
        states[:, self._errors] = usual + self.values["feedback"][:, None] * (states[:, self._errors] - usual)
        self._lead = self._library.control(states)
        return Command(position=course.at(now)[0] + self._lead)
