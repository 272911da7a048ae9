"""A task's props in a MuJoCo model."""

import mujoco
import numpy as np

from ukemi_core.props import Prop
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.physics.scene import FLOOR, Scene

PLACING_ERROR = 0.002
"""Standard deviation of where a person lays a prop, each way [m]."""

_ROLLING_INERTIA = 1.4  # Of a solid ball that rolls, over its mass.
_SHAPES = {
    "sphere": mujoco.mjtGeom.mjGEOM_SPHERE,
    "cylinder": mujoco.mjtGeom.mjGEOM_CYLINDER,
    "box": mujoco.mjtGeom.mjGEOM_BOX,
}


def add_prop(spec: mujoco.MjSpec, prop: Prop) -> None:
    """Add a prop as the last body, so that its coordinates follow the robot's. It hardly bounces.

    It touches the floor, and whatever of the robot can touch the floor. A model without a floor gets a table.
    """
    name = _name(prop)
    support = FLOOR
    height = 0.0
    if spec.geom(FLOOR) is None:
        support = f"{name}/table"
        height = prop.place_in_world[2] if prop.place_in_world else 0.0
        plane = mujoco.mjtGeom.mjGEOM_PLANE
        table = spec.worldbody.add_body(pos=[0, 0, height])
        table.add_geom(name=support, type=plane, size=[0, 0, 1], contype=0, conaffinity=0)

    body = spec.worldbody.add_body(name=name, pos=[1.0, 0.0, height + prop.size[-1]])
    body.add_freejoint(name=name)
    geom = body.add_geom(name=name, type=_SHAPES[prop.shape], size=[*prop.size, 0, 0][:3], mass=prop.mass)
    geom.contype = 0
    geom.conaffinity = 1
    geom.priority = 2
    geom.condim = 1
    geom.solref = [0.02, 1.0]

    rolling = prop.slowing / GRAVITY * _ROLLING_INERTIA * prop.size[0]
    friction = [prop.grip, prop.grip, rolling, rolling, rolling]
    spec.add_pair(
        geomname1=support, geomname2=name, condim=6 if prop.rolls else 3, friction=friction, solref=[0.01, 1.0]
    )


def level_position(scene: Scene, prop: Prop) -> slice:
    """Return where a prop's x and y stand in qpos."""
    address = int(scene.model.joint(_name(prop)).qposadr[0])
    return slice(address, address + 2)


def level_velocity(scene: Scene, prop: Prop) -> slice:
    """Return where a prop's speeds along x and y stand in qvel."""
    address = int(scene.model.joint(_name(prop)).dofadr[0])
    return slice(address, address + 2)


def mark_in_world(scene: Scene, qpos: Array, prop: Prop) -> Array:
    """Return where a prop's centre belongs [m], shape (2,), for a robot at `qpos` that faces along x."""
    if prop.place_in_world is not None:
        return np.array(prop.place_in_world[:2])
    model = scene.model
    data = mujoco.MjData(model)
    data.qpos[:] = qpos
    mujoco.mj_kinematics(model, data)
    right_foot = np.flatnonzero((model.geom_bodyid == scene.feet[1]) & (model.geom_contype > 0))
    axes = data.geom_xmat[right_foot].reshape(-1, 3, 3)
    bounding_boxes = model.geom_aabb[right_foot]
    centres = data.geom_xpos[right_foot] + np.einsum("gij,gj->gi", axes, bounding_boxes[:, :3])
    fronts = centres[:, 0] + (np.abs(axes[:, 0]) * bounding_boxes[:, 3:]).sum(axis=1)
    return np.array([fronts.max() + prop.gap + prop.size[0], centres[fronts.argmax(), 1]])


def resting_place(scene: Scene, qpos: Array, qvel: Array, prop: Prop) -> Array:
    """Return where a prop will come to rest [m], shape (batch, 2), given the whole state of each simulation."""
    velocity = qvel[:, level_velocity(scene, prop)]
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    deceleration = prop.slowing if prop.rolls else prop.grip * GRAVITY
    return qpos[:, level_position(scene, prop)] + velocity * speed / (2 * deceleration)


def _name(prop: Prop) -> str:
    return f"ukemi_{prop.name}"
