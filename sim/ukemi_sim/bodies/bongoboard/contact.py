"""What stands for the hardware: a MuJoCo simulation in which wheel and board can slip, sink in and lift off.

It has the paper's three noises and starts at random. Only `balance.Balance.attempt` uses it.
"""

import math
from typing import NamedTuple, Self

import mujoco
import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_core.trial import Motion
from ukemi_core.types import Array
from ukemi_sim.bodies.bongoboard.lagrangian import TIMESTEP, Dimensions
from ukemi_sim.bodies.bongoboard.rules import FRAMES, OFF_WHEEL, UPRIGHT, failure, feedback
from ukemi_sim.jit import njit

NOISE_LEVELS = (
    *((torque, 0.0, 0.0) for torque in (0.0, 0.001, 0.01, 0.1)),
    *((0.1, 1e-6 * 2**power, 1e-3 * 2**power) for power in range(8)),
)
"""The variances of torque [N² m²], angles [rad²] and speeds [rad²/s²] in the paper's Table 13."""

_GRIP, _ROLLING = 1.0, 0.002  # Coefficients of sliding friction, and of rolling friction [m].
_GAP = 0.002  # At which the board has left the wheel [m].


class Unit(NamedTuple):
    """One copy of the rig."""

    variances: tuple[float, float, float]
    inertia: float
    """Every mass and moment of inertia, over the model's."""

    @classmethod
    def numbered(cls, number: int) -> Self:
        """Units 0 to 11 have the noise levels in turn, 12 to 23 are 20 % heavier, and then they repeat."""
        heavy, level = divmod(number % (2 * len(NOISE_LEVELS)), len(NOISE_LEVELS))
        return cls(NOISE_LEVELS[level], 1.2 if heavy else 1.0)


def model_xml(size: Dimensions, inertia: float = 1.0) -> str:
    """Return the MJCF. In the plane a sphere rolls as a cylinder does, and its contacts are exact."""
    radius, half, leg, hip = size.wheel_radius, size.board_thickness / 2, size.leg_length, size.stance / 2

    def mass(kilograms: float, gyration: float, x: float = 0.0, z: float = 0.0) -> str:
        moments = " ".join([str(inertia * kilograms * gyration**2)] * 3)
        return f'<inertial pos="{x} 0 {z}" mass="{inertia * kilograms}" diaginertia="{moments}"/>'

    def loose(name: str) -> str:
        return f'<joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 0 1"/><joint name="{name}"/>'

    bar = mass(size.leg_mass, leg / 12**0.5, z=leg / 2) + f'<geom type="capsule" size=".02" fromto="0 0 0 0 0 {leg}"/>'
    return f"""<mujoco model="bongoboard">
  <option timestep="{TIMESTEP}" gravity="0 0 {-GRAVITY}" cone="elliptic" impratio="10"/>
  <default>
    <joint axis="0 1 0"/><geom contype="0" conaffinity="0"/><equality solref=".002 1" solimp=".9999 .9999 .001"/>
    <pair condim="6" friction="{_GRIP} {_GRIP} .001 {_ROLLING} {_ROLLING}" solref=".005 1"/>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="1 1 1"/>
    <body pos="0 0 {radius}">{loose("wheel")}{mass(size.wheel_mass, radius / 2**0.5)}
      <geom name="wheel" size="{radius}" group="3"/><geom type="cylinder" size="{radius} .1" zaxis="0 1 0"/></body>
    <body pos="0 0 {2 * radius + half}">{loose("board")}{mass(size.board_mass, size.board_length / 12**0.5)}
      <geom name="board" type="box" size="{size.board_length / 2} .1 {half}"/>
      <body pos="{-hip} 0 {half}"><joint name="ankle"/>{bar}
        <body pos="0 0 {leg}"><joint name="hip"/>{mass(size.trunk_mass, size.trunk_gyration, hip, size.trunk_height)}
          <geom type="box" size="{hip + 0.02} .06 .05" pos="{hip} 0 {size.trunk_height}"/></body></body>
      <body pos="{hip} 0 {half}"><joint name="other_ankle"/>{bar}</body>
    </body>
  </worldbody>
  <contact><pair geom1="floor" geom2="wheel"/><pair geom1="wheel" geom2="board"/></contact>
  <equality>
    <joint joint1="hip" joint2="ankle" polycoef="0 -1 0 0 0"/><joint joint1="other_ankle" joint2="ankle"/>
  </equality>
</mujoco>"""


def qpos_of(size: Dimensions, state: Array) -> Array:
    """Return MuJoCo's coordinates for a state of the Lagrangian model."""
    (wheel, board, ankle), radius = state[:3], size.wheel_radius
    tilt, travel, height = wheel + board, -radius * board, radius + size.board_thickness / 2
    x = radius * wheel + travel * math.cos(tilt) + height * math.sin(tilt)
    z = -travel * math.sin(tilt) + height * (math.cos(tilt) - 1)
    return np.array([radius * wheel, 0.0, wheel, x, z, tilt, ankle, -ankle, ankle])


@njit()
def _sense(size: Dimensions, gains: Array, qpos: Array, qvel: Array, row: Array) -> int:
    """Add the state to the noise in `row`, write the torque after it, and return the failure that a person sees."""
    state = np.array([qpos[2], qpos[5] - qpos[2], qpos[6], qvel[2], qvel[5] - qvel[2], qvel[6]])
    row[:6] += state
    row[6] = feedback(size, gains, row[:6])
    height = size.wheel_radius + size.board_thickness / 2
    gap = (qpos[3] - qpos[0]) * math.sin(qpos[5]) + (qpos[4] - qpos[1] + height) * math.cos(qpos[5]) - height
    return OFF_WHEEL if gap > _GAP else failure(size, state)


def experiment(
    size: Dimensions, unit: Unit, gains: Array, start: Array, random: np.random.Generator
) -> tuple[Motion, int]:
    """Run from rest at the angles of `start`. Returns the motion as it was measured, and the way in which it failed."""
    model = mujoco.MjModel.from_xml_string(model_xml(size, unit.inertia))
    data = mujoco.MjData(model)
    qpos, qvel, force, ankle = data.qpos, data.qvel, data.qfrc_applied, model.joint("ankle").dofadr[0]
    qpos[:] = qpos_of(size, start)
    of_torque, of_angles, of_speeds = np.sqrt(unit.variances)
    rows = random.standard_normal((FRAMES + 1, 7)) * np.repeat([of_angles, of_speeds, of_torque], [3, 3, 1])
    poses, jolts = np.empty((FRAMES + 1, model.nq)), rows[:, 6].copy()
    for frame in range(FRAMES + 1):
        poses[frame] = qpos
        if (way := _sense(size, gains, qpos, qvel, rows[frame])) != UPRIGHT:
            break
        force[ankle] = rows[frame, 6] + jolts[frame]
        mujoco.mj_step(model, data)
    position, velocity, torque = np.split(rows[: frame + 1], [3, 6], axis=1)
    time = np.arange(frame + 1) * TIMESTEP
    return Motion(time=time, qpos=poses[: frame + 1], position=position, velocity=velocity, torque=torque), way
