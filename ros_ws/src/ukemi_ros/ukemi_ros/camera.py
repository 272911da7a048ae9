"""A rig's camera on a ROS topic, for commands that run without the robot node."""

import contextlib
import secrets
from collections.abc import Iterator

import numpy as np
import rclpy
from geometry_msgs.msg import PoseArray
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ukemi_control.camera import MarkerFeed
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_ros.exchange import seconds
from ukemi_ros.running import Spinning, init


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

    with contextlib.ExitStack() as stack:
        if not rclpy.ok():
            init([])
            stack.callback(rclpy.try_shutdown)
        node = Node(f"_ukemi_camera_{secrets.token_hex(4)}", start_parameter_services=False)
        stack.callback(node.destroy_node)
        try:
            node.create_subscription(
                PoseArray, feed.source, receive, QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            )
        except Exception as error:  # rclpy's errors for bad names share no base class.
            raise InputError(f"{feed.source!r} cannot be the camera's topic: {str(error).splitlines()[0]}") from None
        with Spinning(node):
            yield
