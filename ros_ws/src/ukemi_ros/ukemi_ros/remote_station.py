"""A running robot node's station, as the console sees one: by the node's documented topics and services alone."""

import contextlib
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray, Twist, Vector3
from pydantic import ValidationError
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray, String

from ukemi_control.live.process import Listener, StationReply
from ukemi_control.live.status import Status
from ukemi_control.policy import Policy
from ukemi_control.runtime.ticker import Tick
from ukemi_core.errors import Stopped, UkemiError
from ukemi_core.robot import Robot
from ukemi_core.trial import Event, Health, Trial, messages
from ukemi_core.types import Array, Observation, Sighting
from ukemi_ros.camera import frame_of
from ukemi_ros.client import reach_robot
from ukemi_ros.robot.gains import GAINS
from ukemi_ros.running import HISTORY

_OPEN_TICKS = 2  # A tick's messages come on several topics, so it is passed on once so many newer ones have begun.
_GET_UP_TIME = 60.0  # s


class _Ticks:
    """Puts the node's streams together again. What has no stamp, or comes less often, counts as it last came."""

    def __init__(self, robot: Robot, tell: Listener) -> None:
        self._robot = robot
        self._tell = tell
        self._open: dict[int, dict[str, Array]] = {}
        self._latest = {name: np.zeros(len(robot.joints)) for name in ("load", "age")}
        self._markers = np.zeros((len(robot.marker_names), 3))

    def joints(self, message: JointState, are_goals: bool) -> None:
        position = np.array(message.position)
        if tuple(message.name) == tuple(self._robot.joint_names) and self._is_sound(position):
            velocity = np.nan_to_num(np.resize(message.velocity, len(position)))
            self._add(
                message.header.stamp, {"goal": position} if are_goals else {"position": position, "velocity": velocity}
            )

    def imu(self, message: Imu) -> None:
        row = np.array(messages.imu_row(message))
        if np.isfinite(row).all() and abs(np.linalg.norm(row[:4]) - 1) < 0.05:
            self._add(message.header.stamp, {"imu": row})

    def numbers(self, message: Float64MultiArray, name: str) -> None:
        if self._is_sound(values := np.array(message.data)):
            self._latest[name] = values

    def markers(self, message: PoseArray) -> None:
        positions, _ = frame_of(message)
        if positions.shape == self._markers.shape:
            self._markers = np.where(np.isfinite(positions), positions, self._markers)

    def health(self, message: DiagnosticArray) -> None:
        statuses = {status.name: status for status in message.status}
        with contextlib.suppress(KeyError, ValueError):  # Other nodes publish diagnostics too.
            servos = [statuses[name] for name in self._robot.joint_names]
            values = [{pair.key: float(pair.value) for pair in servo.values} for servo in servos]
            columns: dict[str, Any] = {
                key: np.array([own[key] for own in values]) for key in ("voltage", "temperature", "lost_packets")
            }
            faults = tuple((servo.message,) if servo.message else () for servo in servos)
            self._tell(Health(**columns, faults=faults, trouble=statuses["loop"].message))

    def _is_sound(self, values: Array) -> bool:
        return len(values) == len(self._robot.joints) and bool(np.isfinite(values).all())

    def _add(self, stamp: Any, parts: dict[str, Array]) -> None:
        self._open.setdefault(stamp.sec * 10**9 + stamp.nanosec, {}).update(parts)
        if len(self._open) > _OPEN_TICKS:
            oldest = min(self._open)
            parts = self._open.pop(oldest)
            if "position" in parts:
                self._tell(Tick(oldest, None, self._observation(oldest / 1e9, parts), parts.get("goal")))

    def _observation(self, stamp: float, parts: dict[str, Array]) -> Observation:
        imu = parts["imu"][None] if "imu" in parts else None
        unseen = np.zeros((1, len(self._markers)))
        markers = Sighting(position_in_base=self._markers[None], age=unseen, fresh=unseen > 0)
        return Observation(
            time=stamp,
            position=parts["position"][None],
            velocity=parts["velocity"][None],
            load=self._latest["load"][None],
            age=self._latest["age"][None],
            stale=np.zeros((1, len(self._robot.joints)), dtype=bool),
            orientation_torso_in_world=None if imu is None else imu[:, :4],
            angular_velocity_in_torso=None if imu is None else imu[:, 4:7],
            markers=markers if len(self._markers) else None,
        )


