"""The replay node: one log, as it was measured and as the simulator plays it, on a clock of its own."""

import time
from pathlib import Path

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseArray
from pydantic import Field
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState

from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.trial import messages
from ukemi_core.trial.ticks import TickEncoder
from ukemi_core.types import Observation
from ukemi_ros.description import Description
from ukemi_ros.exchange import Services
from ukemi_ros.running import Spinning, read_parameters
from ukemi_sim.logs import load_logs
from ukemi_sim.replay import replay

SIMULATED = "simulated/"

_NAP = 0.02  # A pause or a new rate takes effect within this time [s].
_SIDE_BY_SIDE = 0.4  # How far to the left the simulated robot's frames stand [m].


class ReplayParameters(Document):
    """The launch files explain them, as their arguments."""

    log: str = ""
    bias: str = ""
    robot: str = ""
    rate: float = Field(default=1.0, ge=0.01, le=100)
    paused: bool = False
    loop: bool = True


class ReplayNode(Node):
    """Publishes the robot node's topics, and the simulation's beside them. `rate` and `paused` are live."""

    def __init__(self) -> None:
        super().__init__("replay")
        self._given = given = read_parameters(self, ReplayParameters, live=("rate", "paused"))
        if not given.log:
            raise InputError("Name what to replay: log:= a trial's folder or a BAM file.")
        logs = load_logs(Path(given.log).expanduser(), given.robot or None, self.get_logger().info)
        if len(logs) > 1:
            raise InputError(f"{given.log} holds {len(logs)} logs. Name one, such as {logs[-1].path}.")
        (self._replay,) = replay(logs, bias=Path(given.bias).expanduser() if given.bias else None)
        self._log = log = self._replay.log
        self._names = list(log.robot.joint_names)
        self._encoder = TickEncoder(log.robot.joint_names)
        self._description = Description(self, log.robot, twin=(SIMULATED, _SIDE_BY_SIDE))
        kinds = {messages.STATES: JointState, messages.COMMANDS: JointState, messages.IMU: Imu}
        kinds |= {messages.MARKERS: PoseArray} if log.markers is not None else {}
        self._streams = {topic: self.create_publisher(kind, topic[1:], 50) for topic, kind in kinds.items()}
        self._simulated = self.create_publisher(JointState, f"{SIMULATED}joint_states", 50)
        self._error = self.create_publisher(JointState, f"{SIMULATED}error", 50)
        self._time = self.create_publisher(Clock, "/clock", 10)
        self.add_on_set_parameters_callback(self._set)
        Services(self).switch("pause", self._pause)
        error = np.degrees(self._replay.error)
        self.get_logger().info(f"Replaying {log.path}: {log.duration:.2f} s, mean joint error {error:.2f}°")

    def play(self) -> None:
        """Publish every tick in turn, and begin again if asked to. The clock starts at zero and never runs back."""
        log = self._log
        start = 0.0
        played = 0.0
        woke = time.monotonic()
        while True:
            for index, due in enumerate(start + log.time):
                while self._given.paused or played < due:
                    given = self._given
                    time.sleep(_NAP if given.paused else min(_NAP, (due - played) / given.rate))
                    before = woke
                    woke = time.monotonic()
                    # Time that a stall or a high rate has cost is let go, in place of a burst that overflows queues.
                    played = min(played + (woke - before) * given.rate * (not given.paused), due + _NAP * given.rate)
                self._publish(index, round(due * 1e9))
            if not self._given.loop:
                return
            start += log.duration + 1 / log.robot.rate

    def _publish(self, index: int, stamp: int) -> None:
        log = self._log
        simulated = self._replay.simulated[index]
        row = slice(index, index + 1)
        self._time.publish(Clock(clock=Time(sec=stamp // 10**9, nanosec=stamp % 10**9)))
        fields = ("position", "velocity", "age", "angular_velocity_in_torso", "acceleration_in_torso", "markers")
        known = {name: getattr(log, name) for name in (*fields, "orientation_torso_in_world")}
        values = {name: column[row] for name, column in known.items() if column is not None}
        nothing = np.zeros_like(values["position"])
        observation = Observation(time=log.time[index], load=nothing, stale=nothing.astype(bool), **values)
        goal = log.goal[index] if log.torque_enabled[index] else None
        for topic, data in self._encoder.encode(stamp, observation, goal).items():
            if topic in self._streams:
                self._streams[topic].publish(data)
        for publisher, angles in ((self._simulated, simulated), (self._error, log.position[index] - simulated)):
            publisher.publish(messages.serialise(messages.joint_state(stamp, self._names, angles)))
        self._description.show(stamp, log.position[index])
        self._description.show(stamp, simulated, SIMULATED)

    def _pause(self, paused: bool) -> None:
        self.set_parameters([Parameter("paused", value=paused)])

    def _set(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {one.name: one.value for one in parameters if one.name in ReplayParameters.model_fields}
        try:
            self._given = validate(ReplayParameters, self._given.model_dump() | changes, "The parameter")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def serve() -> None:
    """Play until interrupted, or to the log's end."""
    with Spinning(ReplayNode()) as node:
        node.play()
        time.sleep(0.2)  # The last messages are still on their way.
