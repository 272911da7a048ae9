"""What every walk shares: setting off and stopping, holding a heading, and balancing with the ankles."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ukemi_control.controllers.base import VelocityController
from ukemi_core.errors import InputError
from ukemi_core.kernels import Row, clip, helper
from ukemi_core.legs import Legs
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Observation
from ukemi_core.vectors import angles_of

# Every walk's state begins with these entries, which `guide` keeps.
UPRIGHT_ROLL = 0  # Of the torso when the walk began [rad].
UPRIGHT_PITCH = 1  # rad
HEADING = 2  # The wanted yaw [rad].
SPEED = 3  # The wanted speed, ramped [m/s].
TURN = 4  # The wanted rate of turn in the last tick [rad/s].
SCISSOR = 5  # How far the legs scissor to turn the robot [leg lengths].
AMPLITUDE = 6  # Of the steps, from 0 when standing to 1.
SINCE_STOP = 7  # s

GUIDED = 8
"""How many entries those are. A walk's own come after them."""

RAMP_TIME = 0.4
"""From standing to full steps [s]."""

# A robot whose steps fade while it still has speed tips over its toes, at some phases of the cycle. So it brakes first.
_BRAKE_TIME = 0.6  # From full strides to none [s].
_STEP_ON_TIME = 0.4  # After a stop the feet are lifted as before for so long [s].
_FADE_TIME = 0.3  # Then the lift and the sway die away [s].
_MAX_STEER = 0.15  # Largest difference between the legs' strides, in leg lengths.
_MAX_HEADING_ERROR = 0.5  # The wanted heading waits for a robot that cannot keep up [rad].
# A longer outer stride holds a heading, but hardly turns the robot. In a turn the legs also scissor, once in each step.
_SCISSOR_PER_TURN = 0.1  # [leg lengths per rad/s]
_SCISSOR_PER_ERROR = 0.1  # [leg lengths per rad of heading]
_MAX_SCISSOR = 0.02  # More turns faster, and topples more robots [leg lengths].
_SCISSOR_RATE = 0.1  # At which its size changes [leg lengths per s].
_SCISSOR_PHASE = 0.025  # Found in simulation. A quarter of a cycle later, it would turn the robot the other way.


class WalkController(VelocityController):
    """The base of walks. The arguments are those of `Controller`.

    A subclass's `parameters` begin with `speed` and `turn` and end with the `gains`. A row of `_table` holds one
    robot's values in that order. The left foot is highest at a quarter of the cycle.

    Raises:
        InputError: The robot has no legs, or no IMU.
    """

    gains = ("pitch_gain", "pitch_damping", "roll_gain", "roll_damping", "steer")
    stop_time = _STEP_ON_TIME + _FADE_TIME + 0.3
    lost_time = stop_time + 2 * RAMP_TIME / 3 - _BRAKE_TIME / 2

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        if robot.biped is None:
            raise InputError(f"The gait needs legs, and {robot.name} has no [biped] table. Choose another robot.")
        if robot.imu is None:
            raise InputError(f"The gait needs an IMU, and {robot.name} has no [imu] table. Add an IMU to the bus.")
        length = robot.biped.thigh + robot.biped.shank
        # The leg's length [m], and the thigh's and the shank's shares of it.
        self._leg = (length, robot.biped.thigh / length, robot.biped.shank / length)
        self._legs = Legs(robot)
        self.driven_joints = robot.indices(robot.leg_joint_names)
        self._table = np.column_stack([values[name] for name in self.parameters]).astype(float)
        # The values are views of the table's columns, so that writing to a gain reaches the kernels.
        self.values = {**values, **dict(zip(self.parameters, self._table.T, strict=True))}
        self._stand = np.tile(robot.pose("stand"), (len(self._table), 1))
        self._wanted = np.zeros((len(self._table), 2))  # Speed and rate of turn.
        self.set_velocity(values["speed"], values["turn"])

    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        for column, (name, value) in enumerate((("speed", speed), ("turn", turn))):
            limits = self.parameters[name]
            self._wanted[:, column] = np.clip(np.ravel(value), limits.lowest, limits.highest)

    def stop(self) -> None:
        self._wanted[:] = 0.0

    def _begin(self, observation: Observation, size: int) -> None:
        """Do `reset` for a state with `size` entries."""
        orientation, _ = self._attitude(observation)
        self._time = observation.time
        self._state = np.zeros((len(self._table), size))
        self._state[:, [UPRIGHT_ROLL, UPRIGHT_PITCH, HEADING]] = roll_pitch_yaw(orientation)
        self.set_velocity(self.values["speed"], self.values["turn"])

    @staticmethod
    def _attitude(observation: Observation) -> tuple[Array, Array]:
        """Return the torso's orientation, shape (batch, 4), and angular velocity [rad/s], shape (batch, 3)."""
        if observation.orientation_torso_in_world is None or observation.angular_velocity_in_torso is None:
            raise InputError("The gait needs an IMU, and the observation has none.")
        return observation.orientation_torso_in_world, observation.angular_velocity_in_torso


