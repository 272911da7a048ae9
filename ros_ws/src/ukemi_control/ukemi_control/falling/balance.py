"""How far a biped is from toppling, from its IMU and joint angles.

The measure is the capture point (Pratt, Carff, Drakunov and Goswami, "Capture Point: A Step toward Humanoid Push
Recovery"): where the robot would have to stand to come to rest. Outside the soles, they cannot stop it.
"""

import math
from typing import NamedTuple

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_core import rotations
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

LEAST_TIPPING = math.radians(3)

_COMPASS = np.array([[math.cos(angle), math.sin(angle)] for angle in np.linspace(0, math.tau, 24, endpoint=False)]).T
_LARGEST_IMU_ERROR = math.radians(8)  # A robot that seems to lean more on its soles really does.
_TOUCHING = 0.02  # Corners less high than this share the weight [heights of the centre of mass].
_LIFTED = 0.03  # A sole that is so much higher than the other, as the legs hold it, is lifted [the same].
_SMOOTHING = 0.015  # Of the velocity [s].


class Sway(NamedTuple):
    """The balance of each robot of a batch. Axes are level, with x where the torso faces."""

    margin: Array
    """How far the capture point lies outside the soles, in heights of the centre of mass, shape (batch,)."""
    velocity: Array
    """Of the centre of mass [m/s], shape (batch, 2)."""
    tipping: Array
    """The tilt of the more level sole [rad], shape (batch,)."""
    stance: Array
    """An index into `STANCES`, shape (batch,)."""

    @property
    def alarm(self) -> Array:
        """The margin of a robot that tips, and -1 for one that still has a sole flat on the floor."""
        return np.where(self.tipping > LEAST_TIPPING, self.margin, -1.0)


class Balance:
    """Follows a batch of robots from tick to tick."""

    def __init__(self, robot: Robot, skeleton: Skeleton) -> None:
        assert robot.biped is not None
        segments, depths = skeleton.segments, np.array(skeleton.depths)
        self._twists = np.array([_twist(np.array(one.axis), np.array(one.anchor)) for one in segments])
        self._squares = self._twists @ self._twists
        parents = np.array([segment.parent for segment in segments])
        self._levels = [(own := np.flatnonzero(depths == depth), parents[own]) for depth in range(1, depths.max() + 1)]
        total = skeleton.torso_mass + sum(segment.mass for segment in segments)
        self._moments = np.array([np.append(one.centre, 1.0) * one.mass / total for one in segments])
        self._torso_moment = np.array(skeleton.torso_centre) * skeleton.torso_mass / total
        self._feet = [max(robot.indices(leg.joints), key=depths.item) for leg in (robot.biped.left, robot.biped.right)]
        self._corners = np.concatenate([skeleton.soles, np.ones((2, 4, 1))], axis=2)
        soles = self._corners[..., :3]
        normals = np.cross(soles[:, 0] - soles[:, 2], soles[:, 0] - soles[:, 1])
        self._normals = normals / _length(normals)
        self._height = float(-self._shape(robot.pose("stand")[None])[0][0, :, 2].mean())
        self._offset: Array | float = 0.0
        self._before: tuple[float, Array, Array] | None = None

    def level(self, observation: Observation) -> None:
        """Take the soles for level, and whatever else the IMU says for its own error."""
        assert observation.orientation_torso_in_world is not None
        normal = self._shape(observation.position)[1].mean(axis=1)
        error = normal / _length(normal) - rotations.up_in_body(observation.orientation_torso_in_world)
        self._offset, self._before = error * (_length(error) < _LARGEST_IMU_ERROR), None

    def tipping(self, position: Array, up_in_torso: Array) -> Array:
        """Return the tilt of the more level sole [rad], given shapes (batch, joints) and (batch, 3)."""
        return _tipping(self._shape(position)[1], up_in_torso)

    def update(self, observation: Observation) -> Sway:
        """Take the next observation, which must have the IMU's fields."""
        orientation, rate = observation.orientation_torso_in_world, observation.angular_velocity_in_torso
        assert orientation is not None and rate is not None
        up = rotations.up_in_body(orientation) + self._offset
        up = up / _length(up)
        forward = np.array([1.0, 0.0, 0.0]) - up[:, :1] * up
        forward /= _length(forward) + 1e-9
        level_from_torso = np.stack([forward, rotations.cross(up, forward), up], axis=2)
        corners_in_torso, normals = self._shape(observation.position)
        corners = corners_in_torso @ level_from_torso
        lowest = corners[..., 2].min(axis=1, keepdims=True)
        weights = np.exp((lowest - corners[..., 2]) / (_TOUCHING * self._height))[:, None]
        weights /= weights.sum(axis=2, keepdims=True)

        # Whatever touches the floor stands still, so the centre of mass moves against it.
        then, corners_then, velocity = self._before or (-math.inf, corners_in_torso, np.zeros((len(up), 2)))
        elapsed = max(observation.time - then, 1e-4)
        moving = (weights @ (corners_in_torso - corners_then))[:, 0] / elapsed
        moving += rotations.cross(rate, (weights @ corners_in_torso)[:, 0])
        measured = -(moving[:, None] @ level_from_torso)[:, 0, :2]
        velocity = measured + (velocity - measured) * math.exp(-elapsed / _SMOOTHING)
        self._before = observation.time, corners_in_torso, velocity

        height = np.maximum(-lowest, self._height / 2)
        capture = velocity * np.sqrt(height / rotations.GRAVITY)
        margin = (capture @ _COMPASS - (corners[..., :2] @ _COMPASS).max(axis=1)).max(axis=1) / height[:, 0]
        apart = corners_in_torso[:, :4].mean(axis=1) - corners_in_torso[:, 4:].mean(axis=1)
        left_above = (apart * normals.mean(axis=1)).sum(axis=1) / (_LIFTED * self._height)
        return Sway(margin, velocity, _tipping(normals, up), (left_above < -1) + 2 * (left_above > 1))

    def _shape(self, position: Array) -> tuple[Array, Array]:
        """Return the soles' corners from the centre of mass, shape (batch, 8, 3), and their normals, (batch, 2, 3)."""
        angle = position[..., None, None]
        moved = np.eye(4) + np.sin(angle) * self._twists + (1 - np.cos(angle)) * self._squares
        for joints, parents in self._levels:
            moved[:, joints] = moved[:, parents] @ moved[:, joints]
        centre = self._torso_moment + np.einsum("bjik,jk->bi", moved[:, :, :3], self._moments)
        feet = moved[:, self._feet, :3]
        corners = (self._corners @ feet.swapaxes(2, 3)).reshape(-1, 8, 3) - centre[:, None]
        return corners, np.einsum("bfik,fk->bfi", feet[..., :3], self._normals)


def _tipping(normals: Array, up: Array) -> Array:
    return np.arccos(np.clip((normals @ up[..., None]).max(axis=(1, 2)), -1.0, 1.0))


def _twist(axis: Array, anchor: Array) -> Array:
    twist = np.zeros((4, 4))
    twist[:3, :3], twist[:3, 3] = np.cross(np.eye(3), axis), np.cross(anchor, axis)
    return twist


def _length(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=1, keepdims=True))
