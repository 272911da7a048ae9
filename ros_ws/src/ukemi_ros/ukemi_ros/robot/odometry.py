"""Publishing `odom`, and its transform where `tf2_msgs` is installed."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from rclpy.lifecycle import LifecycleNode
from std_msgs.msg import Header

from ukemi_control.live import reckoning
from ukemi_control.runtime.ticker import Tick
from ukemi_core import rotations
from ukemi_core.links import BASE
from ukemi_ros.description import TFMessage

ODOM = "odom"

_UNKNOWN = 1e3  # The standard deviation of what is not estimated.
_TILT = 0.05  # That of the roll and the pitch, which includes an IMU that is a little askew [rad].


def odometry_message(stamp: int, estimate: reckoning.Odometry) -> Odometry:
    """Return an estimate at a stamp [ns] as a message. The height is not estimated, and stays zero."""
    header = Header(stamp=Time(sec=stamp // 10**9, nanosec=stamp % 10**9), frame_id=ODOM)
    message = Odometry(header=header, child_frame_id=BASE)
    x, y = estimate.position_in_odom.tolist()
    w, i, j, k = estimate.orientation_torso_in_odom.tolist()
    message.pose.pose = Pose(position=Point(x=x, y=y), orientation=Quaternion(x=i, y=j, z=k, w=w))
    place = estimate.position_deviation
    message.pose.covariance = np.diag(
        np.square([place, place, _UNKNOWN, _TILT, _TILT, estimate.heading_deviation])
    ).ravel()

    tilt = rotations.from_rotation_vector(rotations.roll_pitch_yaw(estimate.orientation_torso_in_odom) * [0, 0, -1])
    level_to_torso = rotations.inverse(rotations.multiply(tilt, estimate.orientation_torso_in_odom))
    forward, left, turn = estimate.velocity
    x, y, z = rotations.rotate(level_to_torso, np.array([forward, left, 0.0])).tolist()
    message.twist.twist.linear = Vector3(x=x, y=y, z=z)
    x, y, z = rotations.rotate(level_to_torso, np.array([0.0, 0.0, turn])).tolist()
    message.twist.twist.angular = Vector3(x=x, y=y, z=z)
    forward, left, turn = estimate.velocity_deviation
    message.twist.covariance = np.diag(np.square([forward, left, _UNKNOWN, _UNKNOWN, _UNKNOWN, turn])).ravel()
    return message


class OdometryOutput:
    """Follows every tick, and builds messages only for those who listen.

    Args:
        node: Publishes.
        reckoner: The robot's.
    """

    def __init__(self, node: LifecycleNode, reckoner: reckoning.Reckoner) -> None:
        self._reckoner = reckoner
        self._publisher = node.create_lifecycle_publisher(Odometry, ODOM, 50)
        self._tf = None if TFMessage is None else node.create_publisher(TFMessage, "tf", 100)

    def tick(self, tick: Tick) -> None:
        """Take a tick."""
        estimate = self._reckoner.update(tick)
        listened = [one for one in (self._publisher, self._tf) if one and one.get_subscription_count()]
        if estimate is None or not listened:
            return
        message = odometry_message(tick.stamp, estimate)
        self._publisher.publish(message)
        if self._tf:
            pose = message.pose.pose
            transform = Transform(translation=Vector3(x=pose.position.x, y=pose.position.y), rotation=pose.orientation)
            stamped = TransformStamped(header=message.header, child_frame_id=BASE, transform=transform)
            self._tf.publish(TFMessage(transforms=[stamped]))
