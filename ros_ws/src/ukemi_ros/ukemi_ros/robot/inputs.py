"""The topics that the robot node listens to. What is malformed or too much never reaches the loop's process."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, PoseArray, PoseStamped, Twist
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from ukemi_control.live.trajectories import Point, check_trajectory
from ukemi_control.plans.link import read_answer
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.links import BASE
from ukemi_core.robot import Robot
from ukemi_ros.camera import frame_of
from ukemi_ros.exchange import MAX_REQUEST_BYTES, Refused, seconds
from ukemi_ros.imu import sample_of

COMMAND_RATE = 200.0
"""Messages a second that a command topic takes. A message counts once more for each `_WEIGHT_BYTES`."""
SENSOR_RATE = 1200.0
SOURCES = {
    "follow": "joint_trajectory",
    "drive": "cmd_vel",
    "imu": "imu_topic",
    "pose": "pose_topic",
    "reach": "target",
    "markers": "markers_topic",
    "plan": "plan",
}
"""The topic behind each of the station's requests."""

_WEIGHT_BYTES = 8192
_BURST = 0.25  # Seconds' worth of messages that may come at once.


class _Budget:
    """A token bucket that may go into debt, so that one large message passes."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._tokens = rate * _BURST
        self._time = time.monotonic()

    def spend(self, size: int) -> None:
        before = self._time
        self._time = time.monotonic()
        self._tokens = min(self._tokens + (self._time - before) * self._rate, self._rate * _BURST)
        if self._tokens < 1:
            time.sleep(0.5 / self._rate)  # Meanwhile the queue drops the excess, which costs far less than reading it.
            raise InputError(f"A flood: messages come faster than the limit of {self._rate:g} a second. Send fewer.")
        self._tokens -= 1 + size // _WEIGHT_BYTES


class Inputs:
    """Turns messages into the station's requests.

    Args:
        node: Subscribes.
        robot: The description.
        post: Passes on a request's name and arguments.
        refused: Hears of what is not passed on.
    """

    def __init__(self, node: Node, robot: Robot, post: Callable[..., None], refused: Refused) -> None:
        self._node = node
        self._robot = robot
        self._post = post
        self._refused = refused
        self._standing = True
        self._velocities = _Budget(COMMAND_RATE)
        self._listen(JointTrajectory, "~/joint_trajectory", "follow", self._follow, _Budget(COMMAND_RATE), depth=10)
        self._listen(Twist, "cmd_vel", "drive", self._drive, None, depth=1)
        self._listen(String, "~/plan", "plan", self._plan, _Budget(COMMAND_RATE * 2), depth=1)
        if robot.tendons:
            self._listen(PointStamped, "~/target", "reach", self._reach, _Budget(COMMAND_RATE), depth=1)

    def listen_to_markers(self, topic: str) -> None:
        """Take a rig's markers from a topic."""
        self._listen(PoseArray, topic, "markers", self._markers, _Budget(SENSOR_RATE), depth=1)

    def listen_to_imu(self, topic: str) -> None:
        """Take gyro and accelerometer from a topic."""
        self._listen(Imu, topic, "imu", self._imu, _Budget(SENSOR_RATE), depth=5)

    def listen_to_pose(self, topic: str) -> None:
        """Take the torso's pose from a topic."""
        self._listen(PoseStamped, topic, "pose", self._pose, _Budget(SENSOR_RATE), depth=1)

    def _listen(
        self, kind: Any, topic: str, request: str, handle: Callable[[Any], None], budget: _Budget | None, depth: int
    ) -> None:
        def receive(data: bytes) -> None:
            try:
                if len(data) > MAX_REQUEST_BYTES:
                    raise InputError(
                        f"The message is larger than the limit of {MAX_REQUEST_BYTES >> 20} MiB. Split it."
                    )
                if budget:
                    budget.spend(len(data))
                handle(_decoded(data, kind))
            except UkemiError as error:
                self._refused(SOURCES[request], str(error))

        # Best effort matches every publisher, and what is late is worthless. What is sent once must arrive.
        reliability = (
            ReliabilityPolicy.RELIABLE if kind in (JointTrajectory, PointStamped) else ReliabilityPolicy.BEST_EFFORT
        )
        self._node.create_subscription(kind, topic, receive, QoSProfile(depth=depth, reliability=reliability), raw=True)

    def _follow(self, message: JointTrajectory) -> None:
        start = seconds(message.header.stamp)
        points = [Point(seconds(one.time_from_start), one.positions, one.velocities) for one in message.points]
        self._post("follow", check_trajectory(self._robot, message.joint_names, points, start and start - time.time()))

    def _drive(self, message: Twist) -> None:
        linear = message.linear
        angular = message.angular
        if not np.isfinite([linear.x, linear.y, linear.z, angular.x, angular.y, angular.z]).all():
            raise InputError("The velocity holds a NaN or an infinity.")
        standing = not (linear.x or linear.y or angular.z)
        if self._standing or not standing:  # Even in a flood, the first word to stop gets through.
            self._velocities.spend(0)
        self._standing = standing
        self._post("drive", linear.x, angular.z, linear.y)
        if linear.z or angular.x or angular.y:
            raise InputError("The robot stays on the floor, so linear.z, angular.x and angular.y were left out.")

    def _reach(self, message: PointStamped) -> None:
        if (frame := message.header.frame_id).rpartition("/")[2] not in ("", BASE):
            raise InputError(f"The target is in the frame {frame!r}. Send it in {BASE}.")
        self._post("reach", np.array([message.point.x, message.point.y, message.point.z]))

    def _plan(self, message: String) -> None:
        self._post("plan", read_answer(message.data))

    def _markers(self, message: PoseArray) -> None:
        self._post("markers", *frame_of(message))

    def _imu(self, message: Imu) -> None:
        self._post("imu", sample_of(message))

    def _pose(self, message: PoseStamped) -> None:
        place = message.pose.position
        turn = message.pose.orientation
        self._post("pose", np.array([place.x, place.y, place.z, turn.w, turn.x, turn.y, turn.z]))


def _decoded(data: bytes, kind: Any) -> Any:
    try:
        return deserialize_message(data, kind)
    except (RuntimeError, ValueError, MemoryError):
        raise InputError(f"The message is no valid {kind.__name__}.") from None
