"""The controller that runs between a tendon rig's trials."""

import threading
from typing import ClassVar

import numpy as np

from ukemi_control.controllers import Controller, Tracer
from ukemi_control.live.tuning import Tuning
from ukemi_control.policy import Policy
from ukemi_control.tasks import Trace
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

SPEED = 0.04
"""The fastest that the marker goes to a live target [m/s]."""

_PACE = 12.0  # Of the critically damped approach [1/s].
_MEMORY = 0.6  # Longer than any frame is old [s].
_ARRIVED = 1e-4  # m


class Pointer(Controller):
    """Holds a rig's marker, and leads it to each target that `reach` is given, from any thread.

    Args:
        robot: The description.
        policy: For the task `trace`. The marker begins where its path does.
    """

    parameters: ClassVar = {}

    def __init__(self, robot: Robot, policy: Policy) -> None:
        super().__init__(robot, {}, {})
        tracer = Trace().untuned(robot, Trace.controller, policy).build(robot)
        assert isinstance(tracer, Tracer)
        self.ready = False
        self._tracer = tracer
        self._lock = threading.Lock()
        self._target = tracer.course.at(np.zeros(1))[0][0]
        self._times = np.zeros(1)
        self._states = np.array([[self._target, np.zeros(3)]])
        tracer.course = self
        tracer.nudges = np.zeros((1, 3))

    @property
    def activity(self) -> str:
        """What the rig is doing."""
        return "moving" if np.linalg.norm(self._target - self._states[-1, 0]) > _ARRIVED else "holding"

    def reach(self, position_in_base: Array) -> None:
        """Make for a position [m], shape (3,). One that is out of reach is refused, and the last one stays."""
        if np.shape(position_in_base) != (3,) or not (np.abs(position_in_base) < 1e3).all():
            raise InputError("The target is not three finite numbers. Send metres.")
        self._tracer.atlas.check_reach(position_in_base[None], "The target")
        self._target = position_in_base

    def retune(self, tuning: Tuning) -> None:
        """Change the gains."""
        with self._lock:
            for name, value in tuning["tracer"].items():
                self._tracer.values[name][:] = value

    def at(self, time: Array) -> tuple[Array, Array, Array]:
        """Return the way that the marker should have come, and will go on at its present velocity."""
        index = np.searchsorted(self._times, time).clip(max=len(self._times) - 1)
        position, velocity = self._states[index].transpose(1, 0, 2)
        return position + velocity * (time - self._times[index]).clip(-0.05)[:, None], velocity, 0 * velocity

    def start_pose(self) -> Array:
        return self._tracer.start_pose()

    def reset(self, observation: Observation) -> None:
        self._times = np.array([observation.time])
        self._tracer.reset(observation)
        self.ready = True

    def step(self, observation: Observation) -> Command:
        elapsed = min(observation.time - self._times[-1], 0.5 / _PACE)
        (position, velocity) = self._states[-1]
        wanted = _PACE / 2 * (self._target - position)
        wanted *= SPEED / max(float(np.linalg.norm(wanted)), SPEED)
        velocity = velocity + 2 * _PACE * elapsed * (wanted - velocity)
        # The straight way between two places may leave the workspace. Then the marker slides along its edge.
        position = self._tracer.atlas.within_reach((position + elapsed * velocity)[None])[0]
        kept = self._times > observation.time - _MEMORY
        self._times = np.append(self._times[kept], observation.time)
        self._states = np.concatenate([self._states[kept], [[position, velocity]]])
        with self._lock:
            return self._tracer.step(observation)
