"""Quaternions (w, x, y, z) on the last axis of NumPy arrays. SciPy does this too, but stays off the robot."""

from typing import Any

import numpy as np

from ukemi_core import vectors
from ukemi_core.types import Array

GRAVITY = 9.80665


def _parts(array: Array) -> list[Any]:
    return [array[..., index] for index in range(array.shape[-1])]


def _joined(*parts: Any) -> Array:
    joined = np.empty((*np.shape(parts[0]), len(parts)))
    for index, part in enumerate(parts):
        joined[..., index] = part
    return joined


def multiply(left: Array, right: Array) -> Array:
    """Return the rotation `left` followed by `right` about the turned axes."""
    return _joined(*vectors.product(_parts(left), _parts(right)))


def inverse(quaternion: Array) -> Array:
    """Return the opposite rotation."""
    return quaternion * np.array([1.0, -1.0, -1.0, -1.0])


def from_rotation_vector(vector: Array) -> Array:
    """Convert axis times angle [rad], shape (..., 3)."""
    half = np.sqrt((vector * vector).sum(axis=-1, keepdims=True)) / 2 + 1e-12
    return np.concatenate([np.cos(half), vector * (np.sin(half) / half / 2)], axis=-1)


def rotate(quaternion: Array, vector: Array) -> Array:
    """Turn vectors of shape (..., 3)."""
    return _joined(*vectors.turned(_parts(quaternion), *_parts(np.asarray(vector))))


def as_matrix(quaternion: Array) -> Array:
    """Return the rotation matrix, shape (3, 3), of one quaternion."""
    return rotate(quaternion / np.linalg.norm(quaternion), np.eye(3)).T


def from_matrix(matrix: Array) -> Array:
    """Return the quaternion of the rotation that is nearest to one matrix of shape (3, 3), by Davenport's method."""
    twist = np.array([matrix[2, 1] - matrix[1, 2], matrix[0, 2] - matrix[2, 0], matrix[1, 0] - matrix[0, 1]])
    trace = np.trace(matrix)
    gain = np.block([[trace, twist], [twist[:, None], matrix + matrix.T - trace * np.eye(3)]])
    quaternion = np.linalg.eigh(gain)[1][:, -1]
    return quaternion * np.copysign(1, quaternion[0])


def to_rotation_vector(quaternion: Array) -> Array:
    """Return axis times angle [rad] of the shorter way round, shape (..., 3)."""
    quaternion = quaternion * np.copysign(1, quaternion[..., :1])
    sine = np.linalg.norm(quaternion[..., 1:], axis=-1, keepdims=True) + 1e-12
    return quaternion[..., 1:] * (2 * np.arctan2(sine, quaternion[..., :1]) / sine)


def up_in_body(orientation_body_in_world: Array) -> Array:
    """Return the world's z axis in the body's frame, shape (..., 3)."""
    return _joined(*vectors.up_of(_parts(orientation_body_in_world)))


def from_up(up: Array) -> Array:
    """Return the orientation with zero yaw in which `up`, shape (..., 3) in the body's frame, points up."""
    x, y, z = _parts(up)
    roll, pitch = np.arctan2(y, z) / 2, np.arctan2(-x, np.hypot(y, z)) / 2
    cr, sr, cp, sp = np.cos(roll), np.sin(roll), np.cos(pitch), np.sin(pitch)
    return _joined(cr * cp, sr * cp, cr * sp, -sr * sp)


def roll_pitch_yaw(quaternion: Array) -> Array:
    """Return the angles [rad] about fixed x, y and z, shape (..., 3)."""
    w, x, y, z = _parts(quaternion)
    return _joined(
        np.arctan2(2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
        np.arcsin(np.minimum(np.maximum(2 * (w * y - x * z), -1.0), 1.0)),
        np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
    )


def tilt_between(first: Array, second: Array) -> Array:
    """Return the angle [rad] between the up directions of two orientations; yaw does not count."""
    return np.arccos(np.clip((up_in_body(first) * up_in_body(second)).sum(axis=-1), -1.0, 1.0))
