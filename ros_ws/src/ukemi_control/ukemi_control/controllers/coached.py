"""A coached skill on a robot whose servos take position goals."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_control.representations.routine import DIALS, Mixer, Routine
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

FEEDBACK = ("roll", "pitch", "roll_rate", "pitch_rate")
"""The channel `roll:JOINT` adds so many times the torso's roll to a joint's goal, and so on."""
_SETTLING = 0.2  # The share of a phase for which its pose is held.
_FIRMEST = 1.8  # Beyond this the bus's delay would make a stiffened joint ring.


def feedback_channels(joints: Sequence[str]) -> list[str]:
    """Return what a robot reads beside goals, stiffnesses and seconds."""
    return [f"{signal}:{joint}" for signal in FEEDBACK for joint in joints]


def phase_ends(routine: Routine) -> Array:
    """Return when each phase ends on a robot [s], shape (phases,)."""
    return np.cumsum([phase.channels["seconds"] for phase in routine.phases])


def tilt(orientation_torso_in_world: Array) -> Array:
    """Return roll and pitch [rad], shape (..., 2)."""
    return rotations.roll_pitch_yaw(orientation_torso_in_world)[..., :2]


class RoutinePlayer(Controller):
    """Moves smoothly from each phase's channels to the next's. Its settings hold the `routine`.

    Every rig ends up in the goals. A virtual force is the offset that makes the servos' springs give it, and a
    stiffness scales a goal's distance from the measured angle. Feedback is on how the torso tilts from where the
    routine's poses would put it, counted from the start so that the IMU's mounting does not matter.
    """

    parameters: ClassVar[dict[str, Parameter]] = dict.fromkeys(DIALS, Parameter(0.0, -1.0, 1.0))

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        routine = Routine.read(settings)
        joints = robot.joint_names
        if robot.imu is None or len(routine.start) != len(joints):
            raise InputError(f"This skill needs an IMU and {len(routine.start)} joints. Coach it for {robot.name}.")
        if any(phase.until for phase in routine.phases) or any("seconds" in dial.effect for dial in routine.dials):
            raise InputError(f"{robot.name} senses no contact and keeps to the clock. Give each phase a fixed time.")
        dials = np.column_stack([values[name] for name in DIALS])[:, : len(routine.dials)]
        mixed = Mixer(routine, joints, [*feedback_channels(joints), "roll", "pitch"]).mix(dials)
        self._channels = np.concatenate([np.zeros_like(mixed[:, :1]), mixed], axis=1)
        self._channels[:, 0, : len(joints)] = routine.start
        self._times = np.append(0.0, phase_ends(routine))

    def start_pose(self) -> Array:
        return self._channels[:, 0, : len(self.robot.joints)].copy()

    def reset(self, observation: Observation) -> None:
        assert observation.orientation_torso_in_world is not None
        self._level = tilt(observation.orientation_torso_in_world)

    def step(self, observation: Observation) -> Command:
        orientation = observation.orientation_torso_in_world
        rate = observation.angular_velocity_in_torso
        assert orientation is not None and rate is not None
        count = len(self.robot.joints)
        times = self._times
        phase = min(int(np.searchsorted(times, observation.time, side="right")), len(times) - 1)
        share = min((observation.time - times[phase - 1]) / (times[phase] - times[phase - 1]) / (1 - _SETTLING), 1.0)
        before = self._channels[:, phase - 1]
        after = self._channels[:, phase]
        now = before + share * share * (3 - 2 * share) * (after - before)
        signals = np.hstack([tilt(orientation) - self._level - now[:, -2:], rate[:, :2]])
        gains = now[:, 2 * count + 1 : -2].reshape(-1, len(FEEDBACK), count)
        goal = now[:, :count] + (gains * signals[:, :, None]).sum(axis=1)
        firm = np.minimum(np.exp(now[:, count : 2 * count]), _FIRMEST)
        return Command(position=goal + (firm - 1) * (goal - observation.position))