class RemoteStation:
    """A `StationLink`. Closing it leaves the node, and the robot, as they are.

    Args:
        robot: The description, which must be the node's.
        namespace: The node's.
        tell: Hears of all that happens.

    Raises:
        InputError: The node has another robot.
        Unreachable: No robot node answers.
    """

    def __init__(self, robot: Robot, namespace: str, tell: Listener) -> None:
        self._tell = tell
        self._stops = 0
        with contextlib.ExitStack() as stack:
            self._client = client = stack.enter_context(reach_robot(namespace))
            client.check_is(robot)
            self._subscribe(_Ticks(robot, tell))
            self._velocities = client.node.create_publisher(Twist, "cmd_vel", 1)
            client.prepare("emergency_stop")
            self._stack = stack.pop_all()
        self._requests: dict[str, Callable[..., object]] = {
            "set_torque": lambda on: client.switch("set_torque", on, _GET_UP_TIME),
            "get_up": lambda: client.trigger("get_up", _GET_UP_TIME),
            "emergency_stop": lambda: client.trigger("emergency_stop"),
            "reset": lambda: client.trigger("reset_emergency_stop"),
            "start_trial": lambda: client.trigger("start_trial"),
            "deploy": client.deploy,
            "set_gains": self._set_gains,
            "answer": self._answer,
            "inject": lambda fault: client.data("inject_fault", fault=fault),
        }

    @property
    def status(self) -> Status:
        return self._client.status()

    def call(self, name: str, *arguments: Any) -> None:
        self._requests[name](*arguments)

    def post(self, name: str, *arguments: Any) -> None:
        if name == "drive":
            speed, turn, sideways = map(float, arguments)
            self._velocities.publish(Twist(linear=Vector3(x=speed, y=sideways), angular=Vector3(z=turn)))
            return

        def request() -> None:
            try:
                self.call(name, *arguments)
            except UkemiError as error:
                self._tell(StationReply(None, name, error))

        self._stops += name in ("set_torque", "emergency_stop")
        threading.Thread(target=request, daemon=True).start()

    def run_trial(self, policy: Policy, path: Path) -> Trial:
        stops = self._stops

        def check_not_stopped() -> None:
            """A trial that waits for a busy or absent node must not begin after a stop."""
            if self._stops != stops:
                raise Stopped("Stopped: the trial does not count.")

        return self._client.run_trial(policy, path, checkpoint=check_not_stopped)

    def close(self) -> None:
        self.post("drive", 0.0, 0.0, 0.0)
        self._stack.close()

    def _subscribe(self, ticks: _Ticks) -> None:
        began = time.time()

        def hear_event(message: String) -> None:
            with contextlib.suppress(ValidationError):
                event = Event.model_validate_json(message.data)
                if event.time >= began or event.kind in ("gains", "note"):
                    self._tell(event)

        subscribe = self._client.node.create_subscription
        subscribe(JointState, messages.STATES[1:], lambda message: ticks.joints(message, False), 10)
        subscribe(JointState, messages.COMMANDS[1:], lambda message: ticks.joints(message, True), 10)
        subscribe(Imu, messages.IMU[1:], ticks.imu, 10)
        subscribe(Float64MultiArray, messages.LOADS[1:], lambda message: ticks.numbers(message, "load"), 1)
        subscribe(Float64MultiArray, messages.AGES[1:], lambda message: ticks.numbers(message, "age"), 1)
        subscribe(PoseArray, messages.MARKERS[1:], ticks.markers, 1)
        subscribe(DiagnosticArray, messages.DIAGNOSTICS[1:], ticks.health, 10)
        subscribe(String, messages.EVENTS[1:], hear_event, HISTORY)

    def _answer(self, waiting: str, value: bool | float | None) -> None:
        if waiting == "awaiting_go_ahead":
            self._client.switch("go_ahead", bool(value))
        else:
            self._client.data("report_distance", **({} if value is None else {"distance": float(value)}))

    def _set_gains(self, gains: Mapping[str, float]) -> None:
        self._client.set_parameters({GAINS + name: float(value) for name, value in gains.items()})
