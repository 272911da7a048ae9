"""An IMU on a ROS topic, for commands that run without the robot node."""

import contextlib
import threading
from collections.abc import Iterator

import numpy as np
from sensor_msgs.msg import Imu

from ukemi_control.devices.sensors import ImuFeed
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.types import Array
from ukemi_ros.exchange import DISCOVERY_TIME
from ukemi_ros.listening import listening


def sample_of(message: Imu) -> Array:
    """Return gyro [rad/s] then accelerometer [m/s²], shape (6,). Raises `InputError` if the IMU lacks either."""
    if -1 in (message.angular_velocity_covariance[0], message.linear_acceleration_covariance[0]):
        raise InputError("The IMU reports no angular velocity or no acceleration, and both are needed.")
    gyro = message.angular_velocity
    force = message.linear_acceleration
    return np.array([gyro.x, gyro.y, gyro.z, force.x, force.y, force.z])


@contextlib.contextmanager
def listen(feed: ImuFeed) -> Iterator[None]:
    """Fill a feed from the topic that is its `source`. Waits for the first sample, and raises if none comes."""
    heard = threading.Event()
    refusal = "Start its driver."

    def receive(message: Imu) -> None:
        nonlocal refusal
        try:
            feed.put(sample_of(message))
            heard.set()
        except InputError as error:
            refusal = str(error)

    with listening(Imu, feed.source, receive, "IMU", depth=5):
        if not heard.wait(DISCOVERY_TIME):
            raise HardwareError(f"No samples come from the IMU ({feed.source}). {refusal}")
        yield
