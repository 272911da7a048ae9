"""Publishing a robot's shape: `robot_description`, and TF where `tf2_msgs` is installed."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
from rclpy.node import Node
from std_msgs.msg import Header, String

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.links import BASE, Link, read_links
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_core.urdf import to_urdf
from ukemi_ros.running import LATCHED

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None


def transforms(links: list[Link], angles: Array, stamp: int, prefix: str = "") -> list[TransformStamped]:
    """Return each link's place in its parent, at one angle [rad] for each and a stamp [ns]."""
    turns = rotations.from_rotation_vector(np.reshape([link.axis for link in links], (-1, 3)) * angles[:, None])
    orientations = rotations.multiply(np.reshape([link.pose_in_parent.orientation for link in links], (-1, 4)), turns)
    time = Time(sec=stamp // 10**9, nanosec=stamp % 10**9)
    placed = []
    for link, (w, i, j, k) in zip(links, orientations.tolist(), strict=True):
        x, y, z = link.pose_in_parent.position.tolist()
        transform = Transform(translation=Vector3(x=x, y=y, z=z), rotation=Quaternion(x=i, y=j, z=k, w=w))
        header = Header(stamp=time, frame_id=prefix + link.parent)
        placed.append(TransformStamped(header=header, child_frame_id=prefix + link.name, transform=transform))
    return placed


class Description:
    """Latches the URDF and the fixed transforms. A model that has no URDF costs only a warning.

    Args:
        node: Publishes.
        robot: The description.
        twin: For a second copy of the robot: the prefix of its frames, and how far to the left it stands [m].
    """

    def __init__(self, node: Node, robot: Robot, twin: tuple[str, float] | None = None) -> None:
        self._tf = None
        try:
            links = read_links(robot)
        except InputError as error:
            node.get_logger().warning(f"There will be no robot_description. {error}")
            return
        node.create_publisher(String, "robot_description", LATCHED).publish(String(data=to_urdf(robot)))
        if TFMessage is not None:
            self._moving = [link for link in links if link.joint]
            self._columns = robot.indices([str(link.joint) for link in self._moving])
            fixed = [link for link in links if not link.joint]
            static = transforms(fixed, np.zeros(len(fixed)), 0)
            if twin:
                prefix, offset = twin
                aside = Transform(translation=Vector3(y=offset))
                static.append(
                    TransformStamped(header=Header(frame_id=BASE), child_frame_id=prefix + BASE, transform=aside)
                )
                static += transforms(fixed, np.zeros(len(fixed)), 0, prefix)
            node.create_publisher(TFMessage, "tf_static", LATCHED).publish(TFMessage(transforms=static))
            self._tf = node.create_publisher(TFMessage, "tf", 100)

    def show(self, stamp: int, position: Array, prefix: str = "") -> None:
        """Publish the transforms for joint angles [rad], shape (joints,), if anyone listens."""
        if self._tf and self._tf.get_subscription_count():
            self._tf.publish(TFMessage(transforms=transforms(self._moving, position[self._columns], stamp, prefix)))
