"""Single vectors and quaternions (w, x, y, z) as tuples, for kernels. `rotations` has those for arrays."""

import math

from ukemi_core.kernels import Row, clip, helper

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


@helper
def dot(left: Row, right: Row) -> float:
    """Return the scalar product."""
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@helper
def cross(left: Row, right: Row) -> Vector:
    """Return the vector product."""
    a, b, c = left
    x, y, z = right
    return b * z - c * y, c * x - a * z, a * y - b * x


@helper
def unit(x: float, y: float, z: float) -> Vector:
    """Return a vector's direction, or zeros."""
    length = math.sqrt(x * x + y * y + z * z) + 1e-30
    return x / length, y / length, z / length


@helper
def product(left: Row, right: Row) -> Quaternion:
    """Return the rotation `left` followed by `right` about the turned axes."""
    a, b, c, d = left
    w, x, y, z = right
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


@helper
def turned(quaternion: Row, x: float, y: float, z: float) -> Vector:
    """Return a vector after a rotation."""
    w, a, b, c = quaternion
    p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return x + w * p + b * r - c * q, y + w * q + c * p - a * r, z + w * r + a * q - b * p


@helper
def up_of(orientation_body_in_world: Row) -> Vector:
    """Return the world's z axis in the body's frame."""
    w, x, y, z = orientation_body_in_world
    return 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


@helper
def angles_of(quaternion: Row) -> Vector:
    """Return the angles [rad] about fixed x, y and z."""
    w, x, y, z = quaternion
    forward, left, up = up_of(quaternion)
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return math.atan2(left, up), math.asin(clip(-forward, -1.0, 1.0)), yaw
