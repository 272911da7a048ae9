"""`ukemi camera` on ROS: frames from an image topic, and what is tracked in them on another."""

import contextlib
import time
from collections.abc import Callable, Iterator

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, PoseArray, PoseStamped, Quaternion
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header

from ukemi_control.vision.sources import Frame, ImageFeed, decoded, grey
from ukemi_control.vision.tracker import Sample
from ukemi_control.vision.tracking import pose_of
from ukemi_core.errors import InputError
from ukemi_core.links import BASE
from ukemi_core.robot import Robot
from ukemi_ros.exchange import seconds
from ukemi_ros.listening import hidden_node, listening

POSE = "camera/pose"

_OLDEST = 5.0  # A stamp that is further from now is on some other clock [s].


def frame_from(message: Image | CompressedImage) -> Frame:
    """Return a message's picture. Without a stamp it counts as just taken. Raises `InputError` if it is unusable."""
    stamp = seconds(message.header.stamp) or time.time()
    if abs(time.time() - stamp) > _OLDEST:
        raise InputError(f"The images are stamped {time.time() - stamp:.3g} s ago. Synchronise the clocks.")
    data = np.frombuffer(message.data, np.uint8)
    if isinstance(message, CompressedImage):
        return Frame(decoded(data), stamp)
    return Frame(grey(data, message.encoding, message.width, message.height, message.step), stamp)


@contextlib.contextmanager
def listen(feed: ImageFeed) -> Iterator[None]:
    """Fill a feed from the topic that is its `source`. One whose name ends in `/compressed` has that type."""

    def receive(message: Image | CompressedImage) -> None:
        try:
            feed.put(frame_from(message))
        except InputError as error:
            feed.put(error)

    kind = CompressedImage if feed.source.endswith("/compressed") else Image
    with listening(kind, feed.source, receive, "camera", depth=1):
        yield


@contextlib.contextmanager
def publishing(robot: Robot) -> Iterator[Callable[[Sample, float], None]]:
    """Yield a function that publishes a sample of an age [s]: a rig's markers, or a walking robot's pose."""
    with hidden_node("tracker") as node:
        markers = node.create_publisher(PoseArray, robot.camera.topic, 1) if robot.camera else None
        poses = None if robot.camera else node.create_publisher(PoseStamped, POSE, 1)

        def publish(sample: Sample, age: float) -> None:
            taken = time.time_ns() - round(age * 1e9)
            stamp = Time(sec=taken // 10**9, nanosec=taken % 10**9)
            places = [Pose(position=Point(x=x, y=y, z=z)) for x, y, z in sample.position_in_base.tolist()]
            if markers:
                markers.publish(PoseArray(header=Header(stamp=stamp, frame_id=BASE), poses=places))
            if poses and np.isfinite(sample.heading[0]):
                w, x, y, z = pose_of(sample.position_in_base[0], sample.heading[0])[3:].tolist()
                places[0].orientation = Quaternion(x=x, y=y, z=z, w=w)
                poses.publish(PoseStamped(header=Header(stamp=stamp, frame_id="floor"), pose=places[0]))

        yield publish
