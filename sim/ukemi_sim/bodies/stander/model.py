"""The stander: the adult from the side, on feet that stay put. Head, arms and trunk are one link.

Its joints are zero when it stands straight. Positive angles and torques flex them: at the ankle, that leans forwards.
"""

from functools import lru_cache

import mujoco
import numpy as np

from ukemi_sim.physics.adult import adult_spec

HEIGHT = 1.73
MASS = 73.0
JOINTS = ("ankle", "knee", "hip")
FLEXION, EXTENSION = np.array([30.0, 208.0, 464.0]), np.array([552.0, 512.0, 384.0])
"""The full torque of each joint's muscles [N m], from the paper's table 2."""
TIMESTEP = 0.004
"""[s]"""
LAG = 0.02
"""The time constant of a muscle [s]."""

_LINKS = {"l_foot": "feet", "l_shin": "shank", "l_thigh": "thigh"}  # The rest of the adult is the trunk.


@lru_cache(maxsize=8)
def stander_xml(viscosity: float, locked_knee: bool = False) -> str:
    """Return the MJCF, given the muscles' viscosity at each joint [N m s/rad]. The controls are torques [N m]."""
    spec = adult_spec(HEIGHT, MASS, planar=True)
    adult = spec.compile()
    mujoco.mj_kinematics(adult, data := mujoco.MjData(adult))
    geoms = dict.fromkeys([*_LINKS.values(), "trunk"], "")
    for geom in spec.geoms[1:]:
        own = data.geom(geom.id)
        radius, half = adult.geom_size[geom.id, :2]
        ends = " ".join(f"{one:.5f}" for side in (-half, half) for one in own.xpos + side * own.xmat[2::3])
        link = _LINKS.get(geom.parent.name, "trunk")
        geoms[link] += f'<geom fromto="{ends}" size="{radius:.5f}" mass="{geom.mass:.4f}"/>'
    ankle, knee, hip = (data.body(name).xpos[2] for name in _LINKS)
    return f"""<mujoco model="stander">
<option timestep="{TIMESTEP}" integrator="discrete"><flag contact="disable" island="disable"/></option>
<default>
  <joint axis="0 1 0" damping="{viscosity}" solreflimit="{2 * TIMESTEP} 1" solimplimit="0.99 0.99 0.001"/>
  <geom type="capsule"/><equality solref="{2 * TIMESTEP} 1" solimp="0.999 0.999 0.001"/>
</default>
<worldbody><geom name="floor" type="plane" size="0 0 1"/>
<body name="feet">{geoms["feet"]}
  <body name="shank"><joint name="ankle" pos="0 0 {ankle:.5f}"/>{geoms["shank"]}
    <body name="thigh"><joint name="knee" pos="0 0 {knee:.5f}" axis="0 -1 0" range="0 150"/>{geoms["thigh"]}
      <body name="trunk"><joint name="hip" pos="0 0 {hip:.5f}"/>{geoms["trunk"]}</body>
    </body>
  </body>
</body></worldbody>
<equality>{('<joint joint1="knee"/>' if locked_knee else "")}</equality>
<actuator>{"".join(f'<motor joint="{joint}"/>' for joint in JOINTS)}</actuator>
</mujoco>"""
