"""An adult's body: 33 degrees of freedom, x forward, y left, z up, upright with hanging arms when all angles are zero.

Positive angles flex a joint, move a limb outwards or turn it outwards. Segment masses are rounded shares of a man's
mass, and strengths those of an athlete. Limbs do not collide with each other.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_control.representations.routine import Obstacle
from ukemi_core.errors import InputError
from ukemi_core.types import Array

HEIGHT = 1.75
MASS = 70.0
TIMESTEP = 0.005
"""[s], at full size."""
TOP_SPEED = 20.0
"""A joint's torque falls in a line to nothing at this speed [rad/s], at full size."""
BRAKING = 1.4
"""Along the same line it rises to so many times its strength, when the joint is forced back."""
FRICTION = 1.0
OBSTACLE_WIDTH = 1.6
"""[m]"""
_ARMATURE = 4e-4  # For each N m of strength, at full size. It keeps PD control stable at this step [s²].


class _Joint(NamedTuple):
    axis: tuple[int, int, int]
    degrees: tuple[int, int]
    strength: float  # At rest [N m].


class _Segment(NamedTuple):
    parent: str
    place: tuple[float, float, float]
    mass: float
    radius: float
    capsules: tuple[tuple[float, ...], ...]
    joints: tuple[str, ...] = ()


_JOINTS = {
    "waist_yaw": _Joint((0, 0, 1), (-45, 45), 100),
    "waist_roll": _Joint((1, 0, 0), (-30, 30), 180),
    "waist_pitch": _Joint((0, 1, 0), (-25, 50), 280),
    "chest_pitch": _Joint((0, 1, 0), (-20, 40), 220),
    "neck_pitch": _Joint((0, 1, 0), (-50, 70), 40),
    "shoulder_pitch": _Joint((0, -1, 0), (-60, 185), 90),
    "shoulder_roll": _Joint((1, 0, 0), (-20, 85), 70),
    "shoulder_yaw": _Joint((0, 0, 1), (-80, 80), 45),
    "elbow": _Joint((0, -1, 0), (0, 145), 75),
    "wrist": _Joint((0, -1, 0), (-70, 90), 25),
    "hip_pitch": _Joint((0, -1, 0), (-25, 135), 230),
    "hip_roll": _Joint((1, 0, 0), (-25, 45), 140),
    "hip_yaw": _Joint((0, 0, 1), (-45, 45), 70),
    "knee": _Joint((0, 1, 0), (0, 150), 250),
    "ankle_pitch": _Joint((0, -1, 0), (-50, 40), 170),
    "ankle_roll": _Joint((1, 0, 0), (-25, 25), 50),
    "ankle_yaw": _Joint((0, 0, 1), (-20, 20), 35),  # Only the runner has it.
}


def _across(height: float, half: float) -> tuple[float, ...]:
    return (0, -half, height, 0, half, height)


def _down(top: float, bottom: float) -> tuple[float, ...]:
    return (0, 0, -top, 0, 0, -bottom)


_TRUNK = {
    "pelvis": _Segment("", (0, 0, 0.94), 8.4, 0.105, (_across(0.03, 0.06),)),
    "abdomen": _Segment(
        "pelvis", (0, 0, 0.12), 9.5, 0.105, (_across(0.05, 0.04),), ("waist_yaw", "waist_roll", "waist_pitch")
    ),
    "chest": _Segment(
        "abdomen", (0, 0, 0.16), 13.2, 0.11, (_across(0.03, 0.05), _across(0.16, 0.06)), ("chest_pitch",)
    ),
    "head": _Segment("chest", (0, 0, 0.27), 4.9, 0.095, ((0.02, 0, 0.13, 0.02, 0, 0.165),), ("neck_pitch",)),
}
_LEFT = {
    "upper_arm": _Segment(
        "chest", (0, 0.21, 0.21), 1.9, 0.042, (_down(0.01, 0.27),), ("shoulder_pitch", "shoulder_roll", "shoulder_yaw")
    ),
    "forearm": _Segment("upper_arm", (0, 0, -0.3), 1.15, 0.035, (_down(0, 0.23),), ("elbow",)),
    "hand": _Segment("forearm", (0, 0, -0.27), 0.45, 0.04, (_down(0.01, 0.08),), ("wrist",)),
    "thigh": _Segment("pelvis", (0, 0.09, 0), 9.3, 0.07, (_down(0.02, 0.37),), ("hip_pitch", "hip_roll", "hip_yaw")),
    "shin": _Segment("thigh", (0, 0, -0.43), 3.2, 0.048, (_down(0, 0.36),), ("knee",)),
    "foot": _Segment(
        "shin",
        (0, 0, -0.43),
        1.0,
        0.025,
        tuple((-0.06, side, -0.055, 0.16, side, -0.055) for side in (-0.03, 0.03)),
        ("ankle_pitch", "ankle_roll"),
    ),
}
_SITES = {
    "pelvis": ("root", (0, 0, 0)),
    "chest": ("torso", (0, 0, 0.1)),
    "head": ("head", (0.02, 0, 0.15)),
    "hand": ("hand", (0, 0, -0.04)),
    "shin": ("knee", (0, 0, 0)),
    "foot": ("foot", (0.05, 0, -0.08)),
}


