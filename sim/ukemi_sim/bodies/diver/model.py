"""The adult as the diver of section 3.4: a stiff trunk, straight legs, and ten joints.

The joints have the thesis's order and signs: hips and elbows flex with negative angles, and a shoulder's are Euler
angles about z, y and z.
"""

import math

import mujoco
import numpy as np

from ukemi_sim.physics.adult import adult_spec

HEIGHT = 1.8
MASS = 88.597
PLATFORM = 10.0
"""Above the water [m]."""
TIMESTEP = 0.002
"""[s]"""

_Y = (0, 1, 0)
_Z = (0, 0, 1)
_PI = math.pi
_JOINTS = {  # The segment, the axis, and the range of table 3.3 on the right side [rad].
    "hip": ("thigh", _Y, (-_PI, 0.0)),
    "shoulder_azimuth": ("upper_arm", _Z, (-_PI, 0.0)),
    "shoulder_elevation": ("upper_arm", _Y, (0.05 - _PI, -0.05)),
    "shoulder_twist": ("upper_arm", _Z, (-_PI, _PI)),
    "elbow": ("forearm", _Y, (-_PI, 0.0)),
}
JOINTS = tuple(f"{side}_{name}" for name in _JOINTS for side in "rl")
MIRROR = np.array([sign for _, axis, _ in _JOINTS.values() for sign in (1, -1 if axis == _Z else 1)])
"""The sign of each joint's angle in a pose that mirrors the right side's."""
RANGES = np.sort(MIRROR[:, None] * np.repeat([limits for *_, limits in _JOINTS.values()], 2, axis=0))
"""[rad], shape (joints, 2)."""

_MASSES = {  # Table 3.2 [kg]. Its torso is the chest and part of the abdomen.
    **{"pelvis": 11.0, "abdomen": 13.0, "chest": 21.8805, "head": 5.8988},
    **{"upper_arm": 2.7943, "forearm": 1.2164, "hand": 0.5511, "thigh": 8.346, "shin": 4.1617, "foot": 1.3392},
}
_ARMATURE = 1e-4  # At the poles of the Euler angles the mass matrix would be singular [kg m²].
_GIVE = 0.2  # The stops lie so far beyond the ranges, on whose ends the poses lie, except at the Euler angles' poles.


def add_pool(spec: mujoco.MjSpec) -> None:
    """Add a platform and its tower, which are only to be seen. The edge is above the origin, and the water at z = 0."""
    shown = {"contype": 0, "conaffinity": 0, "group": 2, "type": mujoco.mjtGeom.mjGEOM_BOX, "rgba": [0.8, 0.6, 0.3, 1]}
    spec.worldbody.add_geom(size=[0.8, 0.5, 0.05], pos=[-0.7, 0, PLATFORM - 0.05], **shown)
    for metre in range(round(PLATFORM)):
        spec.worldbody.add_geom(size=[0.15, 0.15, 0.45], pos=[-1.35, 0, metre + 0.45], **shown)


def diver_spec() -> mujoco.MjSpec:
    """Build the body. It touches nothing, and has no actuators: torques are applied to its joints without limit."""
    spec = adult_spec(HEIGHT, MASS, joints=dict.fromkeys(_MASSES, ()))
    spec.modelname = "diver"
    spec.option.timestep = TIMESTEP
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_RK4  # The others let the angular momentum drift.
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT.value
    for body in spec.bodies[1:]:
        for geom in body.geoms:
            geom.mass = _MASSES[body.name.removeprefix("l_").removeprefix("r_")] / len(body.geoms)
    for name, limits in zip(JOINTS, RANGES, strict=True):
        segment, axis, _ = _JOINTS[name[2:]]
        stops = limits + _GIVE * np.array([-1, 1]) * ("elevation" not in name)
        spec.body(name[:2] + segment).add_joint(name=name, axis=axis, range=np.degrees(stops), armature=_ARMATURE)
    return spec
