"""Servos together with a sensor that is not on their bus."""

import contextlib
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import entry_points
from typing import TypeVar

import numpy as np

from ukemi_control.safety import MAX_SILENCE
from ukemi_core.calibration import AS_READ
from ukemi_core.devices import Checkpoint, Devices, Reading, carry_on
from ukemi_core.errors import HardwareError, InputError, missing_extra
from ukemi_core.robot import Robot
from ukemi_core.types import Array

Feed = TypeVar("Feed")

_LARGEST_READING = np.repeat([100.0, 2000.0], 3)  # Beyond any MEMS gyro [rad/s] and accelerometer [m/s²].


class ImuFeed:
    """Samples that another thread receives from `source`, along the sensor's own axes."""

    def __init__(self, source: str) -> None:
        self.source = source
        self._lock = threading.Lock()
        self._sum = np.zeros(6)
        self._count = 0
        self._heard = -math.inf
        self._mean: Array | None = None

    def put(self, sample: Array) -> None:
        """Take gyro [rad/s] then accelerometer [m/s²], shape (6,)."""
        if not (np.abs(sample) <= _LARGEST_READING).all():
            raise InputError("An IMU sample is not finite, or beyond any sensor's range. Send rad/s and m/s².")
        with self._lock:
            self._sum = self._sum + sample
            self._count = self._count + 1
            self._heard = time.monotonic()

    def take(self) -> tuple[Array | None, float, bool]:
        """Return the mean of the new samples or else the last mean, the newest's age [s], and whether none is new."""
        with self._lock:
            stale = not self._count
            if not stale:
                self._mean = self._sum / self._count
                self._sum = np.zeros(6)
                self._count = 0
            return self._mean, time.monotonic() - self._heard, stale


@contextlib.contextmanager
def open_imu_topic(topic: str) -> Iterator[ImuFeed]:
    """Listen to a ROS topic of `sensor_msgs/Imu`, from its first sample on. That takes the extra `ros`."""
    with listening("ukemi.imus", ImuFeed(topic)) as feed:
        yield feed


@contextlib.contextmanager
def listening(group: str, feed: Feed) -> Iterator[Feed]:
    """Have a ROS topic fill a feed, by the listener in an entry point group. That takes the extra `ros`."""
    try:
        listen = entry_points(group=group)["ros"].load()
    except ModuleNotFoundError as error:
        raise missing_extra(error) from None
    with listen(feed):
        yield feed


class WithSensor(ABC):
    """Devices, and a sensor that is not on their bus."""

    def __init__(self, robot: Robot, servos: Devices) -> None:
        self.robot = robot
        self.clock = servos.clock
        self.starts_at_rest = servos.starts_at_rest
        self._servos = servos
        self.imu_is_doubted = False

    @property
    def lost_packets(self) -> Array:
        return self._servos.lost_packets

    def read(self, checkpoint: Checkpoint = carry_on) -> Reading:
        return self._completed(self._servos.read(checkpoint))

    def write_goals(self, goal: Array) -> Array:
        return self._servos.write_goals(goal)

    def soften(self, effort: Array | None) -> None:
        self._servos.soften(effort)

    def set_gains(self, gain: Array | None) -> None:
        self._servos.set_gains(gain)

    def enable_torque(self, checkpoint: Checkpoint = carry_on) -> Array:
        return self._servos.enable_torque(checkpoint)

    def release_torque(self) -> str:
        return self._servos.release_torque()

    @abstractmethod
    def _completed(self, reading: Reading) -> Reading:
        """Return a reading of the servos with the sensor's fields filled in."""


class WithImu(WithSensor):
    """Devices without an IMU, and a feed that stands in for it. The robot's calibration applies to its samples."""

    def __init__(self, robot: Robot, servos: Devices, feed: ImuFeed) -> None:
        super().__init__(robot, servos)
        self._feed = feed
        self._time = -math.inf
        calibration = robot.calibration.imu if robot.calibration else None
        self._to_torso, self._offset = (calibration or AS_READ).to_torso()

    def read_fresh(self, checkpoint: Checkpoint = carry_on) -> Reading:
        reading = self._completed(self._servos.read_fresh(checkpoint))
        if self.clock.now() - reading.imu_time > MAX_SILENCE:
            raise HardwareError(f"No samples come from the IMU ({self._feed.source}). Start its driver.")
        return reading

    def _completed(self, reading: Reading) -> Reading:
        imu, age, stale = self._feed.take()
        imu = None if imu is None else self._to_torso @ imu + self._offset
        self._time = self._time if stale else max(self._time, self.clock.now() - age)
        return replace(reading, imu=imu, imu_time=self._time, imu_stale=stale, imu_source=self._feed.source)