def adult_spec(
    height: float = HEIGHT,
    mass: float | None = None,
    obstacles: Sequence[Obstacle] = (),
    planar: bool = False,
    joints: Mapping[str, tuple[str, ...]] | None = None,
) -> mujoco.MjSpec:
    """Build the body on a floor. Each joint has an actuator, whose control is its torque at rest [N m].

    Args:
        height: [m]. Time scales with its square root, and strength with weight times height.
        mass: [kg]; by default in proportion to the height's cube.
        obstacles: Boxes, each a geom of its name.
        planar: Merge left and right into limbs of twice the mass and strength, named as the left ones, and keep only
            what moves in the sagittal plane. That is the same motion, if it is symmetric, in a fraction of the time.
        joints: For some segments, other joints than their usual ones. A segment with none is welded to its parent.
    """
    size = height / HEIGHT
    heavy = size**3 if mass is None else mass / MASS
    if not (0.5 <= height <= 2.5 and 2 <= heavy * MASS <= 250):
        raise InputError("The adult can be from 0.5 to 2.5 m tall, and weigh from 2 to 250 kg. Choose within that.")
    spec = mujoco.MjSpec()
    spec.modelname = "adult"
    spec.option.timestep = TIMESTEP * math.sqrt(size)
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_DISCRETE
    spec.option.tolerance = 1e-6
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_ISLAND.value
    spec.default.geom.friction[0] = FRICTION
    spec.default.geom.solref[0] = spec.default.joint.solref_limit[0] = 2 * spec.option.timestep
    spec.default.geom.solimp[:2] = spec.default.joint.solimp_limit[:2] = 0.97, 0.99
    spec.worldbody.add_geom(name="floor", type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], contype=0)
    for box in obstacles:
        half = [(box.far - box.near) / 2, OBSTACLE_WIDTH / 2, box.height / 2]
        centre = [box.near + half[0], 0, half[2]]
        spec.worldbody.add_geom(name=box.name, type=mujoco.mjtGeom.mjGEOM_BOX, size=half, pos=centre, contype=0)
    for side, segments in (("", _TRUNK), ("l_", _LEFT), *(() if planar else [("r_", _LEFT)])):
        for name, segment in segments.items():
            own = segment._replace(joints=(joints or {}).get(name, segment.joints))
            _add(spec, side, name, own, size, heavy * (2 if planar and side else 1), planar)
    for joint in spec.joints[3 if planar else 1 :]:  # In the order of the joints.
        strength = joint.armature / _ARMATURE / size
        spec.add_actuator(
            name=joint.name,
            target=joint.name,
            trntype=mujoco.mjtTrn.mjTRN_JOINT,
            biastype=mujoco.mjtBias.mjBIAS_AFFINE,
            biasprm=[0, 0, -strength * math.sqrt(size) / TOP_SPEED, *[0] * 7],
            ctrlrange=[-strength, strength],
            forcerange=[-BRAKING * strength, BRAKING * strength],
        )
    return spec


def _add(spec: mujoco.MjSpec, side: str, name: str, segment: _Segment, size: float, heavy: float, planar: bool) -> None:
    mirror = np.array([1, -1 if side == "r_" else 0 if planar and side else 1, 1])
    parent = spec.body(side * (segment.parent in _LEFT) + segment.parent) if segment.parent else spec.worldbody
    body = parent.add_body(name=side + name, pos=size * mirror * segment.place)
    if not segment.parent and planar:
        body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=[1, 0, 0])
        body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=[0, 0, 1], ref=body.pos[2])
        body.add_joint(axis=[0, 1, 0])
    elif not segment.parent:
        body.add_freejoint()
    capsules = segment.capsules[:1] if planar and name == "foot" else segment.capsules
    for ends in capsules:
        body.add_geom(
            type=mujoco.mjtGeom.mjGEOM_CAPSULE,
            fromto=size * np.tile(mirror, 2) * ends,
            size=[size * segment.radius, 0, 0],
            mass=heavy * segment.mass / len(capsules),
            conaffinity=0,
        )
    if name in _SITES:
        body.add_site(name=side + _SITES[name][0], pos=size * np.array(_SITES[name][1]))
    for key in segment.joints:
        joint = _JOINTS[key]
        if planar and not joint.axis[1]:
            continue
        axis: Array = np.array(joint.axis) * ([-1, 1, -1] if side == "r_" else 1)
        strength = joint.strength * heavy * size
        body.add_joint(name=side + key, axis=axis, range=joint.degrees, armature=_ARMATURE * strength * size)
