"""The sim node's shadow mode: the robot's topics in, the prediction, its error and warnings out."""

import contextlib
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from pydantic import PositiveFloat, TypeAdapter, ValidationError
from rclpy.node import Node
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Header, String

from ukemi_core.robot import Robot
from ukemi_core.trial import Event, messages
from ukemi_core.types import Progress
from ukemi_ros.running import HISTORY
from ukemi_sim.bias import Bias
from ukemi_sim.shadow import Sample, Shadow

_OPEN_TICKS = 50  # Topics arrive in any order, so this many ticks may wait for their other parts.
_GAINS = TypeAdapter(dict[str, PositiveFloat])
_LARGEST = 1000.0  # No angle or rate of a real robot is larger.


class Shadowing:
    """Follows the robot while its torque is on.

    Args:
        node: Subscribes and publishes. Its callbacks take a good part of a tick.
        robot: The description.
        bias: The first to predict by.
        warn: Hears each warning as it begins, and when all have ended.
    """

    def __init__(self, node: Node, robot: Robot, bias: Bias | None, warn: Progress) -> None:
        self._node = node
        self._robot = robot
        self._names = list(robot.joint_names)
        self._warn = warn
        self._shadow = self._prepared(bias)
        self._learned = bias is not None
        self._gains: dict[str, float] = {}
        self._predicted = -np.inf
        self._warnings: dict[str, str] = {}
        self._ticks: dict[int, dict[str, Any]] = {}
        self._parts = 2 + bool(robot.imu)
        self._prediction = node.create_publisher(JointState, "shadow/joint_states", 50)
        self._error = node.create_publisher(JointState, "shadow/error", 50)
        self._diagnostics = node.create_publisher(DiagnosticArray, "diagnostics", 10)
        node.create_subscription(JointState, "joint_states", lambda message: self._joints("position", message), 50)
        node.create_subscription(JointState, "joint_commands", lambda message: self._joints("goal", message), 50)
        node.create_subscription(Imu, "imu/data", self._imu, 50)
        node.create_subscription(DiagnosticArray, "diagnostics", self._health, 10)
        node.create_subscription(String, messages.EVENTS[1:], self._event, HISTORY)
        node.create_timer(1.0, self._judge)

    def adopt(self, bias: Bias) -> None:
        """Predict by another bias. Any thread may call."""
        shadow = self._prepared(bias)
        shadow.hear_gains(self._gains)
        self._shadow = shadow
        self._learned = True

    def _prepared(self, bias: Bias | None) -> Shadow:
        shadow = Shadow(self._robot, bias)
        shadow.warm_up()
        return shadow

    def _joints(self, part: str, message: JointState) -> None:
        if list(message.name) == self._names and len(message.position) == len(self._names):
            self._collect(message.header, part, np.array(message.position))

    def _imu(self, message: Imu) -> None:
        turn = message.orientation
        rate = message.angular_velocity
        values = np.array([turn.w, turn.x, turn.y, turn.z, rate.x, rate.y, rate.z])
        if self._robot.imu and abs(np.linalg.norm(values[:4]) - 1) < 0.05:
            self._collect(message.header, "imu", values)

    def _collect(self, header: Header, part: str, values: Any) -> None:
        if not (np.abs(values) < _LARGEST).all():
            return
        stamp = header.stamp.sec * 10**9 + header.stamp.nanosec
        tick = self._ticks.setdefault(stamp, {})
        tick[part] = values
        if len(tick) == self._parts:
            sample = Sample(stamp / 1e9, **self._ticks.pop(stamp))
            expected = self._shadow.step(sample)
            self._predicted = time.monotonic()
            for publisher, angles in ((self._prediction, expected), (self._error, sample.position - expected)):
                publisher.publish(messages.serialise(messages.joint_state(stamp, self._names, angles)))
        elif len(self._ticks) > _OPEN_TICKS:
            del self._ticks[next(iter(self._ticks))]

    def _event(self, message: String) -> None:
        with contextlib.suppress(ValidationError):
            event = Event.model_validate_json(message.data)
            if event.kind == "gains":
                gains = _GAINS.validate_python(event.details.get("gains"))
                self._gains = gains if gains.keys() == set(self._names) else {}
                self._shadow.hear_gains(self._gains)

    def _health(self, message: DiagnosticArray) -> None:
        servos = [status for status in message.status if status.name in self._names]
        texts = [pair.value for status in servos for pair in status.values if pair.key == "voltage"]
        voltages = [float(text) for text in texts if text.replace(".", "", 1).isdecimal()]
        if len(voltages) == len(self._names):
            self._shadow.hear_voltage(float(np.mean(voltages / self._robot.supply_shares)))

    def _judge(self) -> None:
        before = self._warnings
        self._warnings = self._shadow.drift()
        for subject in self._warnings.keys() - before.keys():
            self._warn(f"Drift: {self._warnings[subject]}")
        if before and not self._warnings:
            self._warn("The robot matches its bias again.")
        level = DiagnosticStatus.WARN if self._warnings else DiagnosticStatus.OK
        state = "Predicting." if time.monotonic() - self._predicted < 1.0 else "Waiting for torque."
        text = " ".join(self._warnings.values()) or state + (
            " There is no bias to drift from." if not self._learned else ""
        )
        status = DiagnosticStatus(level=level, name="shadow", message=text, hardware_id=self._robot.name)
        header = Header(stamp=self._node.get_clock().now().to_msg())
        self._diagnostics.publish(DiagnosticArray(header=header, status=[status]))
