"""What every walk shares: setting off and stopping, holding a heading, and balancing with the ankles."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ukemi_control.controllers.base import Controller
from ukemi_core.errors import InputError
from ukemi_core.kernels import Row, clip, helper
from ukemi_core.legs import Legs
from ukemi_core.robot import Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.types import Array, Observation
from ukemi_core.vectors import angles_of

GUIDED = 8
"""A walk's state begins with so many entries: the upright roll and pitch, the wanted heading, the speed, the turn, the
scissoring, the vigour of the steps and the time since a stop."""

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


class Stepper(Controller):
    """A walk whose `parameters` begin with `speed` and `turn` and end with the `gains`.

    Its left foot is highest at a quarter of the cycle. A row of `_table` holds the parameters, in their order.
    """

    gains = ("pitch_gain", "pitch_damping", "roll_gain", "roll_damping", "steer")
    stop_time = _STEP_ON_TIME + _FADE_TIME + 0.3
    lost_time = stop_time + 2 * RAMP_TIME / 3 - _BRAKE_TIME / 2
    """Of a walk from a stand to a stand, so much brings no advance [s]."""

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        if robot.biped is None:
            raise InputError(f"The gait needs legs, and {robot.name} has no [biped] table. Choose another robot.")
        if robot.imu is None:
            raise InputError(f"The gait needs an IMU, and {robot.name} has no [imu] table. Add an IMU to the bus.")
        length = robot.biped.thigh + robot.biped.shank
        self._leg = length, robot.biped.thigh / length, robot.biped.shank / length
        self._legs = Legs(robot)
        self._table = np.column_stack([values[name] for name in self.parameters]).astype(float)
        self.values = {**values, **dict(zip(self.parameters, self._table.T, strict=True))}
        self._stand = np.tile(robot.pose("stand"), (len(self._table), 1))
        self._wanted = np.zeros((len(self._table), 2))
        self.set_velocity(values["speed"], values["turn"])

    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        """Change the wanted speed [m/s] and rate of turn [rad/s] while walking. With both zero the robot stands."""
        for column, (name, value) in enumerate((("speed", speed), ("turn", turn))):
            self._wanted[:, column] = np.clip(np.ravel(value), *self.parameters[name][1:])

    def stop(self) -> None:
        self._wanted[:] = 0.0

    def _begin(self, observation: Observation, size: int) -> None:
        """Do `reset` for a state of some size."""
        self._time, self._state = observation.time, np.zeros((len(self._table), size))
        self._state[:, :3] = roll_pitch_yaw(self._attitude(observation)[0])
        self.set_velocity(self.values["speed"], self.values["turn"])

    @staticmethod
    def _attitude(observation: Observation) -> tuple[Array, Array]:
        if observation.orientation_torso_in_world is None or observation.angular_velocity_in_torso is None:
            raise InputError("The gait needs an IMU, and the observation has none.")
        return observation.orientation_torso_in_world, observation.angular_velocity_in_torso


@helper
def guide(
    state: Row, values: Row, wanted: Row, orientation: Row, rates: Row, elapsed: float, rise_time: float
) -> tuple[float, float, float]:
    """Advance a state by one tick, given the parameters and the time in which the speed rises from nothing [s].

    Returns:
        How much longer the right stride should be and the left shorter [leg lengths], and the roll and the pitch that
        the ankles should add [rad].
    """
    upright_roll, upright_pitch, heading, speed, turn, scissor, vigour, since_stop = state[:GUIDED]
    wanted_speed, wanted_turn = wanted
    usual_speed = values[0]
    pitch_gain, pitch_damping, roll_gain, roll_damping, steer = values[-5:]

    if wanted_speed != 0 or wanted_turn != 0:
        since_stop, vigour = 0.0, _towards(vigour, 1.0, elapsed / RAMP_TIME)
    else:
        since_stop += elapsed
        vigour = _towards(vigour, 0.0, (since_stop > _STEP_ON_TIME) * elapsed / _FADE_TIME)
    ramp_time = _BRAKE_TIME if (wanted_speed - speed) * speed < 0 else rise_time
    scale = max(abs(wanted_speed), abs(speed), abs(usual_speed))
    speed = _towards(speed, wanted_speed, scale * elapsed / ramp_time)

    roll, pitch, yaw = angles_of(orientation)
    error = (heading + wanted_turn * elapsed - yaw + math.pi) % math.tau - math.pi
    turn_ended = turn != 0 and turn * wanted_turn <= 0  # What it fell short by is forgiven.
    error = 0.0 if turn_ended else clip(error, -_MAX_HEADING_ERROR, _MAX_HEADING_ERROR)
    wanted_scissor = clip(_SCISSOR_PER_TURN * wanted_turn + _SCISSOR_PER_ERROR * error, -_MAX_SCISSOR, _MAX_SCISSOR)
    scissor = _towards(scissor, wanted_scissor * (wanted_turn != 0), _SCISSOR_RATE * elapsed)
    state[2:GUIDED] = yaw + error, speed, wanted_turn, scissor, vigour, since_stop

    roll = roll_gain * (roll - upright_roll) + roll_damping * rates[0]
    pitch = pitch_gain * (pitch - upright_pitch) + pitch_damping * rates[1]
    return clip(steer * error, -_MAX_STEER, _MAX_STEER), roll, pitch


@helper
def scissoring(state: Row, cycle: float) -> float:
    """Return how far the left foot should move forwards, and the right one back [leg lengths]."""
    return state[5] * (state[6] * math.cos(2 * math.tau * (cycle - _SCISSOR_PHASE)))


@helper
def _towards(value: float, target: float, step: float) -> float:
    return value + clip(target - value, -step, step)
