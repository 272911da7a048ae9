"""What passes between a robot and a controller. Arrays are batch-first: one row for a robot, many in simulation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array. Whoever takes or returns one states its shape and unit."""
Progress = Callable[[str], None]
"""Receives one line for a person about work under way."""


def quiet(line: str) -> None:
    """Discard progress."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Sighting:
    """Where a camera last saw each marker. The first axis is the batch in an observation, and ticks in a trial."""

    position_in_base: Array
    """[m], shape (batch, markers, 3)."""
    age: Array
    """How long ago each was there [s], shape (batch, markers). Infinite for one that was never seen."""
    fresh: Array
    """True where a frame that arrived in this tick showed the marker, shape (batch, markers)."""

    def __getitem__(self, rows: slice) -> "Sighting":
        return Sighting(position_in_base=self.position_in_base[rows], age=self.age[rows], fresh=self.fresh[rows])


@dataclass(frozen=True, slots=True, kw_only=True)
class Observation:
    """Everything that a controller may know at one tick. The fields of a sensor that the robot lacks are None."""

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
    markers: Sighting | None = None
    """What a tendon rig's camera last saw."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """What a controller asks of the servos for one tick."""

    position: Array
    """Goal angles [rad], shape (batch, joints)."""
    velocity: Array | None = None
    """The speeds towards which the joints are damped [rad/s], of that shape. None is zero."""
    torque: Array | None = None
    """Feed-forward [N m], of that shape. None is zero."""
    gain: Array | None = None
    """The servos' gain registers, the same for the whole batch, shape (joints,). None is as in the robot's file."""
    places_feet: bool = False
    """Whether the controller steps out of pushes by itself just now. The fall guard then tries no catch."""
    tension: Array | None = None
    """What the goals should give a rig's tendons [N], of that shape. The loop watches for slack ones."""
    marker_position_in_base: Array | None = None
    """Where they should bring its markers [m], shape (batch, markers, 3). The loop stops if those stray."""
