"""Drives a Bioloid with rclpy and standard messages alone. First start `ukemi launch robot`.

It measures the rate of joint_states, raises an arm, walks for three seconds, stops, and lets the robot rest.
"""

import json
import os
import time
from collections.abc import Callable

import rclpy
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Twist, Vector3
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import SetBool
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

ARM = "l_shoulder_pitch"


class Client(Node):
    def __init__(self) -> None:
        super().__init__("plain_client")
        self.states: list[JointState] = []
        self.status: dict = {}
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.create_subscription(JointState, "joint_states", self.states.append, 50)
        self.create_subscription(
            String, "ukemi/status", lambda text: self.status.update(json.loads(text.data)), latched
        )
        self.trajectory = self.create_publisher(JointTrajectory, "robot/joint_trajectory", 10)
        self.velocity = self.create_publisher(Twist, "cmd_vel", 1)
        self.torque = self.create_client(SetBool, "robot/set_torque")

    def spin_until(self, done: Callable[[], object], patience: float = 30.0) -> None:
        deadline = time.monotonic() + patience
        while not done():
            if time.monotonic() > deadline:
                raise SystemExit(f"Gave up waiting. The robot's status: {self.status or 'none; is its node running?'}")
            rclpy.spin_once(self, timeout_sec=0.1)

    def spin_for_ticks(self, ticks: int) -> None:
        last = len(self.states) + ticks
        self.spin_until(lambda: len(self.states) >= last)

    def set_torque(self, on: bool) -> None:
        self.spin_until(self.torque.service_is_ready)
        answer = self.torque.call_async(SetBool.Request(data=on))
        self.spin_until(answer.done)
        if not answer.result().success:
            raise SystemExit(answer.result().message)
        print(f"state: {answer.result().message}")


def main() -> None:
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    rclpy.init()
    client = Client()
    client.set_torque(True)

    client.spin_for_ticks(101)
    first, last = (state.header.stamp.sec + state.header.stamp.nanosec / 1e9 for state in client.states[-101::100])
    print(f"rate: {100 / (last - first):.1f} Hz")

    client.spin_until(client.trajectory.get_subscription_count)
    point = JointTrajectoryPoint(positions=[-0.8], time_from_start=Duration(sec=1))
    client.trajectory.publish(JointTrajectory(joint_names=[ARM], points=[point]))
    client.spin_for_ticks(75)
    print(f"{ARM}: {client.states[-1].position[client.states[-1].name.index(ARM)]:.2f} rad")

    for _ in range(30):  # A velocity holds for half a second, so it must keep coming.
        client.velocity.publish(Twist(linear=Vector3(x=0.08)))
        client.spin_for_ticks(5)
    print(f"state: {client.status['state']}")

    client.velocity.publish(Twist())
    client.spin_until(lambda: client.status["state"] == "holding")
    print("state: holding")
    client.set_torque(False)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
