"""The robot node's life cycle and its safety services."""

import contextlib
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from pydantic import Field
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.node import Node

from ukemi_control.deploy import resolve_policy
from ukemi_control.guarding import guarded
from ukemi_control.live.process import StationProcess, StationReply
from ukemi_control.live.station import News
from ukemi_control.live.status import POWERED, Limits, StationSettings, Status
from ukemi_control.plans.link import Question
from ukemi_control.runtime.ticker import Tick
from ukemi_core.errors import HardwareError, InputError, UkemiError
from ukemi_core.files import Document
from ukemi_core.ports import is_virtual
from ukemi_core.robot import DEFAULT_ROBOT, load_robot
from ukemi_core.trial import Event, Health
from ukemi_ros.exchange import DISCOVERY_TIME, Answer, Services
from ukemi_ros.robot.gains import GAINS, GainParameters
from ukemi_ros.robot.inputs import SOURCES, Inputs
from ukemi_ros.robot.outputs import Outputs
from ukemi_ros.robot.trials import TrialServices
from ukemi_ros.running import Spinning, background, read_parameters, side_node

_SWITCH_INTERVAL = 0.0005  # The longest that a flood keeps the emergency stop waiting for the interpreter [s].
_ON_FAILURE = signal.SIGTERM  # After a SIGINT, a person's first Ctrl-C would count as the second.


class RobotParameters(Limits):
    """The launch files explain them, as their arguments."""

    robot: str = DEFAULT_ROBOT
    port: str = "virtual"
    seed: int = Field(default=0, ge=0)
    policy: str = ""
    calibration: str = ""
    guard: str = ""
    get_up: bool = False
    trials: str = ""
    yes: bool = False
    torque: bool = False
    autostart: bool = True
    real_joints: str = ""
    body: str = "virtual"
    imu_topic: str = ""
    pose_topic: str = ""
    markers_topic: str = ""


class _Fault(Document):
    fault: str = Field(min_length=1, max_length=100)


