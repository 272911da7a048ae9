"""The bongoboard as a MuJoCo model, in which wheel and board can slip, sink in and lift off."""

import math

import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.bodies.bongoboard.lagrangian import TIMESTEP, Dimensions

_GRIP, _ROLLING = 1.0, 0.002  # Coefficients of sliding friction, and of rolling friction [m].


def model_xml(size: Dimensions, inertia: float = 1.0) -> str:
    """Return the MJCF. In the plane a sphere rolls as a cylinder does, and its contacts are exact."""
    radius = size.wheel_radius
    half = size.board_thickness / 2
    leg = size.leg_length
    hip = size.stance / 2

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
    (wheel, board, ankle) = state[:3]
    radius = size.wheel_radius
    tilt = wheel + board
    travel = -radius * board
    height = radius + size.board_thickness / 2
    x = radius * wheel + travel * math.cos(tilt) + height * math.sin(tilt)
    z = -travel * math.sin(tilt) + height * (math.cos(tilt) - 1)
    return np.array([radius * wheel, 0.0, wheel, x, z, tilt, ankle, -ankle, ankle])
