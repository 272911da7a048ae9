"""The simulator: a robot on a bongoboard, in the plane, where nothing slips or lifts off.

The state is the wheel's angle, the board's relative to the wheel, and the ankle's [rad], and then their speeds. The
legs form a parallelogram on the board, so the trunk tilts as the board does. The one input is the ankle torque [N m].
"""

import math
from typing import NamedTuple

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.jit import njit

TIMESTEP = 0.001
"""[s]"""


class Dimensions(NamedTuple):
    """Lengths [m] and masses [kg]. The wheel is a solid cylinder, and the board and each leg are thin bars."""

    wheel_radius: float = 0.25
    wheel_mass: float = 4.0
    board_length: float = 0.8
    board_thickness: float = 0.02
    board_mass: float = 1.8
    stance: float = 0.25
    """Between the ankles."""
    leg_length: float = 0.32
    leg_mass: float = 1.4
    trunk_height: float = 0.02
    """Of its centre of mass over the hips."""
    trunk_mass: float = 5.7
    trunk_gyration: float = 0.09
    """Its radius of gyration."""


@njit(fastmath=True)
def acceleration(size: Dimensions, state: Array, torque: float) -> tuple[float, float, float]:
    """Solve Lagrange's equations. They are set up for wheel, tilt and ankle, from velocities in the board's frame."""
    radius = size.wheel_radius
    tilt = state[0] + state[1]
    tilting = state[3] + state[4]
    turning = state[5]
    sin_tilt = math.sin(tilt)
    cos_tilt = math.cos(tilt)
    sin_leg = math.sin(state[2])
    cos_leg = math.cos(state[2])
    legs = size.leg_mass * size.leg_length**2 / 6
    deck = radius + size.board_thickness
    upper = size.board_mass * size.board_length**2 / 12 + size.trunk_mass * size.trunk_gyration**2
    ww, wt, wa, ta, aa = 1.5 * size.wheel_mass * radius**2, 0.0, 0.0, legs, legs  # The mass matrix.
    tt = upper + size.leg_mass * size.stance**2 / 2 + legs
    on_wheel = 0.0
    on_tilt = 0.0
    on_ankle = torque
    wheel_x = radius * (1 + cos_tilt)
    wheel_z = radius * sin_tilt
    for mass, base, reach in (
        (size.board_mass, deck - size.board_thickness / 2, 0.0),
        (2 * size.leg_mass, deck, size.leg_length / 2),
        (size.trunk_mass, deck + size.trunk_height, size.leg_length),
    ):
        ankle_x = reach * cos_leg
        ankle_z = -reach * sin_leg
        x, z = -radius * state[1] - ankle_z, base + ankle_x  # From the wheel's centre.
        speed_x = -radius * state[4] + ankle_x * turning
        speed_z = ankle_z * turning
        force_x = mass * (GRAVITY * sin_tilt - 2 * tilting * speed_z + tilting**2 * x - turning**2 * ankle_z)
        force_z = mass * (-GRAVITY * cos_tilt + 2 * tilting * speed_x + tilting**2 * z + turning**2 * ankle_x)
        tilt_x = z - radius
        tilt_z = -x
        ww += mass * (wheel_x**2 + wheel_z**2)
        wt += mass * (wheel_x * tilt_x + wheel_z * tilt_z)
        wa += mass * (wheel_x * ankle_x + wheel_z * ankle_z)
        tt += mass * (tilt_x**2 + tilt_z**2)
        ta += mass * (tilt_x * ankle_x + tilt_z * ankle_z)
        aa += mass * reach**2
        on_wheel += wheel_x * force_x + wheel_z * force_z
        on_tilt += tilt_x * force_x + tilt_z * force_z
        on_ankle += ankle_x * force_x + ankle_z * force_z
    tt = tt - wt * wt / ww
    ta = ta - wt * wa / ww
    aa = aa - wa * wa / ww
    on_tilt = on_tilt - wt * on_wheel / ww
    on_ankle = on_ankle - wa * on_wheel / ww
    of_ankle = (tt * on_ankle - ta * on_tilt) / (tt * aa - ta * ta)
    of_tilt = (on_tilt - ta * of_ankle) / tt
    of_wheel = (on_wheel - wt * of_tilt - wa * of_ankle) / ww
    return of_wheel, of_tilt - of_wheel, of_ankle


@njit(fastmath=True)
def advance(size: Dimensions, state: Array, torque: float) -> None:
    """Move a state of shape (6,) on by one step, by the semi-implicit Euler method."""
    for index, change in enumerate(acceleration(size, state, torque)):
        state[3 + index] += TIMESTEP * change
        state[index] += TIMESTEP * state[3 + index]


@njit()
def step(size: Dimensions, states: Array, torques: Array) -> Array:
    """Return the next states, shape (batch, 6), under torques of shape (batch, 1)."""
    states = states.copy()
    for row in range(len(states)):
        advance(size, states[row], torques[row, 0])
    return states
