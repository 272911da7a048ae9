"""The ball of the task kick."""

import mujoco
import numpy as np

from ukemi_core.operator import BALL_GAP, BALL_MASS, BALL_RADIUS
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_sim.physics.scene import FLOOR, Scene

BALL = "ukemi_ball"
SLOWING = 0.35
"""How quickly the ball is taken to slow down as it rolls on a carpet [m/s²]. The tape measure corrects it."""
PLACING_ERROR = 0.002
"""Standard deviation of where a person lays it, each way [m]."""

_INERTIA = 1.4  # Of a solid ball that rolls, over its mass.
_GRIP = 0.6


def add_ball(spec: mujoco.MjSpec, slowing: float = SLOWING) -> None:
    """Add the ball as the last body, so that its coordinates follow the robot's. It is of foam, and hardly bounces."""
    body = spec.worldbody.add_body(name=BALL, pos=[1.0, 0.0, BALL_RADIUS])
    body.add_freejoint()
    geom = body.add_geom(name=BALL, type=mujoco.mjtGeom.mjGEOM_SPHERE, size=[BALL_RADIUS, 0, 0], mass=BALL_MASS)
    geom.contype, geom.conaffinity, geom.priority, geom.condim, geom.solref = 0, 1, 2, 1, [0.02, 1.0]
    rolling = slowing / GRAVITY * _INERTIA * BALL_RADIUS
    friction = [_GRIP, _GRIP, rolling, rolling, rolling]
    spec.add_pair(geomname1=FLOOR, geomname2=BALL, condim=6, friction=friction, solref=[0.01, 1.0])


def mark_in_world(scene: Scene, qpos: Array) -> Array:
    """Return where the ball's centre belongs for a robot that faces along x [m], shape (2,)."""
    model, data = scene.model, mujoco.MjData(scene.model)
    data.qpos[:] = qpos
    mujoco.mj_kinematics(model, data)
    geoms = np.flatnonzero((model.geom_bodyid == scene.feet[1]) & (model.geom_contype > 0))
    axes, boxes = data.geom_xmat[geoms].reshape(-1, 3, 3), model.geom_aabb[geoms]
    centres = data.geom_xpos[geoms] + np.einsum("gij,gj->gi", axes, boxes[:, :3])
    fronts = centres[:, 0] + (np.abs(axes[:, 0]) * boxes[:, 3:]).sum(axis=1)
    return np.array([fronts.max() + BALL_GAP + BALL_RADIUS, centres[fronts.argmax(), 1]])


def resting_place(qpos: Array, qvel: Array) -> Array:
    """Return where rolling balls will stop [m], shape (batch, 2), given the whole state of their simulations."""
    velocity = qvel[:, -6:-4]
    return qpos[:, -7:-5] + velocity * np.linalg.norm(velocity, axis=1, keepdims=True) / (2 * SLOWING)
