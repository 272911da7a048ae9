"""A PD controller that holds a pose or follows keyframes."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

import numpy as np
from pydantic import Field

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_control.representations.spline import MAX_DURATION, Spline
from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.lerobot import is_gripper
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation


class _Keyframes(Document):
    times: list[float] = Field(min_length=1, max_length=200_000)
    positions: list[list[float]]


class ReferencePath(Protocol):
    """Where the joints should be over time."""

    def at(self, time: Array) -> tuple[Array, Array, Array]:
        """Return position, velocity and acceleration, each of shape (times, joints), at times of shape (times,)."""


class Reference(Spline):
    """A policy's keyframes as a curve.

    Args:
        robot: The robot's description.
        settings: `times` [s], increasing, and `positions` [rad], one row of all joints for each.

    Raises:
        InputError: `keyframes` refuses the settings.
    """

    def __init__(self, robot: Robot, settings: Mapping[str, Any]) -> None:
        super().__init__(*self.keyframes(robot, settings))

    @staticmethod
    def keyframes(robot: Robot, settings: Mapping[str, Any]) -> tuple[Array, Array]:
        """Check a policy's keyframes, and return them as arrays.

        Args:
            robot: The robot's description.
            settings: As for the class.

        Returns:
            The times [s], shape (keyframes,), and the positions [rad], shape (keyframes, joints).

        Raises:
            InputError: A row does not fit the robot, or the times do not increase from 0 to at most `MAX_DURATION`.
        """
        frames = validate(_Keyframes, settings, "The trajectory")
        rows_fit = all(len(row) == len(robot.joints) for row in frames.positions)
        if not rows_fit or len(frames.positions) != len(frames.times):
            raise InputError(f"The trajectory needs one row of {len(robot.joints)} positions for each of its times.")
        if frames.times[0] < 0 or frames.times[-1] > MAX_DURATION or (np.diff(frames.times) <= 0).any():
            raise InputError(f"The trajectory's times must increase, from 0 to at most {MAX_DURATION:g} s.")
        return np.array(frames.times), np.array(frames.positions)


class Trajectory(Controller):
    """Follows a `Reference` by shifting the servos' goals: PD feedback on top of their own, and feed-forward.

    With the reference r taken `lead` seconds ahead, and the present error e:

        goal = r + inertia * r'' + gravity * sin(r) + friction * tanh(r' / creep) + proportional * e + derivative * e'

    With all parameters at zero the goal is the reference itself. One keyframe holds a pose. The gripper of a LeRobot
    arm gets no feedback, which would crush what it holds. The arguments are those of `Controller`, with the settings
    of `Reference`.
    """

    parameters: ClassVar = {
        "proportional": Parameter(0.0, -0.5, 3.0),  # rad of goal per rad of error
        "derivative": Parameter(0.0, -0.05, 0.2),  # rad per rad/s of error
        "lead": Parameter(0.0, -0.05, 0.25),  # s by which the reference is sent early
        "inertia": Parameter(0.0, -0.005, 0.02),  # rad per rad/s² of the reference
        "gravity": Parameter(0.0, -0.2, 1.0),  # rad per sine of the reference, for a weight that hangs at zero
        "friction": Parameter(0.0, -0.05, 0.25),  # rad in the direction of motion
    }
    gains = tuple(parameters)
    _CREEP = 0.15  # Below this speed [rad/s] the friction term fades.

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        self.course: ReferencePath = Reference(robot, settings)
        self._gains = {name: value[:, None] for name, value in values.items()}
        self._is_fed_back = np.array([not (robot.lerobot and is_gripper(name)) for name in robot.joint_names])

    def start_pose(self) -> Array:
        position, _, _ = self.course.at(np.zeros(1))
        return position + self._gains["gravity"] * np.sin(position)

    def reset(self, observation: Observation) -> None:
        self._last_time = -np.inf
        self._last_error = np.zeros_like(observation.position)

    def step(self, observation: Observation) -> Command:
        position, velocity, _ = self.course.at(np.array([observation.time]))
        return Command(position=self._goal(observation, position, velocity))

    def _goal(self, observation: Observation, position: Array, velocity: Array) -> Array:
        """Return this tick's goals [rad], given the course's present position and velocity, shape (1, joints)."""
        gains = self._gains
        ahead_position, ahead_velocity, ahead_acceleration = self.course.at(observation.time + self.values["lead"])
        reference_when_read = position - velocity * observation.age
        error = np.where(self._is_fed_back, reference_when_read - observation.position, 0.0)
        error = np.where(observation.stale, self._last_error, error)
        # A servo's own speed register is coarse, and late by an amount that no data sheet gives.
        error_rate = (error - self._last_error) / (observation.time - self._last_time)
        self._last_time = observation.time
        self._last_error = error
        feedback = gains["proportional"] * error + gains["derivative"] * error_rate
        feed_forward = (
            gains["inertia"] * ahead_acceleration
            + gains["gravity"] * np.sin(ahead_position)
            + gains["friction"] * np.tanh(ahead_velocity / self._CREEP)
        )
        return ahead_position + feed_forward + feedback
