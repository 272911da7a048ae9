"""How far a biped is from toppling, from its IMU and joint angles.

The measure is the capture point (Pratt, Carff, Drakunov and Goswami, "Capture Point: A Step toward Humanoid Push
Recovery"): where the robot would have to stand to come to rest. Outside the soles, they cannot stop it.

    capture point = centre of mass + velocity * √(height / g)
"""

import math
from typing import NamedTuple

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_control.falling.soles import Soles
from ukemi_core import rotations
from ukemi_core.kernels import Kernel, Row, Rows, clip, helper
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array, Observation
from ukemi_core.vectors import Vector, cross, dot, unit, up_of

LEAST_TIPPING = math.radians(3)
"""A sole that tilts less is flat on the floor [rad]."""

# The level directions along which the margin is measured, shape (2, directions).
_COMPASS = np.array([[math.cos(angle), math.sin(angle)] for angle in np.linspace(0, math.tau, 24, endpoint=False)]).T
_LARGEST_IMU_ERROR = math.radians(8)  # A robot that seems to lean more on its soles really does.
_TOUCHING = 0.02  # Corners less high than this share the weight [heights of the centre of mass].
_LIFTED = 0.03  # A sole that is so much higher than the other, as the legs hold it, is lifted [the same].
_SMOOTHING = 0.015  # The time constant of the velocity's filter [s].

# The entries of a state, as in `BalanceState`.
_FORWARD_SPEED = 0
_LEFT_SPEED = 1
_TIPPING = 2
_STANCE = 3
_CAPTURE = 4  # From here on: x and y of the capture point, from each of the eight corners.
_STATE_SIZE = 20

# Indices into `STANCES`, as a state holds them.
_ON_BOTH = 0.0
_ON_LEFT = 1.0
_ON_RIGHT = 2.0


class BalanceState(NamedTuple):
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
        """How far the capture point lies outside the soles, in heights of the centre of mass, shape (batch,)."""
        return (self.capture_from_corners @ _COMPASS).min(axis=-2).max(axis=-1)

    @property
    def alarm(self) -> Array:
        """The margin of a robot that tips, and -1 for one that still has a sole flat on the floor."""
        tips = self.tipping > LEAST_TIPPING
        if not np.count_nonzero(tips):  # The usual case, which is spared working out the margin.
            return np.full(tips.shape, -1.0)
        return np.where(tips, self.margin, -1.0)


class CapturePointEstimator:
    """Estimates the capture point of a batch of robots from tick to tick.

    Args:
        robot: A biped's description.
        skeleton: Its masses and soles.
    """

    def __init__(self, robot: Robot, skeleton: Skeleton) -> None:
        self._shape = Soles(robot, skeleton).place
        standing_corners, _ = self._shape(robot.pose("stand")[None])
        self._standing_height = float(-standing_corners[0, :, 2].mean())  # Of the centre of mass [m].
        self._imu_error: Array | None = None
        self._previous: tuple[float, Array, Array] | None = None  # The last update's time, corners and state.

    def level(self, observation: Observation) -> None:
        """Start afresh with the soles taken for level, and any small tilt that the IMU shows for its own error."""
        assert observation.orientation_torso_in_world is not None
        _, normals = self._shape(observation.position)
        normal = normals.mean(axis=1)
        error = normal / _length(normal) - rotations.up_in_body(observation.orientation_torso_in_world)
        self._imu_error = np.where(_length(error) < _LARGEST_IMU_ERROR, error, 0.0)
        self._previous = None

    def tipping(self, position: Array, up_in_torso: Array) -> Array:
        """Work out the tilt of the more level sole.

        Args:
            position: Joint angles [rad], shape (batch, joints).
            up_in_torso: Of length 1, shape (batch, 3).

        Returns:
            [rad], shape (batch,).
        """
        _, normals = self._shape(position)
        cosine = (normals @ up_in_torso[..., None]).max(axis=(1, 2))
        return np.arccos(np.clip(cosine, -1.0, 1.0))

    def update(self, observation: Observation) -> BalanceState:
        """Take the next observation, which must have the IMU's fields, and return each robot's balance."""
        orientation = observation.orientation_torso_in_world
        rate = observation.angular_velocity_in_torso
        assert orientation is not None and rate is not None
        if self._imu_error is None:
            self._imu_error = np.zeros(rate.shape)
        corners, normals = self._shape(observation.position)
        if self._previous is None:
            self._previous = (-math.inf, corners, np.zeros((len(rate), _STATE_SIZE)))
        previous_time, previous_corners, previous_state = self._previous

        elapsed = max(observation.time - previous_time, 1e-4)
        state = previous_state.copy()  # The last `BalanceState` keeps the earlier one.
        _sway(
            state,
            corners,
            previous_corners,
            normals,
            orientation,
            self._imu_error,
            rate,
            self._standing_height,
            elapsed,
        )
        self._previous = (observation.time, corners, state)
        return BalanceState(
            capture_from_corners=state[:, _CAPTURE:].reshape(-1, 8, 2),
            velocity=state[:, _FORWARD_SPEED : _LEFT_SPEED + 1],
            tipping=state[:, _TIPPING],
            stance=state[:, _STANCE].astype(int),
        )


