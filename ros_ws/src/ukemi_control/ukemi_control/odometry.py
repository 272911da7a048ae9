"""Distance walked, estimated from the legs."""

import numpy as np

from ukemi_control.heat import Windings
from ukemi_core.legs import SIDE, Legs
from ukemi_core.robot import Biped, Robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_core.trial import Trial
from ukemi_core.types import Array

_HALF_HIPS = 0.2  # The usual distance of a leg from the middle of the pelvis [leg lengths].
_ANKLE_HEIGHT = 0.2  # The usual one, likewise.
_CLEAR_OF_FLOOR = 0.03  # A foot that is so much higher than the other carries little [leg lengths].
_WEIGHT_OF_LOAD = 1.3  # If one knee bears all the load, that counts as so many times that height.
_IDLE_CURRENT = 0.05  # Knees that draw less of their stall current say little.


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
    forward, _, below = _ankles_from_hips(Legs(trial.robot).angles(trial.position), biped, roll, pitch)

    # From each tick to the next, the robot advances as far as its standing foot moves back.
    standing_foot = (below[1:] + below[:-1]).argmax(axis=1)
    advances = -np.diff(forward, axis=0)[np.arange(len(standing_foot)), standing_foot]
    return float(advances @ np.cos(yaw[1:] - yaw[0]))


class Odometer:
    """Tells how a batch of bipeds moves over the floor, in any direction, if the feet that carry them stand still.

    A foot carries the robot if it is the lower one, and if its knee works the harder. Either sign alone misleads when
    the feet barely clear the floor.

    Args:
        robot: A biped's description.
        position: Joint angles while the soles are level [rad], shape (batch, joints).
        orientation_torso_in_world: The estimated attitude then, shape (batch, 4). This shows how the IMU is askew.
    """

    def __init__(self, robot: Robot, position: Array, orientation_torso_in_world: Array) -> None:
        self._legs = Legs(robot)
        assert robot.biped is not None
        self._biped = robot.biped
        self._leg_length = robot.biped.thigh + robot.biped.shank
        self._windings = Windings(robot)
        legs = robot.biped.left, robot.biped.right
        self._knees = robot.indices([leg.knee for leg in legs])
        self._straightening = np.array([1.0 if "knee" in leg.reversed else -1.0 for leg in legs])

        hip_roll, hip_pitch, knee, ankle_pitch, ankle_roll = self._legs.angles(position).mean(axis=1).T
        roll, pitch, _ = roll_pitch_yaw(orientation_torso_in_world).T
        self._roll_error = (roll + hip_roll + ankle_roll)[:, None]
        self._pitch_error = (pitch + hip_pitch + knee + ankle_pitch)[:, None]

    def ankles(self, position: Array, orientation: Array, velocity: Array | None, load: Array | None) -> Array:
        """Locate each ankle from its hip, along level axes whose x is the torso's heading.

        Args:
            position: Joint angles [rad], shape (batch, ticks, joints).
            orientation: Of the torso in the world, shape (batch, ticks, 4).
            velocity: The joints' speeds [rad/s], like `position`.
            load: As the servos report it, likewise. Without it or the speeds, only the feet's heights count.

        Returns:
            How far the left ankle and the right are ahead and to the left [m], and how much speaks for each carrying
            the robot, shape (batch, ticks, 2, 3).
        """
        tilt = roll_pitch_yaw(orientation)
        roll = tilt[..., 0] - self._roll_error
        pitch = tilt[..., 1] - self._pitch_error
        forward, left, below = _ankles_from_hips(self._legs.angles(position), self._biped, roll, pitch)
        support = (below / self._leg_length - SIDE * _HALF_HIPS * roll[..., None]) / _CLEAR_OF_FLOOR
        if load is not None and velocity is not None:
            bearing = self._windings.current(load, velocity)[..., self._knees] * self._straightening
            support += _WEIGHT_OF_LOAD * bearing / (np.abs(bearing).sum(axis=-1, keepdims=True) + _IDLE_CURRENT)
        yaws = self._legs.yaws(position)
        cosine = np.cos(yaws)
        sine = np.sin(yaws)
        return np.stack([forward * cosine - left * sine, forward * sine + left * cosine, support], axis=-1)

    @staticmethod
    def advance(before: Array, after: Array) -> Array:
        """Return how far the robot moved ahead and to the left between two results of `ankles` [m], shape (..., 2)."""
        support = (before[..., 2] + after[..., 2]) / 2
        on_left = (1 + np.tanh(support[..., :1] - support[..., 1:])) / 2
        moved = before[..., :2] - after[..., :2]
        return on_left * moved[..., 0, :] + (1 - on_left) * moved[..., 1, :]


def feet_from_torso(robot: Robot, position: Array, height: float) -> tuple[float, float]:
    """Locate the feet of a biped whose soles are flat on the floor.

    Args:
        robot: The description.
        position: The joint angles [rad], shape (joints,).
        height: Above the floor, of a point on the torso's upright axis through the middle of the hips [m].

    Returns:
        How far the middle of the ankles is ahead of that point, and to its left [m].
    """
    assert robot.biped is not None
    angles = Legs(robot).angles(position[None])[0]
    hip_roll, hip_pitch, knee, ankle_pitch, ankle_roll = angles.mean(axis=0)
    roll = -np.array(hip_roll + ankle_roll)
    pitch = -np.array(hip_pitch + knee + ankle_pitch)
    forward, left, below = np.mean(_ankles_from_hips(angles, robot.biped, roll, pitch), axis=1)
    above_hips = height - below - _ANKLE_HEIGHT * (robot.biped.thigh + robot.biped.shank)
    return float(forward - above_hips * np.tan(pitch)), float(left + above_hips * np.tan(roll))


def _ankles_from_hips(angles: Array, biped: Biped, roll: Array, pitch: Array) -> tuple[Array, Array, Array]:
    """Return how far each ankle is ahead, to the left and below [m], shape (..., 2), given leg and torso angles."""
    thigh_pitch = pitch[..., None] + angles[..., 1]
    shank_pitch = thigh_pitch + angles[..., 2]
    leg_roll = roll[..., None] + angles[..., 0]
    forward = -biped.thigh * np.sin(thigh_pitch) - biped.shank * np.sin(shank_pitch)
    reach = biped.thigh * np.cos(thigh_pitch) + biped.shank * np.cos(shank_pitch)
    return forward, reach * np.sin(leg_roll), reach * np.cos(leg_roll)
