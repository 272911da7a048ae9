"""What a biped's stance tells of its zeros.

A run starts with both soles flat on one floor. If the encoders say otherwise, some of their zeros are off. A replay
shows that too, but only once it is nearly right: until then the simulated robot stands on the edges of its feet.
"""

from collections.abc import Sequence

import mujoco
import numpy as np

from ukemi_core import rotations
from ukemi_core.types import Array
from ukemi_sim.bias.model import Bias
from ukemi_sim.physics.playback import Playback
from ukemi_sim.physics.scene import Scene

_FLEX = 0.003  # By how much flat soles may still seem to differ [rad].
_NOT_STANDING = 0.15  # Soles that differ by more, or that tilt more, are not flat on the floor [rad].
_NUDGE = 1e-4  # rad


def with_level_soles(groups: Sequence[Playback], prior: Bias, coordinates: Array) -> Array:
    """Set the zeros to the likeliest that put both soles on one plane at the start of each log.

    Args:
        groups: The logs.
        prior: Says what the coordinates mean.
        coordinates: Rows of guesses, shape (guesses, coordinates).

    Returns:
        The guesses with those zeros. They are unchanged if no log begins with a biped that stands.
    """
    joints = [index for index, name in enumerate(prior.joints) if f"{name}.zero" in prior.quantities]
    columns = [prior.quantities.index(f"{prior.joints[index]}.zero") for index in joints]
    nudges = _NUDGE * np.eye(len(prior.joints))[joints]
    mismatches = []
    slopes = []
    for group in groups:
        for index in range(len(group.logs)):
            qpos = group.logged_qpos(index, 0)
            if group.scene.robot.biped and joints and _is_standing(group.scene, qpos):
                mismatch = _sole_mismatch(group.scene, qpos, 0.0)
                mismatches.append(mismatch)
                slopes.append([(_sole_mismatch(group.scene, qpos, nudge) - mismatch) / _NUDGE for nudge in nudges])
    if not mismatches:
        return coordinates

    # Ridge regression on: mismatch + slope · zeros = 0.
    slope = np.hstack(slopes)
    ridge = np.diag(len(mismatches) * _FLEX**2 / np.diag(prior.covariance)[columns])
    result = coordinates.copy()
    result[:, columns] = -np.linalg.solve(slope @ slope.T + ridge, slope @ np.concatenate(mismatches))
    return result


def _is_standing(scene: Scene, qpos: Array) -> bool:
    level = scene.place(qpos[scene.qpos])[3:7]
    is_upright = rotations.tilt_between(level, qpos[3:7]) < _NOT_STANDING
    return bool(is_upright and np.abs(_sole_mismatch(scene, qpos, 0.0)).max() < _NOT_STANDING)


def _sole_mismatch(scene: Scene, qpos: Array, zeros: Array | float) -> Array:
    """Return how the right foot lies against the left: its roll, its pitch, and the slope up to it [rad]."""
    data = mujoco.MjData(scene.model)
    data.qpos[:] = qpos
    data.qpos[scene.qpos] += zeros
    mujoco.mj_kinematics(scene.model, data)
    left_up, right_up = data.xmat[scene.feet].reshape(2, 3, 3)[:, :, 2]
    across = data.xpos[scene.feet[1]] - data.xpos[scene.feet[0]]
    slope = across @ (left_up + right_up) / (2 * np.linalg.norm(across))
    return np.append((right_up - left_up)[:2], slope)
