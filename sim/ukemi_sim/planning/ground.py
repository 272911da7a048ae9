"""Preparing a model for inverse dynamics: a root of plain coordinates, and a smooth ground under a few points."""

from collections.abc import Sequence
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_core.types import Array

_HARDEST = 0.5  # MuJoCo's impedance at full depth. Higher, the force would depend much on the foot's acceleration.
_SLIDE = mujoco.mjtJoint.mjJNT_SLIDE
_HINGE = mujoco.mjtJoint.mjJNT_HINGE
_ROOT = {"x": (_SLIDE, 0), "y": (_SLIDE, 1), "z": (_SLIDE, 2)} | {
    "yaw": (_HINGE, 2),
    "pitch": (_HINGE, 1),
    "roll": (_HINGE, 0),
}


def unfree(spec: mujoco.MjSpec) -> None:
    """Replace the free joint with slides and hinges, whose series can be summed. `z` is the root's height."""
    free = next(joint for joint in spec.joints if joint.type == mujoco.mjtJoint.mjJNT_FREE)
    body = free.parent
    spec.delete(free)
    body.pos = np.zeros(3)
    for name, (kind, axis) in _ROOT.items():
        joint = body.add_joint(name=f"root_{name}", type=kind, axis=np.eye(3)[axis], limited=False)
        joint.armature, joint.damping, joint.frictionloss = 0.0, 0 * np.asarray(joint.damping), 0.0


def stand_on(spec: mujoco.MjSpec, points: Sequence[tuple[str, Array]], radius: float, friction: float) -> None:
    """Let nothing of a model touch the floor but some small spheres.

    The model's sensors are replaced by the position and velocity of each sphere; see `point_motion`.

    Args:
        spec: The model, which must have a plane for a floor. It changes in place.
        points: For each sphere, the name of its body and its centre in that body's frame [m].
        radius: The spheres' radius [m].
        friction: Their coefficient of friction with the floor.
    """
    floor = next(geom for geom in spec.worldbody.geoms if geom.type == mujoco.mjtGeom.mjGEOM_PLANE)
    for geom in spec.geoms:
        geom.contype = geom.conaffinity = 0
    for element in [*spec.sensors, *spec.pairs]:
        spec.delete(element)
    for index, (body, centre) in enumerate(points):
        name = f"point_{index}"
        spec.body(body).add_geom(
            name=name,
            type=mujoco.mjtGeom.mjGEOM_SPHERE,
            size=[radius, 0, 0],
            pos=centre,
            mass=0,
            contype=0,
            conaffinity=0,
        )
        spec.add_pair(geomname1=floor.name, geomname2=name, condim=3, friction=[friction, friction, 0, 0, 0])
        for kind in (mujoco.mjtSensor.mjSENS_FRAMEPOS, mujoco.mjtSensor.mjSENS_FRAMELINVEL):
            spec.add_sensor(type=kind, objtype=mujoco.mjtObj.mjOBJ_GEOM, objname=name)
    spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_EULER


def point_motion(model: mujoco.MjModel, sensors: Array) -> tuple[Array, Array]:
    """Read the motion of the spheres of `stand_on` from a model's sensors.

    Args:
        model: The compiled model.
        sensors: Its sensors' readings, shape (..., nsensordata).

    Returns:
        The positions of the spheres' undersides [m] and the spheres' velocities [m/s], in the world frame. Each has
        shape (..., points, 3).
    """
    both = sensors[..., : 6 * model.npair].reshape(*sensors.shape[:-1], -1, 2, 3)
    return both[..., 0, :] - [0, 0, model.geom("point_0").size[0]], both[..., 1, :]


class Ground(NamedTuple):
    """MuJoCo's convex contact, which can be inverted, with an impedance that rises smoothly from nothing."""

    depth: float
    """At which a point at rest bears `load` [m]."""
    load: float
    """[N]"""
    lag: float
    """Damping over stiffness [s]."""
    grip: float
    """How many times stronger the damping is along the ground, as long as the force is within its cone."""
    reach: float = 0.0
    """How far above the floor the force begins, and `depth` is counted from [m]."""

    def softened(self, times: float) -> "Ground":
        """Return a ground that is so many times deeper, and reaches up to carry a body at about the same height."""
        return self._replace(depth=times * self.depth, reach=self.reach + 0.7 * (times - 1) * self.depth)

    def lay(self, model: mujoco.MjModel) -> None:
        """Put it under a model that `stand_on` prepared."""
        lightness = model.body_invweight0[model.geom("point_0").bodyid[0], 0]
        stiffness = self.load / self.depth * lightness * (1 - _HARDEST)
        model.pair_solref[:] = -stiffness, -stiffness * self.lag
        model.pair_solimp[:] = 0.0, _HARDEST, self.depth, 0.5, 2.0
        model.pair_margin[:], model.opt.impratio = self.reach, self.grip
