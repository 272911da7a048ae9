"""The soft hand that keeps a simulated torso near the measured attitude.

A walking robot's commands hold the corrections for its own wobble, not for the simulation's, so no simulation would
stay upright on them for long.
"""

import numpy as np

from ukemi_core import rotations
from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.physics.scene import Scene

_HAND_STIFFNESS = 0.35  # As a share of the toppling stiffness m g h: about 1 N m/rad on a Bioloid.
DAMPING = 0.02  # s
_HAND_FIRM_ANGLE = 0.12  # At this error [rad] the hand is twice as stiff, so that a poor model does not topple.
_LARGEST_IMU_OFFSET = 0.17  # rad


def hand_stiffness(scene: Scene) -> float:
    """Return the stiffness for `steady` [N m/rad]."""
    mass = scene.model.body_subtreemass[scene.torso]
    return float(_HAND_STIFFNESS * mass * rotations.GRAVITY * 0.65 * scene.model.qpos0[2 * scene.floating])


def imu_mounting(scene: Scene, position: Array, orientation_torso_in_world: Array) -> Array:
    """Return the quaternion by which to multiply measured orientations, given a run's first joint angles and first one.

    A run starts on level soles, so the joints tell the torso's tilt, and the rest is the IMU's own error.
    """
    level = scene.place(position)[3:7]
    if not scene.feet or rotations.tilt_between(level, orientation_torso_in_world) > _LARGEST_IMU_OFFSET:
        return np.array([1.0, 0.0, 0.0, 0.0])
    return rotations.multiply(rotations.inverse(orientation_torso_in_world), level)


@njit()
def steady(qpos: Array, qvel: Array, target: Array, source: Array, stiffness: float, applied_force: Array) -> None:
    """Turn each torso softly towards its source's target: a quaternion, then an angular velocity."""
    for sim in range(len(qpos)):
        a, b, c, d = qpos[sim, 3], -qpos[sim, 4], -qpos[sim, 5], -qpos[sim, 6]
        row = target[source[sim]]
        w, x, y, z = row[0], row[1], row[2], row[3]
        sign = 2.0 if a * w - b * x - c * y - d * z >= 0 else -2.0
        roll = sign * (a * x + b * w + c * z - d * y)
        pitch = sign * (a * y - b * z + c * w + d * x)
        yaw = sign * (a * z + b * y - c * x + d * w)
        firm = min(1 + (roll**2 + pitch**2) / _HAND_FIRM_ANGLE**2, 8.0)
        for axis, error in enumerate((roll, pitch, yaw)):
            rate_error = row[4 + axis] - qvel[sim, 3 + axis]
            applied_force[sim, 3 + axis] = stiffness * (firm * error + DAMPING * rate_error)
