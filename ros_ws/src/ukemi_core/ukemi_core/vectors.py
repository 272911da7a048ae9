"""Single vectors and quaternions (w, x, y, z) as tuples, for kernels. `rotations` has those for arrays."""

import math

from ukemi_core.kernels import Row, clip, helper

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


@helper
def dot(left: Row, right: Row) -> float:
    """Return the scalar product of two vectors of three entries."""
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@helper
def cross(left: Row, right: Row) -> Vector:
    """Return the vector product of two vectors of three entries."""
    a, b, c = left
    x, y, z = right
    return b * z - c * y, c * x - a * z, a * y - b * x


@helper
def unit(x: float, y: float, z: float) -> Vector:
    """Return the vector (x, y, z) scaled to length 1. A vector of zeros stays as it is."""
    length = math.sqrt(x * x + y * y + z * z) + 1e-30
    return x / length, y / length, z / length


@helper
def product(left: Row, right: Row) -> Quaternion:
    """Return the Hamilton product of two quaternions: the rotation `left`, and then `right` about the turned axes."""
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
    """Return the vector v = (x, y, z) after the rotation by a unit quaternion (w, u)."""
    w, ux, uy, uz = quaternion
    # With t = 2 cross(u, v), the result is v + w t + cross(u, t).
    tx = 2 * (uy * z - uz * y)
    ty = 2 * (uz * x - ux * z)
    tz = 2 * (ux * y - uy * x)
    return (
        x + w * tx + uy * tz - uz * ty,
        y + w * ty + uz * tx - ux * tz,
        z + w * tz + ux * ty - uy * tx,
    )


@helper
def up_of(orientation_body_in_world: Row) -> Vector:
    """Return the world's z axis in the body's frame."""
    w, x, y, z = orientation_body_in_world
    return 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


@helper
def angles_of(quaternion: Row) -> Vector:
    """Return roll, pitch and yaw [rad]: the angles about fixed x, y and z."""
    w, x, y, z = quaternion
    up_x, up_y, up_z = up_of(quaternion)
    roll = math.atan2(up_y, up_z)
    pitch = math.asin(clip(-up_x, -1.0, 1.0))
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return roll, pitch, yaw
