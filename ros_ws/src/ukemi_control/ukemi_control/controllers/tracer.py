"""Leading a tendon rig's marker along a path."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_control.controllers.trajectory import ReferencePath
from ukemi_control.tendons.atlas import Atlas, AtlasFile
from ukemi_control.tendons.paths import MAX_POINTS, PathFile
from ukemi_control.tendons.tension import Spools, check_is_rig
from ukemi_control.tendons.tracker import SWITCHES, Tracker
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

NUDGE_STEP = 0.04
"""[s]"""

_OLDEST_FEEDBACK = 0.2  # s
_MOST_CORRECTION = 2.0  # Of the camera's tolerance.


class TraceSettings(Document):
    """A path, and the atlas of the rig."""

    path: PathFile
    atlas: AtlasFile
    camera_lag: float = Field(default=0.0, ge=-0.5, le=0.5)
    """How much older a frame is than its stamp says, as learned from the robot's logs [s]."""
    nudges: list[tuple[float, float, float]] = Field(default=[], max_length=MAX_POINTS)
    """How much further than the path the marker is asked to go, at every `NUDGE_STEP` [m]."""


def check_one_marker(robot: Robot) -> None:
    """Refuse a robot that cannot trace."""
    check_is_rig(robot, "Tracing")
    if len(robot.marker_names) != 1:
        raise InputError(
            f"Tracing leads one marker, and {robot.name} has {len(robot.marker_names)}. Try the task pose."
        )


class Tracer(Controller):
    """The `Tracker`, fed by a camera and acting through spools.

    A frame is compared with where the target was when it was taken. So late a signal allows little gain, hence the
    integral, and the feed-forward that looks ahead and makes up for friction.
    """

    parameters: ClassVar = {
        "proportional": Parameter(0.1, 0.0, 1.5),  # times the atlas's gain
        "derivative": Parameter(0.0, 0.0, 2.0),  # likewise
        "integral": Parameter(2.0, 0.0, 10.0),  # 1/s
        "rehearsed_feedback": Parameter(1.0, 0.0, 1.0),  # share of those three on a path that has nudges
        "lead": Parameter(0.0, -0.02, 0.2),  # s by which the path is sent early
        "cord_friction": Parameter(1.0, 0.0, 2.5),  # times what is known of each tendon's
        "gear_friction": Parameter(0.0, 0.0, 0.03),  # rad in the direction in which a spool should turn
        "creep": Parameter(0.001, 0.0002, 0.005),  # m/s of cord, below which the friction terms fade
        "effort": Parameter(1e-3, 0.0, 1.0),
        "change": Parameter(1e-3, 0.0, 10.0),
        **dict.fromkeys(SWITCHES, Parameter(1.0, 0.0, 1.0)),
    }
    gains = tuple(parameters)

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        check_one_marker(robot)
        assert robot.camera is not None
        given = validate(TraceSettings, settings, "The policy's settings")
        self.atlas, self._spools = Atlas(robot, given.atlas), Spools(robot, given.atlas.tendons)
        self.course: ReferencePath = given.path.spline()
        self.atlas.check_reach(given.path.samples(), "The path")
        self._most = _MOST_CORRECTION * robot.camera.tolerance
        self.nudges = np.array(given.nudges or [(0.0, 0.0, 0.0)]).clip(-self._most, self._most)
        self._camera_lag = given.camera_lag
        self._range = np.ptp(robot.tendon_values("tension"), axis=1)
        self._batch = len(values["lead"])
        self._time = 0.0

    def start_pose(self) -> Array:
        self._begin(0.0)
        return self._answer(0.0, self._error).position

    def reset(self, observation: Observation) -> None:
        self._begin(observation.time)

    def step(self, observation: Observation) -> Command:
        error = self._look(observation)
        if len(self.nudges) > 1:
            error = error * self.values["rehearsed_feedback"][:, None, None]
        self._correction += self.values["integral"][:, None] * error[:, 0] * (observation.time - self._time)
        self._correction *= self._most / np.maximum(np.linalg.norm(self._correction, axis=1, keepdims=True), self._most)
        self._time = observation.time
        return self._answer(observation.time, error)

    def _begin(self, now: float) -> None:
        start = np.tile(self.course.at(np.array([now]))[0], (self._batch, 1))
        activation = self.atlas.equilibrium(start[0])[0][0].clip(0, 1)
        self._tracker = Tracker(self.atlas, self.values, start, np.tile(activation, (self._batch, 1)))
        self._error, self._correction = np.zeros((self._batch, 2, 3)), np.zeros((self._batch, 3))
        self._time, self._taken = now, np.full((self._batch, 1), -np.inf)

    def _answer(self, now: float, error: Array) -> Command:
        values = {name: value[:, None] for name, value in self.values.items()}
        spools = self._spools
        target, speed, _ = self.course.at(np.append(now, now + self.values["lead"]))
        here, gradient = self.atlas.equilibrium(target[0])
        ahead = here + np.einsum("ba,akt->bkt", target[1:] - target[0], gradient)
        rates = np.einsum("ba,akt->bkt", speed[1:], gradient)
        index, share = divmod(min(max(now / NUDGE_STEP, 0.0), len(self.nudges) - 1), 1)
        nudge = (1 - share) * self.nudges[int(index)] + share * self.nudges[min(int(index) + 1, len(self.nudges) - 1)]
        state = np.array([target[0], speed[0]]) - error
        extra = (self._correction + nudge) / self.atlas.horizon
        activation = self._tracker.step(state, error, ahead[:, 0], extra)
        tension = spools.tension(activation, values["cord_friction"] * np.tanh(rates[:, 1] / values["creep"]))
        winding = rates[:, 1] + rates[:, 0] * self._range / spools.stiffness
        goal = spools.goal(tension, ahead[:, 1]) + values["gear_friction"] * np.tanh(winding / values["creep"])
        aim = np.broadcast_to(target[0], (self._batch, 1, 3))
        return Command(position=goal, tension=tension, marker_position_in_base=aim)

    def _look(self, observation: Observation) -> Array:
        """Return the errors of position [m] and velocity [m/s] in the last frame, shape (batch, 2, 3)."""
        if (seen := observation.markers) is None:
            raise InputError("Tracing needs the camera's markers, and this observation has none.")
        if (fresh := seen.fresh & (observation.time - seen.age > self._taken)).any():
            taken = np.where(fresh, observation.time - seen.age, observation.time)
            error = self.course.at(taken[:, 0] - self._camera_lag)[0] - seen.position_in_base[:, 0]
            rate = (error - self._error[:, 0]) / np.maximum(taken - self._taken, 1e-3)
            self._error = np.where(fresh[..., None], np.stack([error, rate], axis=1), self._error)
            self._taken = np.where(fresh, taken, self._taken)
        return self._error * (seen.age < _OLDEST_FEEDBACK)[..., None]
