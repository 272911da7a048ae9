"""Distance walked, estimated from the legs."""

import numpy as np

from ukemi_core.legs import Legs
from ukemi_core.robot import Biped
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.trial import Trial
from ukemi_core.types import Array


def leg_odometry(trial: Trial, biped: Biped, orientation_torso_in_world: Array | None) -> float:
    """Estimate the advance along the starting direction [m], taking the lower foot to stand still.

    It cannot see a foot slip, so a tape measure is better. Without an orientation, the torso is taken for upright.
    """
    if orientation_torso_in_world is None:
        orientation_torso_in_world = np.tile([1.0, 0.0, 0.0, 0.0], (len(trial.time), 1))
    legs = Legs(trial.robot).angles(trial.position)
    roll, pitch, yaw = roll_pitch_yaw(orientation_torso_in_world).T
    thigh = pitch[:, None] + legs[..., 1]
    shank = thigh + legs[..., 2]
    forward = -biped.thigh * np.sin(thigh) - biped.shank * np.sin(shank)
    below = (biped.thigh * np.cos(thigh) + biped.shank * np.cos(shank)) * np.cos(roll[:, None] + legs[..., 0])
    standing = (below[1:] + below[:-1]).argmax(axis=1)
    steps = -np.diff(forward, axis=0)[np.arange(len(standing)), standing]
    return float(steps @ np.cos(yaw[1:] - yaw[0]))
