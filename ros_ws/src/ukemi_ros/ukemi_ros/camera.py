"""A rig's camera on a ROS topic, for commands that run without the robot node."""

import contextlib
from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import PoseArray

from ukemi_control.devices.camera import MarkerFeed
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_ros.exchange import seconds
from ukemi_ros.listening import listening


def frame_of(message: PoseArray) -> tuple[Array, float]:
    """Return the markers' positions [m], shape (markers, 3), and when they were seen [s]."""
    places = [(pose.position.x, pose.position.y, pose.position.z) for pose in message.poses]
    return np.reshape(places, (-1, 3)), seconds(message.header.stamp)


@contextlib.contextmanager
def listen(feed: MarkerFeed) -> Iterator[None]:
    """Fill a feed from the topic that is its `source`."""

    def receive(message: PoseArray) -> None:
        with contextlib.suppress(InputError):  # The feed keeps the reason, for when the markers are missed.
            feed.put(*frame_of(message))

    with listening(PoseArray, feed.source, receive, "camera", depth=1):
        yield