@helper
def guide(
    state: Row, values: Row, wanted: Row, orientation: Row, rates: Row, elapsed: float, rise_time: float
) -> tuple[float, float, float]:
    """Advance the shared entries of one robot's state by a tick, and work out the feedback.

        stride difference = steer * heading error
        ankle angle = gain * (torso angle - upright angle) + damping * torso rate, for roll and for pitch

    Args:
        state: Its first `GUIDED` entries are updated.
        values: The walk's parameters, in the order of `WalkController`.
        wanted: The speed [m/s] and the rate of turn [rad/s].
        orientation: The torso's, as a quaternion.
        rates: The torso's angular velocity in its own frame [rad/s].
        elapsed: Since the last tick [s].
        rise_time: In which the speed rises from nothing [s].

    Returns:
        How much longer the right stride should be and the left shorter [leg lengths], and the roll and the pitch that
        the ankles should add [rad].
    """
    wanted_speed, wanted_turn = wanted
    usual_speed = values[0]
    pitch_gain, pitch_damping, roll_gain, roll_damping, steer = values[-5:]
    roll, pitch, yaw = angles_of(orientation)

    _ramp_amplitude(state, wanted_speed != 0 or wanted_turn != 0, elapsed)
    _ramp_speed(state, wanted_speed, usual_speed, elapsed, rise_time)
    heading_error = _hold_heading(state, wanted_turn, yaw, elapsed)

    stride_difference = clip(steer * heading_error, -_MAX_STEER, _MAX_STEER)
    ankle_roll = roll_gain * (roll - state[UPRIGHT_ROLL]) + roll_damping * rates[0]
    ankle_pitch = pitch_gain * (pitch - state[UPRIGHT_PITCH]) + pitch_damping * rates[1]
    return stride_difference, ankle_roll, ankle_pitch


@helper
def _ramp_amplitude(state: Row, walking: bool, elapsed: float) -> None:
    """Let the steps grow while the robot should walk, and fade a while after it should stop."""
    if walking:
        state[SINCE_STOP] = 0.0
        state[AMPLITUDE] = towards(state[AMPLITUDE], 1.0, elapsed / RAMP_TIME)
    else:
        state[SINCE_STOP] += elapsed
        if state[SINCE_STOP] > _STEP_ON_TIME:
            state[AMPLITUDE] = towards(state[AMPLITUDE], 0.0, elapsed / _FADE_TIME)


@helper
def _ramp_speed(state: Row, wanted_speed: float, usual_speed: float, elapsed: float, rise_time: float) -> None:
    speed = state[SPEED]
    braking = (wanted_speed - speed) * speed < 0
    ramp_time = _BRAKE_TIME if braking else rise_time
    full_speed = max(abs(wanted_speed), abs(speed), abs(usual_speed))
    state[SPEED] = towards(speed, wanted_speed, full_speed * elapsed / ramp_time)


@helper
def _hold_heading(state: Row, wanted_turn: float, yaw: float, elapsed: float) -> float:
    """Advance the wanted heading and the scissoring. Return the wanted heading less the yaw [rad]."""
    turn_ended = state[TURN] != 0 and state[TURN] * wanted_turn <= 0
    if turn_ended:  # Whatever the turn fell short by is forgiven.
        error = 0.0
    else:
        error = (state[HEADING] + wanted_turn * elapsed - yaw + math.pi) % math.tau - math.pi
        error = clip(error, -_MAX_HEADING_ERROR, _MAX_HEADING_ERROR)
    state[HEADING] = yaw + error
    state[TURN] = wanted_turn

    wanted_scissor = 0.0
    if wanted_turn != 0:
        wanted_scissor = clip(_SCISSOR_PER_TURN * wanted_turn + _SCISSOR_PER_ERROR * error, -_MAX_SCISSOR, _MAX_SCISSOR)
    state[SCISSOR] = towards(state[SCISSOR], wanted_scissor, _SCISSOR_RATE * elapsed)
    return error


@helper
def scissoring(state: Row, cycle: float) -> float:
    """Work out the legs' scissoring, which turns the robot.

    Args:
        state: One robot's, after `guide`.
        cycle: The phase of the walk, in cycles of two steps.

    Returns:
        How far the left foot should move forwards, and the right one back [leg lengths].
    """
    return state[SCISSOR] * (state[AMPLITUDE] * math.cos(2 * math.tau * (cycle - _SCISSOR_PHASE)))


@helper
def towards(value: float, target: float, step: float) -> float:
    """Return a value after it has moved towards a target by at most `step`."""
    return value + clip(target - value, -step, step)


@helper
def bend(forward: float, below: float, thigh: float, shank: float) -> tuple[float, float]:
    """Do `ukemi_core.legs.bend` on floats: return the thigh's pitch and the knee's angle [rad] for an ankle's place."""
    reach = min(math.sqrt(forward * forward + below * below), 0.995)
    # The triangle of thigh, shank and reach, by the laws of cosines and of sines.
    at_hip = math.acos(clip((thigh * thigh + reach * reach - shank * shank) / (2 * thigh * reach), -1.0, 1.0))
    at_ankle = math.asin(clip(math.sin(at_hip) * thigh / shank, -1.0, 1.0))
    thigh_pitch = -math.atan2(forward, below) - at_hip
    return thigh_pitch, at_hip + at_ankle
