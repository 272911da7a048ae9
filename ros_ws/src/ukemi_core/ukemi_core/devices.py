"""What the control loop drives, whoever made the servos."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ukemi_core.clock import Clock
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.robot import Joint, Robot
from ukemi_core.types import Array, Sighting

Checkpoint = Callable[[], None]
"""Called between packets. It may raise, to abandon the work."""


def carry_on() -> None:
    """The checkpoint that never interrupts."""


class ImuMissing(HardwareError):
    """Every servo is there, but the IMU that the robot's file names is not."""


class PortFailed(HardwareError):
    """The adapter is gone, so nothing can be asked again.

    Args:
        cause: A sentence on what happened. The message adds a warning to it.
    """

    WARNING = "Servos that were on still hold their pose: support the robot and switch off its power."

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} {self.WARNING}")
        self.cause = cause

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.cause,)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The latest word from every device. Arrays have shape (joints,); a lost reply leaves the earlier values."""

    time: Array
    """When each servo was last read, by the devices' clock [s]."""
    stale: Array
    """True where this read brought no answer."""
    position: Array
    """Joint angles [rad], with the joints' zeros and directions applied."""
    velocity: Array
    """[rad/s]"""
    load: Array
    """As a signed share of full drive."""
    voltage: Array
    """[V]. Like the temperature, it may be a second old."""
    temperature: Array
    """[°C]"""
    faults: tuple[tuple[str, ...], ...]
    """Each servo's alarms, such as `overload`, `overheating`, `voltage`, `shutdown` or `restart`."""
    imu: Array | None = None
    """Gyro [rad/s] then accelerometer [m/s²], along the torso's axes, shape (6,)."""
    imu_time: float = -np.inf
    imu_stale: bool = False
    imu_source: str = "none"
    """Where the IMU is, for messages."""
    recoveries: tuple[str, ...] = ()
    """What went wrong and was put right during this read."""
    markers: Sighting | None = None
    """A rig's, as a batch of one."""


class Devices(Protocol):
    """A robot's servos and IMU, in the robot's joint order, directions and SI units. One thread owns them.

    Any method may raise `HardwareError`, and `PortFailed` if the adapter is gone.
    """

    robot: Robot
    clock: Clock
    """Every wait must go through it, or a virtual robot's time stands still."""
    starts_at_rest: bool = False
    """Whether the robot must pass through its rest pose on the way to any other."""
    imu_is_doubted: bool = False
    """Whether a biped's IMU must agree with its legs before the robot balances by it. The loop clears this."""

    @property
    def lost_packets(self) -> Array:
        """How many replies of each servo have been lost so far, shape (joints,)."""

    def read(self, checkpoint: Checkpoint = carry_on) -> Reading:
        """Ask each device once. One that does not answer is marked as stale, and raises nothing."""

    def read_fresh(self, checkpoint: Checkpoint = carry_on) -> Reading:
        """Read until every device has answered, or raise."""

    def write_goals(self, goal: Array) -> Array:
        """Send goals [rad], shape (joints,), and return them as rounded to what the servos take."""

    def soften(self, effort: Array | None) -> None:
        """Let each servo use a share of its torque limit, shape (joints,), or with None all. Called at every tick."""

    def set_gains(self, gain: Array | None) -> None:
        """Set the servos' gain registers, shape (joints,), or with None the robot file's. Called at every tick."""
        if gain is not None:
            raise InputError(f"The servos of {self.robot.name} cannot change their gains during a run.")

    def enable_torque(self, checkpoint: Checkpoint = carry_on) -> Array:
        """Set every goal from a fresh reading, and only then switch torque on. Return those goals [rad]."""

    def release_torque(self) -> str:
        """Switch all torque off. Return a sentence on any loss of power that was noticed, or nothing.

        Raises:
            TorqueStillOn: If a servo does not confirm.
        """


def describe(joint: Joint) -> str:
    """Name a servo for a message."""
    return f"{joint.name} (ID {joint.id})"


def listed(names: Sequence[object], robot: Robot) -> str:
    """Name some of a robot's servos for a message."""
    return "Every servo" if len(names) == len(robot.joints) > 1 else ", ".join(map(str, names))
