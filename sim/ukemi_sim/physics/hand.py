"""The soft hand: a weak spring and damper that keep a simulated torso near the measured attitude.

A walking robot's commands hold the corrections for its own wobble, not for the simulation's, so no simulation would
stay upright on them for long.
"""

import numpy as np

from ukemi_core import rotations
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics.scene import Scene

_HAND_STIFFNESS = 0.35  # As a share of the toppling stiffness m g h: about 1 N m/rad on a Bioloid.
DAMPING = 0.02  # The damping over the stiffness [s].
_HAND_FIRM_ANGLE = 0.12  # At this error [rad] the hand is twice as stiff, so that a poor model does not topple.
_LARGEST_IMU_OFFSET = 0.17  # rad


def hand_stiffness(scene: Scene) -> float:
    """Return the stiffness for `steady` [N m/rad]."""
    return _HAND_STIFFNESS * toppling_stiffness(scene)


def toppling_stiffness(scene: Scene) -> float:
    """Return the torque with which gravity tips a standing robot, for each radian of lean [N m/rad]."""
    mass = scene.model.body_subtreemass[scene.torso]
    torso_height = scene.model.qpos0[2 if scene.floating else 0]  # Nothing steadies a fixed base, so any number does.
    # The centre of mass is at about 0.65 of the torso's height.
    return float(mass * rotations.GRAVITY * 0.65 * torso_height)


def imu_mounting(scene: Scene, position: Array, orientation_torso_in_world: Array) -> Array:
    """Estimate how crookedly the IMU is mounted.

    A run starts on level soles, so the joints tell the torso's tilt, and the rest is the IMU's own error.

    Args:
        scene: The robot's model.
        position: The run's first joint angles [rad], shape (joints,).
        orientation_torso_in_world: Its first measured orientation, shape (4,).

    Returns:
        The quaternion by which to multiply measured orientations on the right, shape (4,). It is no rotation for a
        robot without feet, or one that tilts too far to have stood level.
    """
    level = scene.place(position)[3:7]
    if not scene.feet or rotations.tilt_between(level, orientation_torso_in_world) > _LARGEST_IMU_OFFSET:
        return np.array([1.0, 0.0, 0.0, 0.0])
    return rotations.multiply(rotations.inverse(orientation_torso_in_world), level)


@njit(inline="always")
def steady_torso(qpos: Array, qvel: Array, target: Array, stiffness: float, applied_force: Array) -> None:
    """Turn a torso softly towards a target, with a spring that stiffens as the tilt error grows:

        torque = stiffness * (stiffening * angle error + DAMPING * rate error)

    Args:
        qpos: Shape (nq,), beginning with the torso's free joint.
        qvel: Shape (nv,).
        target: A quaternion and then an angular velocity in the torso's frame [rad/s], shape (7,).
        stiffness: From `hand_stiffness` [N m/rad].
        applied_force: Receives the torque on the torso [N m], shape (nv,).
    """
    # The error is inverse(orientation) * target: the quaternion (a, b, c, d) times (w, x, y, z).
    a = qpos[3]
    b = -qpos[4]
    c = -qpos[5]
    d = -qpos[6]
    w = target[0]
    x = target[1]
    y = target[2]
    z = target[3]
    # Twice its vector part is about its rotation vector. The sign picks the shorter way round.
    scale = 2.0 if a * w - b * x - c * y - d * z >= 0 else -2.0
    roll_error = scale * (a * x + b * w + c * z - d * y)
    pitch_error = scale * (a * y - b * z + c * w + d * x)
    yaw_error = scale * (a * z + b * y - c * x + d * w)
    stiffening = min(1 + (roll_error**2 + pitch_error**2) / _HAND_FIRM_ANGLE**2, 8.0)
    for axis, error in enumerate((roll_error, pitch_error, yaw_error)):
        rate_error = target[4 + axis] - qvel[3 + axis]
        applied_force[3 + axis] = stiffness * (stiffening * error + DAMPING * rate_error)


@njit()
def steady(qpos: Array, qvel: Array, target: Array, source: Array, stiffness: float, applied_force: Array) -> None:
    """Do `steady_torso` for rows of simulations. `source` tells which row of `target` each follows."""
    for sim in range(len(qpos)):
        steady_torso(qpos[sim], qvel[sim], target[source[sim]], stiffness, applied_force[sim])
