"""What passes between a robot and a controller. Arrays are batch-first: one row for a robot, many in simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Progress = Callable[[str], None]
"""Receives one line for a person about work under way."""


def quiet(line: str) -> None:
    """Discard progress."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation:
    """Everything that a controller may know at one tick. The IMU's fields are None on a robot without one."""

    time: float
    """Since the controller was reset [s]."""
    position: Array
    """Joint angles [rad], shape (batch, joints)."""
    velocity: Array
    """Joint speeds as the servos report them [rad/s], shape (batch, joints)."""
    load: Array
    """Servo output as a signed share of full drive, shape (batch, joints). It is no measured torque."""
    age: Array
    """How long before `time` each joint was read [s], shape (batch, joints)."""
    stale: Array
    """True where this tick's reply was lost and an older reading stands in, shape (batch, joints)."""
    angular_velocity_in_torso: Array | None = None
    """Gyro [rad/s], shape (batch, 3)."""
    acceleration_in_torso: Array | None = None
    """Accelerometer [m/s²], shape (batch, 3). Upright and at rest it reads +g on z."""
    orientation_torso_in_world: Array | None = None
    """Estimated attitude as a quaternion (w, x, y, z), shape (batch, 4). Yaw is zero where the run began."""
    imu_stale: bool = False
    """Whether this tick's IMU reply was lost."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """What a controller asks of the servos for one tick."""

    position: Array
    """Goal angles [rad], shape (batch, joints)."""
    velocity: Array | None = None
    """The speeds towards which the joints are damped [rad/s], of that shape. None is zero."""
    torque: Array | None = None
    """Feed-forward [N m], of that shape. None is zero."""
