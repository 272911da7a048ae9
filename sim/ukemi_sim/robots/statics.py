"""How a standing biped carries its weight."""

import mujoco
import numpy as np

from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.physics.scene import Scene


def weight_offset(scene: Scene, position: Array) -> float:
    """Find where a standing biped's weight lies along its soles.

    Args:
        scene: The simulated biped.
        position: Its joints' angles [rad], shape (joints,).

    Returns:
        How far the centre of mass is ahead of the soles' middle: 1 at the toes, and -1 at the heels.
    """
    model = scene.model
    data = mujoco.MjData(scene.model)
    data.qpos[:] = scene.place(position)
    mujoco.mj_kinematics(model, data)
    mujoco.mj_comPos(model, data)
    geoms = np.flatnonzero(np.isin(model.geom_bodyid, scene.feet))
    forward = data.geom_xmat[geoms, :3]
    middles = data.geom_xpos[geoms, 0] + (forward * model.geom_aabb[geoms, :3]).sum(axis=1)
    halves = (np.abs(forward) * model.geom_aabb[geoms, 3:]).sum(axis=1)
    heel = (middles - halves).min()
    toe = (middles + halves).max()
    return float((2 * data.subtree_com[scene.torso, 0] - heel - toe) / (toe - heel))


def knee_moment(scene: Scene) -> float:
    """Return what each knee holds in a squat, over the sine of half its bend [N m]."""
    assert scene.robot.biped is not None
    return float(scene.model.body_subtreemass[scene.torso] * GRAVITY / 2 * scene.robot.biped.thigh)


def critical_ankle_stiffness(scene: Scene) -> float:
    """Return the stiffness of both ankles together below which a biped with straight joints topples [N m/rad].

    It is m g h, where h is the height of the centre of mass above the ankles, and not above the floor.
    """
    model = scene.model
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    mujoco.mj_comPos(model, data)
    height = data.subtree_com[scene.torso, 2] - data.xpos[scene.feet, 2].mean()
    return float(model.body_subtreemass[scene.torso] * GRAVITY * height)
