"""A parameterised walk with IMU feedback."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_core.errors import InputError
from ukemi_core.legs import SIDE, Legs
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Command, Observation

_RAMP_TIME = 0.4  # From standing to full steps [s].
# A robot whose steps fade while it still has speed tips over its toes, at some phases of the cycle. So it brakes first.
_BRAKE_TIME = 0.6  # From full strides to none [s].
_STEP_ON_TIME = 0.4  # After a stop the feet are lifted as before for so long [s].
_FADE_TIME = 0.3  # Then the lift and the sway die away [s].
_MAX_STEER = 0.15  # Largest difference between the legs' strides, in leg lengths.
_SHORT_STRIDE = 0.05  # Below this the toes stay down, or a robot that steps on the spot would creep forwards.
_BACKING_SHIFT = 0.5  # Going backwards the hips move back, or the robot falls on its face [leg lengths per m/s].
_MAX_HEADING_ERROR = 0.5  # The wanted heading waits for a robot that cannot keep up [rad].
# A longer outer stride holds a heading, but hardly turns the robot. In a turn the legs also scissor, once in each step.
_SCISSOR_PER_TURN = 0.1  # [leg lengths per rad/s]
_SCISSOR_PER_ERROR = 0.1  # [leg lengths per rad of heading]
_MAX_SCISSOR = 0.02  # More turns faster, and topples more robots [leg lengths].
_SCISSOR_RATE = 0.1  # At which its size changes [leg lengths per s].
_SCISSOR_PHASE = 0.025  # Found in simulation. A quarter of a cycle later, it would turn the robot the other way.


class Gait(Controller):
    """Moves the feet along fixed paths under a swaying pelvis, and steadies the torso with ankles and hips.

    A robot without hip yaw turns by making its soles slip round: with a longer outer stride, and scissoring legs.
    Lengths are in leg lengths (thigh plus shank), angles in radians, phases in cycles of two steps.
    """

    parameters: ClassVar = {
        "speed": Parameter(0.10, -0.3, 0.3),  # wanted, forwards [m/s]
        "turn": Parameter(0.0, -1.0, 1.0),  # wanted, to the left [rad/s]
        "period": Parameter(0.5, 0.3, 0.9),  # of two steps [s]
        "stride": Parameter(1.0, 0.5, 2.0),  # commanded stride over the one that would give `speed`
        "swing": Parameter(0.47, 0.25, 0.5),  # share of the cycle that a foot is lifted
        "lift": Parameter(0.1, 0.08, 0.24),  # of the swinging foot
        "toe": Parameter(0.15, -0.1, 0.3),  # the swinging foot's leading edge up
        "sway": Parameter(0.09, 0.0, 0.24),  # of the legs, sideways
        "sway_phase": Parameter(0.05, -0.2, 0.2),  # by which the sway comes early
        "hike": Parameter(0.0, -0.08, 0.16),  # extra roll of the standing hip, against its sag
        "height": Parameter(0.85, 0.72, 0.96),  # from ankle to hip
        "width": Parameter(0.05, 0.02, 0.16),  # each leg's outward roll
        "lean": Parameter(0.2, -0.05, 0.4),  # of the torso, forwards
        "shift": Parameter(0.05, -0.16, 0.16),  # of the hips ahead of the feet
        "pitch_gain": Parameter(0.2, -0.3, 1.0),  # ankle pitch per torso pitch
        "pitch_damping": Parameter(0.05, -0.02, 0.1),  # ankle pitch per torso pitch rate [s]
        "roll_gain": Parameter(-0.2, -0.6, 0.6),  # ankle roll per torso roll
        "roll_damping": Parameter(0.03, -0.04, 0.1),  # ankle roll per torso roll rate [s]
        "steer": Parameter(0.2, 0.1, 0.8),  # stride difference per heading error
    }
    gains = ("pitch_gain", "pitch_damping", "roll_gain", "roll_damping", "steer")
    stop_time = _STEP_ON_TIME + _FADE_TIME + 0.3

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        if robot.biped is None:
            raise InputError(f"The gait needs legs, and {robot.name} has no [biped] table. Choose another robot.")
        if robot.imu is None:
            raise InputError(f"The gait needs an IMU, and {robot.name} has no [imu] table. Add an IMU to the bus.")
        if settings:
            raise InputError(f"The gait takes no settings, but the policy gives {', '.join(settings)}.")
        self._length = robot.biped.thigh + robot.biped.shank
        self._thigh, self._shank = robot.biped.thigh / self._length, robot.biped.shank / self._length
        self._legs = Legs(robot)
        self._p = {name: value[:, None] for name, value in values.items()}
        self._stand = np.tile(robot.pose("stand"), (len(values["speed"]), 1))
        self._zero = self._speed = np.zeros_like(self._p["speed"])
        self.set_velocity(values["speed"], values["turn"])

    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        """Change the wanted speed [m/s] and rate of turn [rad/s] while walking. With both zero the robot stands."""
        self._wanted_speed, self._wanted_turn = (
            self._zero + np.clip(np.reshape(value, (-1, 1)), *self.parameters[name][1:])
            for name, value in (("speed", speed), ("turn", turn))
        )

    def start_pose(self) -> Array:
        return self._pose(0.0, self._zero, self._zero, self._zero, self._zero, self._zero)

    def reset(self, observation: Observation) -> None:
        self._time = observation.time
        self._upright = self._attitude(observation)[0]
        self._heading = self._upright[:, 2:]
        self._speed = self._turn = self._scissor = self._vigour = self._since_stop = self._zero
        self.set_velocity(self.values["speed"], self.values["turn"])

    def stop(self) -> None:
        self.set_velocity(0.0, 0.0)

    def step(self, observation: Observation) -> Command:
        p, elapsed = self._p, observation.time - self._time
        self._time = observation.time
        moving = (self._wanted_speed != 0) | (self._wanted_turn != 0)
        self._since_stop = np.where(moving, 0.0, self._since_stop + elapsed)
        rate = np.where(moving, 1 / _RAMP_TIME, (self._since_stop > _STEP_ON_TIME) / _FADE_TIME)
        self._vigour = _towards(self._vigour, moving * 1.0, rate * elapsed)
        scale = np.maximum(np.maximum(abs(self._wanted_speed), abs(self._speed)), abs(p["speed"]))
        ramp_time = np.where((self._wanted_speed - self._speed) * self._speed < 0, _BRAKE_TIME, _RAMP_TIME)
        self._speed = _towards(self._speed, self._wanted_speed, scale * elapsed / ramp_time)

        angles, rates = self._attitude(observation)
        error = (self._heading + self._wanted_turn * elapsed - angles[:, 2:] + np.pi) % (2 * np.pi) - np.pi
        turn_ended = (self._turn != 0) & (self._turn * self._wanted_turn <= 0)  # What it fell short by is forgiven.
        error = np.where(turn_ended, 0.0, _towards(self._zero, error, _MAX_HEADING_ERROR))
        self._heading, self._turn = angles[:, 2:] + error, self._wanted_turn
        steer = _towards(self._zero, p["steer"] * error, _MAX_STEER)
        stride = p["stride"] * self._speed * p["period"] * (1 - p["swing"]) / self._length - SIDE * steer
        scissor = _towards(self._zero, _SCISSOR_PER_TURN * self._turn + _SCISSOR_PER_ERROR * error, _MAX_SCISSOR)
        self._scissor = _towards(self._scissor, scissor * (self._turn != 0), _SCISSOR_RATE * elapsed)

        tilt = angles - self._upright
        roll = p["roll_gain"] * tilt[:, :1] + p["roll_damping"] * rates[:, :1]
        pitch = p["pitch_gain"] * tilt[:, 1:2] + p["pitch_damping"] * rates[:, 1:2]
        return Command(position=self._pose(observation.time, self._vigour, stride, self._scissor, roll, pitch))

    @staticmethod
    def _attitude(observation: Observation) -> tuple[Array, Array]:
        if observation.orientation_torso_in_world is None or observation.angular_velocity_in_torso is None:
            raise InputError("The gait needs an IMU, and the observation has none.")
        return roll_pitch_yaw(observation.orientation_torso_in_world), observation.angular_velocity_in_torso

    def _pose(self, time: float, vigour: Array, stride: Array, scissor: Array, roll: Array, pitch: Array) -> Array:
        """Return all goals. Arrays have shape (batch, 1), or (batch, 2) where the legs differ."""
        p = self._p
        cycle = time / p["period"]
        since_lift = (cycle - 0.25 + p["swing"] / 2 + np.array([0.0, 0.5])) % 1.0  # Left is highest at a quarter.
        swung = np.minimum(since_lift / p["swing"], 1.0)
        lifted = vigour * np.sin(np.pi * swung)
        # The foot moves back at a steady speed throughout, and the swing adds what brings it forward again.
        advance = (swung - np.sin(2 * np.pi * swung) / (2 * np.pi) - since_lift) / (1 - p["swing"]) - 0.5
        foot_forward = vigour * stride * advance - p["shift"] - vigour * _BACKING_SHIFT * np.minimum(self._speed, 0.0)
        foot_forward = foot_forward + SIDE * vigour * scissor * np.cos(4 * np.pi * (cycle - _SCISSOR_PHASE))
        foot_below = p["height"] - p["lift"] * lifted

        reach = np.minimum(np.hypot(foot_forward, foot_below), 0.995)
        at_hip = np.arccos((self._thigh**2 + reach**2 - self._shank**2) / (2 * self._thigh * reach))
        knee = at_hip + np.arcsin(np.sin(at_hip) * self._thigh / self._shank)
        thigh = -np.arctan2(foot_forward, foot_below) - at_hip
        leg_roll = SIDE * p["width"] + vigour * p["sway"] * np.sin(2 * np.pi * (cycle + p["sway_phase"]))

        toe = p["toe"] * lifted * np.tanh(stride.mean(axis=1, keepdims=True) / _SHORT_STRIDE)
        hip_roll = leg_roll + SIDE * p["hike"] * lifted[:, ::-1]
        angles = hip_roll, thigh - p["lean"], knee, pitch - thigh - knee - toe, roll - leg_roll
        return self._legs.posed(self._stand, np.stack(angles, axis=2))


def _towards(value: Array, target: Array, step: Array | float) -> Array:
    return value + np.minimum(np.maximum(target - value, -step), step)
