"""Distance walked, estimated from the legs."""

import numpy as np

from ukemi_core.legs import Legs
from ukemi_core.robot import Biped
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.trial import Trial
from ukemi_core.types import Array


def leg_odometry(trial: Trial, biped: Biped, orientation_torso_in_world: Array | None) -> float:
    """Estimate how far a biped walked, taking the lower foot to stand still.

    It cannot see a foot slip, so a tape measure is better.

    Args:
        trial: The walk.
        biped: The lengths of the legs.
        orientation_torso_in_world: Quaternions, shape (ticks, 4). None takes the torso for upright.

    Returns:
        The advance along the starting direction [m].
    """
    if orientation_torso_in_world is None:
        orientation_torso_in_world = np.tile([1.0, 0.0, 0.0, 0.0], (len(trial.time), 1))
    roll, pitch, yaw = roll_pitch_yaw(orientation_torso_in_world).T
    hip_roll, hip_pitch, knee, _, _ = np.moveaxis(Legs(trial.robot).angles(trial.position), -1, 0)

    # Each ankle from its hip [m], shape (ticks, 2).
    thigh_pitch = pitch[:, None] + hip_pitch
    shank_pitch = thigh_pitch + knee
    leg_roll = roll[:, None] + hip_roll
    forward = -biped.thigh * np.sin(thigh_pitch) - biped.shank * np.sin(shank_pitch)
    below = (biped.thigh * np.cos(thigh_pitch) + biped.shank * np.cos(shank_pitch)) * np.cos(leg_roll)

    # From each tick to the next, the robot advances as far as its standing foot moves back.
    standing_foot = (below[1:] + below[:-1]).argmax(axis=1)
    advances = -np.diff(forward, axis=0)[np.arange(len(standing_foot)), standing_foot]
    return float(advances @ np.cos(yaw[1:] - yaw[0]))
