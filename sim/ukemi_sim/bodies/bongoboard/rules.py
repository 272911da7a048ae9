"""The controller, the ways of failing and the cost, which the simulator and the stand-in for hardware share."""

import math

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bodies.bongoboard.lagrangian import Dimensions
from ukemi_sim.jit import njit

START = 0.04
"""A run begins at rest, with the wheel turned and the board tilted by up to this [rad]."""
FRAMES = 5000
MOST_TORQUE = 100.0
"""[N m]"""
FAILING_COST = 200.0
"""The paper's Z_max, which is also the cost of each frame that a run falls short."""
WAYS = ("board_on_floor", "board_off_wheel", "too_far", "body_leaning", "board_tilted", "too_fast")
"""Criteria 1 to 6."""
UPRIGHT = -1
OFF_WHEEL = WAYS.index("board_off_wheel")

_FURTHEST, _MOST_LEAN, _MOST_TILT, _FASTEST = 2.0, 0.8, 0.45, 30.0  # rad, rad, rad, rad/s


def gains_of(parameters: Array) -> Array:
    """Apply equation 58."""
    return np.sign(parameters) * np.expm1(np.abs(parameters))


@njit(fastmath=True)
def feedback(size: Dimensions, gains: Array, state: Array) -> float:
    """Return the torque of equation 57, from the pelvis's place and speed, the ankle's, and the tilt of the feet."""
    radius = size.wheel_radius
    tilt = state[0] + state[1]
    tilting = state[3] + state[4]
    sin_tilt = math.sin(tilt)
    cos_tilt = math.cos(tilt)
    leg_x = size.leg_length * math.sin(state[2])
    leg_z = size.leg_length * math.cos(state[2])
    x = leg_x - radius * state[1]
    z = leg_z + radius + size.board_thickness
    speed_x = leg_z * state[5] - radius * state[4] + tilting * z
    speed_z = -leg_x * state[5] - tilting * x
    place = radius * state[0] + x * cos_tilt + z * sin_tilt
    speed = radius * state[3] + speed_x * cos_tilt + speed_z * sin_tilt
    torque = gains[0] * place + gains[1] * speed + gains[2] * state[2] + gains[3] * state[5] + gains[4] * tilt
    return min(max(torque, -MOST_TORQUE), MOST_TORQUE)


@njit(fastmath=True)
def failure(size: Dimensions, state: Array) -> int:
    """Return the index of the way in which a state has failed, or `UPRIGHT`."""
    radius = size.wheel_radius
    tilt = state[0] + state[1]
    travel = -size.wheel_radius * state[1]
    lower_half = size.board_length / 2 + (travel if tilt > 0 else -travel)
    ways = (
        radius * (1 + math.cos(tilt)) < lower_half * abs(math.sin(tilt)),
        abs(travel) > size.board_length / 2,
        state[0] ** 2 + state[1] ** 2 + state[2] ** 2 > _FURTHEST**2,
        abs(tilt + state[2]) > _MOST_LEAN,
        abs(tilt) > _MOST_TILT,
        state[3] ** 2 + state[4] ** 2 + state[5] ** 2 > _FASTEST**2,
    )
    for index, failed in enumerate(ways):
        if failed:
            return index
    return UPRIGHT


@njit(fastmath=True)
def cost_of(states: Array, torques: Array, failed: bool) -> float:
    """Return equation 56 for a run's states, shape (frames, 6), and torques, shape (frames,)."""
    peak = 0.0
    effort = 0.0
    for frame in range(len(states)):
        x = states[frame]
        peak = max(peak, 10 * (x[0] ** 2 + x[1] ** 2 + x[2] ** 2) + 0.1 * (x[3] ** 2 + x[4] ** 2 + x[5] ** 2))
        effort += 1e-6 * torques[frame] ** 2
    return FAILING_COST * (FRAMES + 1 - len(states) + failed) + peak + effort
