"""A gentle motion on flat feet that turns the torso about each of its axes."""

import numpy as np

from ukemi_control.imu.stance import Stance
from ukemi_core.robot import Robot
from ukemi_core.types import Array

BOW = 0.26
ROLL = 0.1
TWIST = 0.12
"""The largest turns of the torso [rad]."""
DURATION = 4.2
"""Of one round [s]."""

# When each part begins and ends [s]. The twist comes during the bow, where legs without hip yaw can make it too.
_BOWING = 0.0, 1.0
_TWISTING = 0.9, 2.2
_STRAIGHTENING = 2.1, 2.9
_ROLLING = 2.7, DURATION
_KEYFRAME_TIME = 0.05  # s


def sway(robot: Robot, start: Array | None = None) -> Array:
    """Return each tick's goals [rad] for one round of bowing, twisting and rolling, shape (ticks, joints).

    Args:
        robot: A biped.
        start: The pose that it rises from as it bows [rad], shape (joints,). It ends in the pose `stand`.
    """
    time = np.linspace(0, DURATION, round(DURATION / _KEYFRAME_TIME) + 1)
    stand = robot.pose("stand")
    start = stand if start is None else start
    upright = start + (stand - start) * _step(time, _BOWING)[:, None]
    roll = ROLL * _to_and_fro(time, _ROLLING)
    pitch = BOW * (_step(time, _BOWING) - _step(time, _STRAIGHTENING))
    yaw = TWIST * _to_and_fro(time, _TWISTING)
    keyframes = Stance(robot).turned(upright, np.column_stack([roll, pitch, yaw]))
    ticks = np.linspace(0, DURATION, round(DURATION * robot.rate) + 1)
    return np.column_stack([np.interp(ticks, time, angles) for angles in keyframes.T])


def _step(time: Array, span: tuple[float, float]) -> Array:
    """Go smoothly from 0 to 1."""
    return (1 - np.cos(np.pi * np.interp(time, span, (0, 1)))) / 2


def _to_and_fro(time: Array, span: tuple[float, float]) -> Array:
    """Go smoothly from 0 to 1, on to -1 and back to 0."""
    phase = np.pi * np.interp(time, span, (0, 1))
    return 1.3 * np.sin(2 * phase) * np.sin(phase)