@Kernel
def _sway(
    states: Rows,
    corners: Rows,
    previous_corners: Rows,
    normals: Rows,
    orientations: Rows,
    imu_errors: Rows,
    rates: Rows,
    standing_height: float,
    elapsed: float,
) -> None:
    """Advance each state by a tick. All vectors are in the torso's frame, and corners are from the centre of mass."""
    kept = math.exp(-elapsed / _SMOOTHING)
    for index in range(len(states)):
        state = states[index]
        forward, left, up = _level_axes(orientations[index], imu_errors[index])
        up_x, up_y, up_z = up
        heights = [corner[0] * up_x + corner[1] * up_y + corner[2] * up_z for corner in corners[index]]

        # Whatever touches the floor stands still, so the centre of mass moves against it.
        contact_velocity, total_weight = _contact_velocity(
            corners[index], previous_corners[index], heights, rates[index], standing_height, elapsed
        )
        forward_change = (1 - kept) * dot(contact_velocity, forward) / total_weight
        left_change = (1 - kept) * dot(contact_velocity, left) / total_weight
        state[_FORWARD_SPEED] = kept * state[_FORWARD_SPEED] - forward_change
        state[_LEFT_SPEED] = kept * state[_LEFT_SPEED] - left_change

        height = max(-min(heights), standing_height / 2)
        _set_capture_point(state, corners[index], forward, left, height)

        left_normal = normals[index][0]
        right_normal = normals[index][1]
        state[_TIPPING] = math.acos(clip(max(dot(left_normal, up), dot(right_normal, up)), -1.0, 1.0))
        state[_STANCE] = _stance(corners[index], left_normal, right_normal, standing_height)


@helper
def _level_axes(orientation: Row, imu_error: Row) -> tuple[Vector, Vector, Vector]:
    """Return forwards, left and up in the torso's frame. Forwards is the torso's x axis, made level."""
    measured_up = up_of(orientation)
    up = unit(measured_up[0] + imu_error[0], measured_up[1] + imu_error[1], measured_up[2] + imu_error[2])
    up_x, up_y, up_z = up
    forward = unit(1 - up_x * up_x, -up_x * up_y, -up_x * up_z)
    return forward, cross(up, forward), up


@helper
def _contact_velocity(
    corners: Rows, previous_corners: Rows, heights: Row, rate: Row, standing_height: float, elapsed: float
) -> tuple[Vector, float]:
    """Return a weighted sum of the corners' velocities about the centre of mass [m/s], and the sum of the weights.

    A corner's velocity is cross(rate, corner), plus its motion in the torso's frame. The lowest corners weigh most.
    """
    lowest = min(heights)
    total_weight = 0.0
    sum_x = sum_y = sum_z = 0.0
    moved_x = moved_y = moved_z = 0.0
    for corner in range(8):
        weight = math.exp((lowest - heights[corner]) / (_TOUCHING * standing_height))
        x, y, z = corners[corner]
        previous_x, previous_y, previous_z = previous_corners[corner]
        total_weight += weight
        sum_x += weight * x
        sum_y += weight * y
        sum_z += weight * z
        moved_x += weight * (x - previous_x)
        moved_y += weight * (y - previous_y)
        moved_z += weight * (z - previous_z)
    spin_x, spin_y, spin_z = cross(rate, (sum_x, sum_y, sum_z))
    velocity = (spin_x + moved_x / elapsed, spin_y + moved_y / elapsed, spin_z + moved_z / elapsed)
    return velocity, total_weight


@helper
def _set_capture_point(state: Row, corners: Rows, forward: Vector, left: Vector, height: float) -> None:
    """Write where the capture point lies from each corner, in units of the centre of mass's `height` [m]."""
    time_constant = math.sqrt(height / GRAVITY)
    ahead = state[_FORWARD_SPEED] * time_constant
    aside = state[_LEFT_SPEED] * time_constant
    forward_x, forward_y, forward_z = forward
    left_x, left_y, left_z = left
    for corner in range(8):
        x, y, z = corners[corner]
        entry = _CAPTURE + 2 * corner
        state[entry] = (ahead - x * forward_x - y * forward_y - z * forward_z) / height
        state[entry + 1] = (aside - x * left_x - y * left_y - z * left_z) / height


@helper
def _stance(corners: Rows, left_normal: Row, right_normal: Row, standing_height: float) -> float:
    """Return which feet are down, from how far the left sole is above the right along their mean normal."""
    normal_x = left_normal[0] + right_normal[0]
    normal_y = left_normal[1] + right_normal[1]
    normal_z = left_normal[2] + right_normal[2]
    left_above_right = 0.0
    for corner in range(8):
        x, y, z = corners[corner]
        divisor = 8 if corner < 4 else -8  # The mean of four corners and two normals; the left sole's come first.
        left_above_right += (x * normal_x + y * normal_y + z * normal_z) / divisor
    if abs(left_above_right) <= _LIFTED * standing_height:
        return _ON_BOTH
    return _ON_LEFT if left_above_right < 0 else _ON_RIGHT


def _length(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=1, keepdims=True))
