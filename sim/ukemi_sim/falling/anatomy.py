"""What the searches read from a robot's model: its skeleton, and which poses it cannot take."""

import mujoco
import numpy as np

from ukemi_control.falling.library import MassSegment, Skeleton
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.physics.scene import Scene, load_spec

_CORNERS = np.array([[x, y, z] for x in (1, -1) for y in (1, -1) for z in (1, -1)])


def skeleton_of(scene: Scene, torso_mass: float = 1.0, torso_shift: Array | float = 0.0) -> Skeleton:
    """Return the model's skeleton, with a factor on the torso's mass and a shift of its centre [m]."""
    model = scene.model
    data = mujoco.MjData(scene.model)
    data.qpos[:7] = (0, 0, 0, 1, 0, 0, 0)
    data.qpos[scene.qpos] = 0.0
    mujoco.mj_kinematics(model, data)
    owner = np.full(model.nbody, -1)
    parents = {}
    for body in range(scene.torso + 1, model.nbody):
        owner[body] = owner[model.body_parentid[body]]
        for joint in sorted(np.flatnonzero(model.jnt_bodyid[scene.joints] == body), key=scene.joints.__getitem__):
            parents[int(joint)] = int(owner[body])
            owner[body] = joint
    masses = model.body_mass * (model.body_rootid == scene.torso)
    centres = data.xipos.copy()
    masses[scene.torso] *= torso_mass
    centres[scene.torso] += torso_shift

    def weighed(joint: int) -> tuple[float, tuple]:
        own = masses * (owner == joint)
        return round(float(own.sum()), 6), _point(own @ centres / max(own.sum(), 1e-12))

    segments = []
    for index, joint in enumerate(scene.joints):
        mass, centre = weighed(index)
        place = {"anchor": _point(data.xanchor[joint]), "axis": _point(data.xaxis[joint])}
        segments.append(MassSegment(parent=parents[index], mass=mass, centre=centre, **place))
    left, right = (_sole(scene, data, foot, owner[model.geom_bodyid] == owner[foot]) for foot in scene.feet)
    mass, centre = weighed(-1)
    return Skeleton(torso_mass=mass, torso_centre=centre, segments=tuple(segments), soles=(left, right))


def _point(vector: Array) -> tuple:
    return tuple((vector.round(6) + 0.0).tolist())


def _sole(scene: Scene, data: mujoco.MjData, foot: int, own: Array) -> tuple:
    """Return the bottom corners of the box around a foot's `own` shapes, along the axes of its body."""
    if not len(geoms := np.flatnonzero(own)):
        raise InputError(f"A foot of {scene.robot.name} has no shape, so its sole is not known. Add one to the model.")
    boxes = scene.model.geom_aabb
    points = [
        data.geom_xpos[i] + (boxes[i, :3] + _CORNERS * boxes[i, 3:]) @ data.geom_xmat[i].reshape(3, 3).T for i in geoms
    ]
    axes = data.xmat[foot].reshape(3, 3)
    lowest = np.min(points @ axes, axis=(0, 1))
    highest = np.max(points @ axes, axis=(0, 1))
    return tuple(_point(axes @ np.where(corner > 0, highest, lowest)) for corner in _CORNERS[1::2])


class Clearance:
    """Tells how far a pose would press the robot's parts into each other.

    Parts that overlap in one of the robot's own poses are drawn too roughly to tell, and may overlap by that much.
    """

    def __init__(self, robot: Robot) -> None:
        spec = load_spec(robot)
        for geom in spec.geoms:
            geom.contype = geom.conaffinity = int(geom.parent.name != "world")
        self._scene = Scene(robot, spec)
        self._data = mujoco.MjData(self._scene.model)
        self._allowed = np.zeros((self._scene.model.ngeom,) * 2)
        self._allowed = np.max([self._depths(robot.pose(name)) for name in robot.poses], axis=0)

    def overlap(self, poses: Array) -> Array:
        """Return the summed depth [m] of each pose, given shape (..., joints)."""
        depths = [
            np.maximum(self._depths(pose) - self._allowed, 0.0).sum() for pose in poses.reshape(-1, poses.shape[-1])
        ]
        return np.reshape(depths, poses.shape[:-1])

    def _depths(self, pose: Array) -> Array:
        model = self._scene.model
        data = self._data
        depths = np.zeros_like(self._allowed)
        data.qpos[self._scene.qpos] = pose
        mujoco.mj_kinematics(model, data)
        mujoco.mj_collision(model, data)
        np.maximum.at(depths, (data.contact.geom1, data.contact.geom2), -data.contact.dist)
        return depths
