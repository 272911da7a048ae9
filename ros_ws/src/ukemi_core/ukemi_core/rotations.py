"""Quaternions (w, x, y, z) on the last axis of NumPy arrays. SciPy does this too, but stays off the robot."""

from typing import Any

import numpy as np

from ukemi_core import vectors
from ukemi_core.types import Array

GRAVITY = 9.80665
"""Standard gravity [m/s²]."""


def _parts(array: Array) -> list[Any]:
    """Split an array along its last axis. The functions of `vectors` then work on whole arrays as they do on floats."""
    return [array[..., index] for index in range(array.shape[-1])]


def _joined(*parts: Any) -> Array:
    """Stack arrays along a new last axis, more quickly than `np.stack`."""
    joined = np.empty((*np.shape(parts[0]), len(parts)))
    for index, part in enumerate(parts):
        joined[..., index] = part
    return joined


def multiply(left: Array, right: Array) -> Array:
    """Compose two rotations by the Hamilton product.

    Args:
        left: The first rotation, shape (..., 4).
        right: The one that follows it, about the turned axes, shape (..., 4).

    Returns:
        Shape (..., 4).
    """
    return _joined(*vectors.product(_parts(left), _parts(right)))


def inverse(quaternion: Array) -> Array:
    """Return the opposite rotation of unit quaternions, shape (..., 4)."""
    return quaternion * np.array([1.0, -1.0, -1.0, -1.0])


def from_rotation_vector(vector: Array) -> Array:
    """Return the quaternions, shape (..., 4), of rotation vectors: axis times angle [rad], shape (..., 3)."""
    half_angle = np.sqrt((vector * vector).sum(axis=-1, keepdims=True)) / 2 + 1e-12
    return np.concatenate([np.cos(half_angle), vector * (np.sin(half_angle) / half_angle / 2)], axis=-1)


def rotate(quaternion: Array, vector: Array) -> Array:
    """Rotate vectors.

    Args:
        quaternion: Of length 1, shape (..., 4). For the orientation of a body in the world, it takes vectors from the
            body's frame to the world's.
        vector: Shape (..., 3).

    Returns:
        Shape (..., 3).
    """
    return _joined(*vectors.turned(_parts(quaternion), *_parts(np.asarray(vector))))


def as_matrix(quaternion: Array) -> Array:
    """Return the rotation matrix, shape (3, 3), of one quaternion."""
    return rotate(quaternion / np.linalg.norm(quaternion), np.eye(3)).T


def from_matrix(matrix: Array) -> Array:
    """Return the quaternion of the rotation that is nearest to one matrix of shape (3, 3), by Davenport's method."""
    skew_part = np.array([matrix[2, 1] - matrix[1, 2], matrix[0, 2] - matrix[2, 0], matrix[1, 0] - matrix[0, 1]])
    trace = np.trace(matrix)
    davenport = np.block([[trace, skew_part], [skew_part[:, None], matrix + matrix.T - trace * np.eye(3)]])
    _, eigenvectors = np.linalg.eigh(davenport)
    quaternion = eigenvectors[:, -1]  # That of the largest eigenvalue.
    return quaternion * np.copysign(1, quaternion[0])


def to_rotation_vector(quaternion: Array) -> Array:
    """Return axis times angle [rad] of the shorter way round, shape (..., 3)."""
    quaternion = quaternion * np.copysign(1, quaternion[..., :1])
    half_sine = np.linalg.norm(quaternion[..., 1:], axis=-1, keepdims=True) + 1e-12
    angle = 2 * np.arctan2(half_sine, quaternion[..., :1])
    return quaternion[..., 1:] * (angle / half_sine)


def up_in_body(orientation_body_in_world: Array) -> Array:
    """Return the world's z axis in the body's frame, shape (..., 3)."""
    return _joined(*vectors.up_of(_parts(orientation_body_in_world)))


def from_up(up: Array) -> Array:
    """Return the orientation with zero yaw in which `up`, shape (..., 3) in the body's frame, points up."""
    x, y, z = _parts(up)
    half_roll = np.arctan2(y, z) / 2
    half_pitch = np.arctan2(-x, np.hypot(y, z)) / 2
    cos_roll = np.cos(half_roll)
    sin_roll = np.sin(half_roll)
    cos_pitch = np.cos(half_pitch)
    sin_pitch = np.sin(half_pitch)
    return _joined(cos_roll * cos_pitch, sin_roll * cos_pitch, cos_roll * sin_pitch, -sin_roll * sin_pitch)


def roll_pitch_yaw(quaternion: Array) -> Array:
    """Return the angles [rad] about fixed x, y and z, shape (..., 3)."""
    w, x, y, z = _parts(quaternion)
    roll = np.arctan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.minimum(np.maximum(2 * (w * y - x * z), -1.0), 1.0))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return _joined(roll, pitch, yaw)


def tilt_between(first: Array, second: Array) -> Array:
    """Compare two orientations without their yaw.

    Args:
        first: A body's orientation in the world, shape (..., 4).
        second: Another, shape (..., 4).

    Returns:
        The angle between the directions in which each sees up [rad], shape (...).
    """
    cosine = (up_in_body(first) * up_in_body(second)).sum(axis=-1)
    return np.arccos(np.clip(cosine, -1.0, 1.0))
