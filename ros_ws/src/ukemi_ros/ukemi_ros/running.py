"""What every node does to start, read its parameters and stop."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from ukemi_core.errors import InputError, Stopped, UkemiError, missing_extra, unknown
from ukemi_core.files import Model, validate
from ukemi_core.signals import on_signals
from ukemi_core.types import Progress
from ukemi_ros.exchange import printable

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
HISTORY = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""For events and progress: a late subscriber gets the last hundred."""

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"

Spun = TypeVar("Spun", bound=Node)


def init(arguments: Sequence[str] | None = None) -> None:
    """Start ROS, on this computer alone unless `UKEMI_NETWORK=subnet`. Signals are left to the caller.

    ROS's own variable cannot serve as the user's word, because sourcing an installation sets it to SUBNET.
    """
    network = os.environ.get("UKEMI_NETWORK") or "localhost"
    if network not in ("localhost", "subnet"):
        raise unknown("network", network, ("localhost", "subnet"))
    if os.environ.get(_RANGE) != "OFF" and not (network == "subnet" and os.environ.get(_RANGE) == "SYSTEM_DEFAULT"):
        os.environ[_RANGE] = network.upper()
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start: {error}. Check the arguments and ROS_DOMAIN_ID.") from None


def read_parameters(node: Node, model: type[Model], live: Sequence[str] = (), also: str | None = None) -> Model:
    """Declare a model's fields as parameters, read-only unless `live`, and return their checked values.

    A parameter that was passed but is neither a field nor begins with `also` is refused as a slip.
    """
    for name in node._parameter_overrides:
        known = name in model.model_fields or node.has_parameter(name) or name.startswith("qos_overrides.")
        if not known and not (also and name.startswith(also)):
            raise unknown(f"parameter of the {node.get_name()} node", name, model.model_fields)
    values = {}
    for name, field in model.model_fields.items():
        descriptor = ParameterDescriptor(read_only=name not in live, dynamic_typing=True)
        value = node.declare_parameter(name, field.default, descriptor).value
        values[name] = str(value) if field.annotation is str and isinstance(value, int) else value
    return validate(model, values, f"The parameters of the {node.get_name()} node")


class Spinning(Generic[Spun]):
    """Runs a node's callbacks on a thread of their own. If one raises, the main thread is interrupted."""

    def __init__(self, node: Spun) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._alarm = node.create_guard_condition(lambda: None)  # `spin_once` returns only after a callback.
        self._executor.add_node(node)
        self._thread = threading.Thread(target=self._spin, name=node.get_name(), daemon=True)
        self._failure: Exception | None = None
        self._done = False

    def __enter__(self) -> Spun:
        self._thread.start()
        return self._node

    def __exit__(self, *_: object) -> None:
        self._done = True
        self._alarm.trigger()
        self._thread.join()
        self._executor.remove_node(self._node)
        if self._failure:
            raise self._failure

    def _spin(self) -> None:
        try:
            while not self._done:
                self._executor.spin_once()
        except Exception as error:
            self._failure = error
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def side_node(node: Node, purpose: str) -> Node:
    """Return a hidden node in the same namespace, whose callbacks need not wait for those of `node`."""
    return Node(
        f"_{node.get_name()}_{purpose}",
        namespace=node.get_namespace(),
        use_global_arguments=False,
        start_parameter_services=False,
        enable_rosout=False,
    )


def reporters(node: Node) -> tuple[Progress, Progress]:
    """Return functions that publish a line on the node's `progress` topic, and log it as news and as a warning."""
    publisher, log = node.create_publisher(String, "~/progress", HISTORY), node.get_logger()

    def tell(line: str) -> None:
        log.info(line := printable(line))
        publisher.publish(String(data=line))

    def warn(line: str) -> None:
        log.warning(line := printable(line))
        publisher.publish(String(data=line))

    return tell, warn


def background(node: Node, work: Callable[[], Any]) -> threading.Thread:
    """Start work that ends with the process. If it fails, the node says so and goes on."""

    def guarded() -> None:
        try:
            work()
        except UkemiError as error:
            node.get_logger().error(str(error))

    thread = threading.Thread(target=guarded, daemon=True)
    thread.start()
    return thread


def run_node(body: Callable[[], None]) -> None:
    """Run a node's process, with the command line's exit codes. A signal raises KeyboardInterrupt in `body` once."""
    interrupted, code = False, 0

    def interrupt() -> None:
        nonlocal interrupted
        if not interrupted:
            interrupted = True
            raise KeyboardInterrupt

    with on_signals(interrupt):
        try:
            try:
                init()
                body()
            except ModuleNotFoundError as error:
                raise missing_extra(error) from None
        except KeyboardInterrupt:
            pass
        except UkemiError as error:
            print(f"ukemi: {error}", file=sys.stderr)
            code = error.exit_code if not (interrupted and isinstance(error, Stopped)) else 0
        interrupted = True
        rclpy.try_shutdown()  # Tells the others that this node is gone.
        sys.stdout.flush()
        os._exit(code)  # Threads that are still inside rclpy would crash an orderly exit.
