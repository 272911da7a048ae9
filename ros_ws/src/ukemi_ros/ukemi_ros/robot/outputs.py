"""What the robot node publishes."""

import threading
import time
from collections import Counter

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray
from rclpy.lifecycle import LifecycleNode
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64, Float64MultiArray, String

from ukemi_control.live.reckoning import Reckoner
from ukemi_control.live.status import Status
from ukemi_control.plans.link import Question
from ukemi_control.runtime.ticker import Tick
from ukemi_core.robot import Robot
from ukemi_core.trial import Event, Health, messages
from ukemi_core.trial.ticks import TickEncoder
from ukemi_ros.description import Description
from ukemi_ros.exchange import printable
from ukemi_ros.robot.odometry import OdometryOutput
from ukemi_ros.running import HISTORY, LATCHED

STATUS = "ukemi/status"
QUESTIONS = "ukemi/plan_questions"

_STREAMS = {
    messages.STATES: JointState,
    messages.COMMANDS: JointState,
    messages.AGES: Float64MultiArray,
    messages.LOADS: Float64MultiArray,
    messages.EFFORTS: Float64MultiArray,
    messages.IMU: Imu,
    messages.MARKERS: PoseArray,
    messages.DIAGNOSTICS: DiagnosticArray,
}
_REFUSALS_PER_SECOND = 10  # For each topic or service. A repeated reason is given once a second.


class Outputs:
    """Publishes under the names and in the very bytes of a trial, within the node's namespace. Any thread may call."""

    def __init__(self, node: LifecycleNode, robot: Robot) -> None:
        self._robot = robot
        self._encoder = TickEncoder(robot.joint_names)
        self._log = node.get_logger()
        self._streams = {
            topic: node.create_lifecycle_publisher(kind, topic[1:], 50) for topic, kind in _STREAMS.items()
        }
        self._period = node.create_lifecycle_publisher(Float64, "ukemi/loop_period", 50)
        self._events = node.create_publisher(String, messages.EVENTS[1:], HISTORY)
        self._status = node.create_publisher(String, STATUS, LATCHED)
        self._questions = node.create_publisher(String, QUESTIONS, 50)
        self._description = Description(node, robot)
        reckoner = Reckoner.of(robot)
        self._odometry = reckoner and OdometryOutput(node, reckoner)
        self._lock = threading.Lock()
        self._question = ""
        self._given: dict[str, dict[str, float]] = {}
        self._withheld: Counter[str] = Counter()

    def tick(self, tick: Tick) -> None:
        """Publish a tick, unless no servo answered in it."""
        if not self._period.is_activated or tick.observation.stale.all():
            return
        for topic, data in self._encoder.encode(tick.stamp, tick.observation, tick.goal, tick.effort).items():
            self._streams[topic].publish(data)
        if tick.period is not None:
            self._period.publish(Float64(data=tick.period))
        self._description.show(tick.stamp, tick.observation.position[0])
        if self._odometry:
            self._odometry.tick(tick)

    def question(self, question: Question) -> None:
        """Publish what the planner should hear."""
        self._questions.publish(String(data=question.model_dump_json(exclude_defaults=True)))

    def health(self, health: Health) -> None:
        """Publish diagnostics."""
        message = messages.diagnostics(time.time_ns(), self._robot, health)
        self._streams[messages.DIAGNOSTICS].publish(messages.serialise(message))

    def status(self, status: Status) -> None:
        """Publish the status, and log a new question."""
        self._status.publish(String(data=status.model_dump_json()))
        if status.question and status.question != self._question:
            self._log.info(f"{status.question} Answer with `ukemi ros operator`.")
        self._question = status.question

    def event(self, event: Event) -> None:
        """Publish and log an event."""
        self._events.publish(String(data=event.model_dump_json()))
        if event.kind == "gains":  # A network sets them at every start and stop.
            return
        line = printable(event.describe())
        if event.kind in ("refused", "fault", "fall", "drop", "blind", "slack", "emergency_stop"):
            self._log.warning(line)
        else:
            self._log.info(line)

    def refused(self, source: str, reason: str) -> None:
        """Give the reason for a refusal. `count` includes those before it that went unreported."""
        now = time.monotonic()
        with self._lock:
            recent = {text: at for text, at in self._given.get(source, {}).items() if now - at < 1.0}
            self._withheld[source] += 1
            if reason in recent or len(recent) >= _REFUSALS_PER_SECOND:
                return
            self._given[source] = recent | {reason: now}
            details = {"source": source, "reason": printable(reason), "count": self._withheld.pop(source)}
        self.event(Event(time=time.time(), kind="refused", details=details))
