"""A parameterised walk with IMU feedback."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ukemi_control.controllers.base import Parameter
from ukemi_control.controllers.stepper import (
    AMPLITUDE,
    GUIDED,
    RAMP_TIME,
    SPEED,
    WalkController,
    bend,
    guide,
    scissoring,
)
from ukemi_core.errors import InputError
from ukemi_core.kernels import Kernel, Row, Rows, helper
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation
from ukemi_core.vectors import Vector

_SHORT_STRIDE = 0.05  # Below this the toes stay down, or a robot that steps on the spot would creep forwards.
_BACKING_SHIFT = 0.5  # Going backwards the hips move back, or the robot falls on its face [leg lengths per m/s].

# After the entries that all walks share, a state holds the five angles of the left leg and then of the right.
_LEG_ANGLES = GUIDED
_STATE_SIZE = GUIDED + 10


class Gait(WalkController):
    """Moves the feet along fixed paths under a swaying pelvis, and steadies the torso with ankles and hips.

    A robot without hip yaw turns by making its soles slip round: with a longer outer stride, and scissoring legs.
    Lengths are in leg lengths (thigh plus shank), angles in radians, phases in cycles of two steps.
    The arguments are those of `Controller`.

    Raises:
        InputError: The robot has no legs or no IMU, or the policy has settings.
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

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        super().__init__(robot, values, settings)
        if settings:
            raise InputError(f"The gait takes no settings, but the policy gives {', '.join(settings)}.")

    def start_pose(self) -> Array:
        state = np.zeros((len(self._table), _STATE_SIZE))
        _stand(state, self._table, self._leg)
        return self._posed(state)

    def reset(self, observation: Observation) -> None:
        self._begin(observation, _STATE_SIZE)

    def step(self, observation: Observation) -> Command:
        elapsed = observation.time - self._time
        self._time = observation.time
        phase_time = self._advance(elapsed)
        orientation, rates = self._attitude(observation)
        _walk(self._state, self._table, self._leg, self._wanted, orientation, rates, phase_time, elapsed)
        return Command(position=self._posed(self._state))

    def _advance(self, elapsed: float) -> float:
        """Begin a tick, and return the time that sets the phase of the steps [s]."""
        return self._time

    def _posed(self, state: Array) -> Array:
        """Return the standing pose with the legs at a state's angles [rad], shape (batch, joints)."""
        return self._legs.posed(self._stand, state[:, _LEG_ANGLES:].reshape(-1, 2, 5))


@Kernel
def _stand(states: Rows, table: Rows, leg: Vector) -> None:
    """Set each state's leg angles for standing still."""
    for index in range(len(states)):
        _place_feet(states[index], table[index], leg, 0.0, 0.0, 0.0, 0.0, 0.0)


@Kernel
def _walk(
    states: Rows, table: Rows, leg: Vector, wanted: Rows, orientations: Rows, rates: Rows, time: float, elapsed: float
) -> None:
    """Advance each state by a tick, and set its leg angles."""
    leg_length = leg[0]
    for index in range(len(states)):
        state = states[index]
        values = table[index]
        steer, roll, pitch = guide(state, values, wanted[index], orientations[index], rates[index], elapsed, RAMP_TIME)
        period, stride_factor, swing = values[2:5]
        # A foot on the floor moves back at the walk's speed, for the share of the cycle in which it is not lifted.
        stride = stride_factor * state[SPEED] * period * (1 - swing) / leg_length
        _place_feet(state, values, leg, time, stride, steer, roll, pitch)


@helper
def _place_feet(
    state: Row, values: Row, leg: Vector, time: float, stride: float, steer: float, roll: float, pitch: float
) -> None:
    """Set the legs' angles in one robot's state.

    Args:
        state: After `guide`.
        values: The parameters of `Gait`, in their order.
        leg: The leg's length [m], and the thigh's and the shank's shares of it.
        time: Sets the phase of the steps [s].
        stride: How far a foot moves back while it is on the floor [leg lengths].
        steer: The right stride is longer by this, and the left shorter [leg lengths].
        roll: The feedback that the ankles add [rad].
        pitch: Likewise [rad].
    """
    period, _, swing, lift, toe, sway, sway_phase, hike, height, width, lean, shift = values[2:14]
    _, thigh, shank = leg
    amplitude = state[AMPLITUDE]
    cycle = time / period

    # Each of these pairs is for the left foot and the right. The left is highest at a quarter of the cycle.
    left_phase = cycle - 0.25 + swing / 2
    since_lift = (left_phase % 1.0, (left_phase + 0.5) % 1.0)  # In cycles.
    swung = (min(since_lift[0] / swing, 1.0), min(since_lift[1] / swing, 1.0))  # The share of the swing that is done.
    lifted = (amplitude * math.sin(math.pi * swung[0]), amplitude * math.sin(math.pi * swung[1]))  # From 0 to 1.

    shift += amplitude * _BACKING_SHIFT * min(state[SPEED], 0.0)
    scissor = scissoring(state, cycle)
    sway *= amplitude * math.sin(math.tau * (cycle + sway_phase))
    toe *= math.tanh(stride / _SHORT_STRIDE)
    for foot, side in enumerate((1.0, -1.0)):
        # The foot moves back at a steady speed throughout, and the swing adds a cycloid that brings it forward again.
        cycloid = swung[foot] - math.sin(math.tau * swung[foot]) / math.tau
        advance = (cycloid - since_lift[foot]) / (1 - swing) - 0.5  # In strides.
        forward = amplitude * (stride - side * steer) * advance - shift + side * scissor
        below = height - lift * lifted[foot]
        thigh_pitch, knee = bend(forward, below, thigh, shank)

        leg_roll = side * width + sway
        hip_roll = leg_roll + side * hike * lifted[1 - foot]
        hip_pitch = thigh_pitch - lean
        ankle_pitch = pitch - thigh_pitch - knee - toe * lifted[foot]
        ankle_roll = roll - leg_roll
        first = _LEG_ANGLES + 5 * foot
        state[first : first + 5] = hip_roll, hip_pitch, knee, ankle_pitch, ankle_roll