class RobotNode(LifecycleNode):
    """Configured, it has the port and reads the limp robot. Active, it publishes and takes commands."""

    def __init__(self) -> None:
        super().__init__("robot")
        self.parameters = given = read_parameters(self, RobotParameters, also=GAINS)
        self.failure: UkemiError | None = None
        """Why the last transition failed, or the station ended."""
        self.lost = threading.Event()
        self._imu_heard = threading.Event()
        self._robot = robot = guarded(load_robot(given.robot), given.guard or None)
        folder = Path(given.trials or Path("trials", robot.name, self.get_namespace()[1:])).expanduser()
        if given.markers_topic and not robot.camera:
            raise InputError(f"markers_topic is for a tendon rig, and {robot.name} has no [camera] table.")
        markers = given.markers_topic or (robot.camera.topic if robot.camera and not is_virtual(given.port) else "")
        self._settings = StationSettings(
            **given.model_dump(include={"port", "seed", "yes", "body", "get_up", *Limits.model_fields}),
            real_joints=tuple(given.real_joints.replace(",", " ").split()),
            policy=resolve_policy(given.policy, robot) if given.policy else None,
            calibration=str(Path(given.calibration).expanduser()) if given.calibration else None,
            trials=str(folder),
            imu_source=given.imu_topic,
            markers_source=markers,
        )
        self._station: StationProcess | None = None
        self._active = self._emergency = False
        self._outputs = Outputs(self, robot)
        inputs = Inputs(self, robot, self._post, self._outputs.refused)
        if given.imu_topic:
            if self.resolve_topic_name(given.imu_topic) == self.resolve_topic_name("imu/data"):
                raise InputError("imu_topic is imu/data, which this node publishes. Use another, such as imu/data_raw.")
            inputs.listen_to_imu(given.imu_topic)
        if markers:
            if self.resolve_topic_name(markers) == self.resolve_topic_name("markers"):
                raise InputError("markers_topic is markers, which this node publishes. Use another.")
            inputs.listen_to_markers(markers)
        if given.pose_topic:
            inputs.listen_to_pose(given.pose_topic)
        services = Services(self, self._outputs.refused)
        services.switch("set_torque", self.set_torque)
        services.trigger("get_up", self.get_up)
        services.trigger("reset_emergency_stop", self._reset)
        services.data("inject_fault", _Fault, self._inject)
        self._gains = GainParameters(self, lambda: self._station)
        TrialServices(services, robot, folder, self._active_station, self._gains.mirror)

    def emergency_node(self) -> Node:
        """Return a node that offers the emergency stop alone, so that no other callback can stand in its way."""
        node = side_node(self, "emergency")
        Services(node, prefix=self.get_name()).trigger("emergency_stop", self.emergency_stop)
        return node

    def emergency_stop(self) -> str:
        """Release torque at once. Works in every state of the life cycle, and holds until it is reset."""
        self._emergency = True
        if station := self._station:
            station.post("emergency_stop")
        return "Torque is being released."

    def set_torque(self, on: bool) -> str:
        """Return once the robot stands, or is limp."""
        self._active_station().call("set_torque", on)
        return self._settled(on)

    def get_up(self) -> str:
        """Return once a fallen robot stands."""
        self._active_station().call("get_up")
        return self._settled(True)

    def _settled(self, on: bool) -> str:
        status = self._active_station().wait_for(lambda status: status.state not in ("rising", "resting"))
        if on and status.state not in POWERED:
            raise HardwareError(status.reason or "The robot was stopped while it got up.")
        return status.state

    def stand_up(self) -> None:
        """Switch torque on at start-up. An IMU's topic takes a while to be discovered."""
        if self.parameters.imu_topic:
            self._imu_heard.wait(DISCOVERY_TIME)
        self.set_torque(True)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            self._station = StationProcess(self._robot, self._settings, self._hear)
            if self._emergency:
                self._station.call("emergency_stop")
            self._gains.declare()
        except UkemiError as error:
            self.failure = error
            self.disconnect()
            if not self.parameters.autostart:
                self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        self.get_logger().info(
            f"Found {self._robot.name} on {self._station.status.port}. Trials: {self._settings.trials}"
        )
        return super().on_configure(state)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._active = True
        return super().on_activate(state)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        with contextlib.suppress(UkemiError):  # A station that has ended holds no torque.
            if self._active_station().status.state != "limp":
                self.set_torque(False)
        self._active = False
        return super().on_deactivate(state)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.disconnect()
        return super().on_cleanup(state)

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.disconnect()
        return super().on_shutdown(state)

    def disconnect(self) -> None:
        """Bring the robot to rest and let go of the port."""
        self._active = False
        if station := self._station:
            station.close()
            self._station = None

    def finish(self) -> None:
        """Disconnect for the last time. Raises `HardwareError` if the robot fails on its way to rest."""
        station = self._station
        if station is None:
            return
        failed_earlier = station.status.fault
        self.disconnect()
        if station.status.fault and not failed_earlier:
            raise HardwareError(station.status.reason)

    def _active_station(self) -> StationProcess:
        if not (self._active and self._station):
            raise InputError("The robot node is not active. Configure and activate it.")
        return self._station

    def _post(self, name: str, *arguments: Any) -> None:
        station = self._station if name in ("imu", "pose", "markers") else self._active_station()
        if station:
            station.post(name, *arguments)
            if name == "imu":
                self._imu_heard.set()

    def _inject(self, asked: _Fault) -> Answer:
        self._active_station().call("inject", asked.fault)
        return {}

    def _reset(self) -> str:
        self._emergency = False
        if not (station := self._station):
            return "limp"
        station.call("reset")
        return station.wait_for(lambda status: status.state != "resting").state

    def _hear(self, news: News | StationReply | UkemiError) -> None:
        if isinstance(news, Tick):
            self._outputs.tick(news)
        elif isinstance(news, Question):
            self._outputs.question(news)
        elif isinstance(news, Health):
            self._outputs.health(news)
        elif isinstance(news, Status):
            self._outputs.status(news)
        elif isinstance(news, Event):
            self._outputs.event(news)
        elif isinstance(news, StationReply):
            self._outputs.refused(SOURCES[news.name], str(news.error))
        else:
            self._outputs.event(Event(time=time.time(), kind="fault", details={"reason": str(news)}))
            self.failure = news
            self.lost.set()


def serve(emergency: threading.Event) -> None:
    """Run the node until KeyboardInterrupt, and then bring the robot to rest.

    Args:
        emergency: Setting it releases torque at once, also while the robot is on its way to rest.

    Raises:
        UkemiError: The node could not start, or the robot failed.
    """
    sys.setswitchinterval(_SWITCH_INTERVAL)
    node = RobotNode()

    def await_emergency() -> None:
        emergency.wait()
        node.emergency_stop()

    background(node, await_emergency)
    with Spinning(node.emergency_node(), _ON_FAILURE), contextlib.ExitStack() as stack:
        try:
            if node.parameters.autostart:
                if node.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                    raise node.failure or HardwareError("The robot node could not be configured.")
                node.trigger_activate()
            stack.enter_context(Spinning(node, _ON_FAILURE))
            if node.parameters.autostart and node.parameters.torque:
                background(node, node.stand_up)
            while node.lost.wait():
                if node.parameters.autostart and node.failure:
                    raise node.failure
                node.lost.clear()
                node.trigger_deactivate()
                node.trigger_cleanup()
        finally:
            node.finish()
