"""A parameterised walk with IMU feedback."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_core.errors import InputError
from ukemi_core.kernels import Kernel, Row, Rows, clip, helper
from ukemi_core.legs import Legs
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Command, Observation
from ukemi_core.vectors import Vector, angles_of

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
    lost_time = stop_time + 2 * _RAMP_TIME / 3 - _BRAKE_TIME / 2
    """Of a walk from a stand to a stand, so much brings no advance [s]."""

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        if robot.biped is None:
            raise InputError(f"The gait needs legs, and {robot.name} has no [biped] table. Choose another robot.")
        if robot.imu is None:
            raise InputError(f"The gait needs an IMU, and {robot.name} has no [imu] table. Add an IMU to the bus.")
        if settings:
            raise InputError(f"The gait takes no settings, but the policy gives {', '.join(settings)}.")
        length = robot.biped.thigh + robot.biped.shank
        self._leg = length, robot.biped.thigh / length, robot.biped.shank / length
        self._legs = Legs(robot)
        self._table = np.column_stack([values[name] for name in Gait.parameters]).astype(float)
        self.values = {**values, **dict(zip(Gait.parameters, self._table.T, strict=True))}
        self._stand = np.tile(robot.pose("stand"), (len(self._table), 1))
        self._wanted = np.zeros((len(self._table), 2))
        self.set_velocity(values["speed"], values["turn"])

    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        """Change the wanted speed [m/s] and rate of turn [rad/s] while walking. With both zero the robot stands."""
        for column, (name, value) in enumerate((("speed", speed), ("turn", turn))):
            self._wanted[:, column] = np.clip(np.ravel(value), *self.parameters[name][1:])

    def start_pose(self) -> Array:
        state = np.zeros((len(self._table), _STATE))
        _stand(state, self._table, self._leg)
        return self._posed(state)

    def reset(self, observation: Observation) -> None:
        self._time, self._state = observation.time, np.zeros((len(self._table), _STATE))
        self._state[:, :3] = roll_pitch_yaw(self._attitude(observation)[0])
        self.set_velocity(self.values["speed"], self.values["turn"])

    def stop(self) -> None:
        self._wanted[:] = 0.0

    def step(self, observation: Observation) -> Command:
        elapsed, self._time = observation.time - self._time, observation.time
        clock = self._advance(elapsed)
        _walk(self._state, self._table, self._leg, self._wanted, *self._attitude(observation), clock, elapsed)
        return Command(position=self._posed(self._state))

    def _advance(self, elapsed: float) -> float:
        """Begin a tick, and return the time that sets the phase of the steps [s]."""
        return self._time

    @staticmethod
    def _attitude(observation: Observation) -> tuple[Array, Array]:
        if observation.orientation_torso_in_world is None or observation.angular_velocity_in_torso is None:
            raise InputError("The gait needs an IMU, and the observation has none.")
        return observation.orientation_torso_in_world, observation.angular_velocity_in_torso

    def _posed(self, state: Array) -> Array:
        return self._legs.posed(self._stand, state[:, _ANGLES:].reshape(-1, 2, 5))


# A state holds the upright roll and pitch, the wanted heading, the speed, the turn, the scissoring, the vigour of the
# steps and the time since a stop; then both legs' angles. A table's row holds `Gait.parameters`, in their order.
_ANGLES, _STATE = 8, 18


@Kernel
def _stand(states: Rows, table: Rows, leg: Vector) -> None:
    for index in range(len(states)):
        _place_feet(states[index], table[index], leg, 0.0, 0.0, 0.0, 0.0, 0.0)


@Kernel
def _walk(
    states: Rows, table: Rows, leg: Vector, wanted: Rows, orientations: Rows, rates: Rows, time: float, elapsed: float
) -> None:
    for index in range(len(states)):
        state = states[index]
        upright_roll, upright_pitch, heading, speed, turn, scissor, vigour, since_stop = state[:_ANGLES]
        wanted_speed, wanted_turn = wanted[index]
        usual_speed, _, period, stride, swing = table[index][:5]
        pitch_gain, pitch_damping, roll_gain, roll_damping, steer = table[index][14:]

        if wanted_speed != 0 or wanted_turn != 0:
            since_stop, vigour = 0.0, _towards(vigour, 1.0, elapsed / _RAMP_TIME)
        else:
            since_stop += elapsed
            vigour = _towards(vigour, 0.0, (since_stop > _STEP_ON_TIME) * elapsed / _FADE_TIME)
        ramp_time = _BRAKE_TIME if (wanted_speed - speed) * speed < 0 else _RAMP_TIME
        scale = max(abs(wanted_speed), abs(speed), abs(usual_speed))
        speed = _towards(speed, wanted_speed, scale * elapsed / ramp_time)

        roll, pitch, yaw = angles_of(orientations[index])
        error = (heading + wanted_turn * elapsed - yaw + math.pi) % math.tau - math.pi
        turn_ended = turn != 0 and turn * wanted_turn <= 0  # What it fell short by is forgiven.
        error = 0.0 if turn_ended else clip(error, -_MAX_HEADING_ERROR, _MAX_HEADING_ERROR)
        wanted_scissor = clip(_SCISSOR_PER_TURN * wanted_turn + _SCISSOR_PER_ERROR * error, -_MAX_SCISSOR, _MAX_SCISSOR)
        scissor = _towards(scissor, wanted_scissor * (wanted_turn != 0), _SCISSOR_RATE * elapsed)
        state[2:_ANGLES] = yaw + error, speed, wanted_turn, scissor, vigour, since_stop

        length = stride * speed * period * (1 - swing) / leg[0]
        roll = roll_gain * (roll - upright_roll) + roll_damping * rates[index][0]
        pitch = pitch_gain * (pitch - upright_pitch) + pitch_damping * rates[index][1]
        _place_feet(state, table[index], leg, time, length, clip(steer * error, -_MAX_STEER, _MAX_STEER), roll, pitch)


@helper
def _place_feet(
    state: Row, values: Row, leg: Vector, time: float, stride: float, steer: float, roll: float, pitch: float
) -> None:
    """Set the legs' angles. The right stride is longer by `steer` and the left shorter; the ankles add the rest."""
    period, _, swing, lift, toe, sway, sway_phase, hike, height, width, lean, shift = values[2:14]
    speed, _, scissor, vigour = state[3:7]
    _, thigh, shank = leg
    cycle = time / period
    left = cycle - 0.25 + swing / 2  # The left foot is highest at a quarter.
    since_lift = left % 1.0, (left + 0.5) % 1.0
    swung = min(since_lift[0] / swing, 1.0), min(since_lift[1] / swing, 1.0)
    lifted = vigour * math.sin(math.pi * swung[0]), vigour * math.sin(math.pi * swung[1])
    shift += vigour * _BACKING_SHIFT * min(speed, 0.0)
    scissor *= vigour * math.cos(2 * math.tau * (cycle - _SCISSOR_PHASE))
    sway *= vigour * math.sin(math.tau * (cycle + sway_phase))
    toe *= math.tanh(stride / _SHORT_STRIDE)
    for foot, side in enumerate((1.0, -1.0)):
        # The foot moves back at a steady speed throughout, and the swing adds what brings it forward again.
        advance = (swung[foot] - math.sin(math.tau * swung[foot]) / math.tau - since_lift[foot]) / (1 - swing) - 0.5
        forward = vigour * (stride - side * steer) * advance - shift + side * scissor
        below = height - lift * lifted[foot]

        reach = min(math.sqrt(forward * forward + below * below), 0.995)
        at_hip = math.acos(clip((thigh * thigh + reach * reach - shank * shank) / (2 * thigh * reach), -1.0, 1.0))
        knee = at_hip + math.asin(clip(math.sin(at_hip) * thigh / shank, -1.0, 1.0))
        thigh_pitch, leg_roll = -math.atan2(forward, below) - at_hip, side * width + sway
        hip_roll = leg_roll + side * hike * lifted[1 - foot]
        ankle_pitch = pitch - thigh_pitch - knee - toe * lifted[foot]
        first = _ANGLES + 5 * foot
        state[first : first + 5] = hip_roll, thigh_pitch - lean, knee, ankle_pitch, roll - leg_roll


@helper
def _towards(value: float, target: float, step: float) -> float:
    return value + clip(target - value, -step, step)
