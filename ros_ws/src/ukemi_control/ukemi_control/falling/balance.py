"""How far a biped is from toppling, from its IMU and joint angles.

The measure is the capture point (Pratt, Carff, Drakunov and Goswami, "Capture Point: A Step toward Humanoid Push
Recovery"): where the robot would have to stand to come to rest. Outside the soles, they cannot stop it.
"""

import math
from typing import NamedTuple

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_control.falling.soles import Soles
from ukemi_core import rotations
from ukemi_core.kernels import Kernel, Rows, clip
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array, Observation
from ukemi_core.vectors import cross, dot, unit, up_of

LEAST_TIPPING = math.radians(3)

_COMPASS = np.array([[math.cos(angle), math.sin(angle)] for angle in np.linspace(0, math.tau, 24, endpoint=False)]).T
_LARGEST_IMU_ERROR = math.radians(8)  # A robot that seems to lean more on its soles really does.
_TOUCHING = 0.02  # Corners less high than this share the weight [heights of the centre of mass].
_LIFTED = 0.03  # A sole that is so much higher than the other, as the legs hold it, is lifted [the same].
_SMOOTHING = 0.015  # Of the velocity [s].


class Sway(NamedTuple):
    """The balance of each robot of a batch. Axes are level, with x where the torso faces."""

    capture_from_corners: Array
    """The capture point from each corner of the soles, in heights of the centre of mass, shape (batch, 8, 2)."""
    velocity: Array
    """Of the centre of mass [m/s], shape (batch, 2)."""
    tipping: Array
    """The tilt of the more level sole [rad], shape (batch,)."""
    stance: Array
    """An index into `STANCES`, shape (batch,)."""

    @property
    def margin(self) -> Array:
        """How far the capture point lies outside the soles, in those heights, shape (batch,)."""
        return (self.capture_from_corners @ _COMPASS).min(axis=-2).max(axis=-1)

    @property
    def alarm(self) -> Array:
        """The margin of a robot that tips, and -1 for one that still has a sole flat on the floor."""
        tips = self.tipping > LEAST_TIPPING
        return np.where(tips, self.margin, -1.0) if np.count_nonzero(tips) else tips - 1.0


class Balance:
    """Follows a batch of robots from tick to tick."""

    def __init__(self, robot: Robot, skeleton: Skeleton) -> None:
        self._shape = Soles(robot, skeleton).place
        self._height = float(-self._shape(robot.pose("stand")[None])[0][0, :, 2].mean())
        self._offset: Array | None = None
        self._before: tuple[float, Array, Array] | None = None

    def level(self, observation: Observation) -> None:
        """Take the soles for level, and whatever else the IMU says for its own error."""
        assert observation.orientation_torso_in_world is not None
        normal = self._shape(observation.position)[1].mean(axis=1)
        error = normal / _length(normal) - rotations.up_in_body(observation.orientation_torso_in_world)
        self._offset, self._before = error * (_length(error) < _LARGEST_IMU_ERROR), None

    def tipping(self, position: Array, up_in_torso: Array) -> Array:
        """Return the tilt of the more level sole [rad], given shapes (batch, joints) and (batch, 3)."""
        return np.arccos(np.clip((self._shape(position)[1] @ up_in_torso[..., None]).max(axis=(1, 2)), -1.0, 1.0))

    def update(self, observation: Observation) -> Sway:
        """Take the next observation, which must have the IMU's fields."""
        orientation, rate = observation.orientation_torso_in_world, observation.angular_velocity_in_torso
        assert orientation is not None and rate is not None
        if self._offset is None:
            self._offset = np.zeros(rate.shape)
        corners, normals = self._shape(observation.position)
        then, corners_then, state = self._before or (-math.inf, corners, np.zeros((len(rate), 20)))
        state, elapsed = state.copy(), max(observation.time - then, 1e-4)
        _sway(state, corners, corners_then, normals, orientation, self._offset, rate, self._height, elapsed)
        self._before = observation.time, corners, state
        return Sway(state[:, 4:].reshape(-1, 8, 2), state[:, :2], state[:, 2], state[:, 3].astype(int))


@Kernel
def _sway(
    states: Rows,
    corners: Rows,
    corners_then: Rows,
    normals: Rows,
    orientations: Rows,
    imu_errors: Rows,
    rates: Rows,
    usual_height: float,
    elapsed: float,
) -> None:
    """A state is velocity, tipping and stance, then the capture point from each corner in heights of the centre."""
    kept = math.exp(-elapsed / _SMOOTHING)
    for index in range(len(states)):
        state, own, then = states[index], corners[index], corners_then[index]
        (x, y, z), (a, b, c) = up_of(orientations[index]), imu_errors[index]
        up = up_x, up_y, up_z = unit(x + a, y + b, z + c)
        forward = forward_x, forward_y, forward_z = unit(1 - up_x * up_x, -up_x * up_y, -up_x * up_z)
        left = left_x, left_y, left_z = cross(up, forward)
        heights = [one[0] * up_x + one[1] * up_y + one[2] * up_z for one in own]

        # Whatever touches the floor stands still, so the centre of mass moves against it.
        lowest, total, x, y, z, a, b, c = min(heights), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for corner in range(8):
            weight = math.exp((lowest - heights[corner]) / (_TOUCHING * usual_height))
            (p, q, r), (u, v, w) = own[corner], then[corner]
            total, x, y, z = total + weight, x + weight * p, y + weight * q, z + weight * r
            a, b, c = a + weight * (p - u), b + weight * (q - v), c + weight * (r - w)
        x, y, z = cross(rates[index], (x, y, z))
        moving = x + a / elapsed, y + b / elapsed, z + c / elapsed
        state[0] = kept * state[0] - (1 - kept) * dot(moving, forward) / total
        state[1] = kept * state[1] - (1 - kept) * dot(moving, left) / total

        height = max(-lowest, usual_height / 2)
        ahead, aside = state[0] * math.sqrt(height / GRAVITY), state[1] * math.sqrt(height / GRAVITY)
        (a, b, c), (u, v, w) = normals[index][0], normals[index][1]
        left_above = 0.0
        for corner in range(8):
            x, y, z = own[corner]
            state[4 + 2 * corner] = (ahead - x * forward_x - y * forward_y - z * forward_z) / height
            state[5 + 2 * corner] = (aside - x * left_x - y * left_y - z * left_z) / height
            left_above += (x * (a + u) + y * (b + v) + z * (c + w)) / (8 if corner < 4 else -8)
        state[2] = math.acos(clip(max(dot((a, b, c), up), dot((u, v, w), up)), -1.0, 1.0))
        state[3] = 0.0 if abs(left_above) <= _LIFTED * usual_height else 1.0 if left_above < 0 else 2.0


def _length(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=1, keepdims=True))
