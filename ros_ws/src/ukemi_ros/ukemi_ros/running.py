"""What every node does to read its parameters, spin and report. `lifetime` starts and ends its process."""

import signal
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from ukemi_core.errors import UkemiError, unknown
from ukemi_core.files import Model, validate
from ukemi_core.types import Progress
from ukemi_ros.exchange import printable
from ukemi_ros.lifetime import init as init
from ukemi_ros.lifetime import run_node as run_node

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
HISTORY = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""For events and progress: a late subscriber gets the last hundred."""

Spun = TypeVar("Spun", bound=Node)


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
    """Runs a node's callbacks on a thread of their own.

    Args:
        node: The node.
        on_failure: The signal that the main thread gets if a callback raises. Leaving the context raises that error.
    """

    def __init__(self, node: Spun, on_failure: signal.Signals = signal.SIGINT) -> None:
        self._on_failure = on_failure
        self._node = node
        self._executor = SingleThreadedExecutor()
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
            signal.pthread_kill(threading.main_thread().ident or 0, self._on_failure)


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
    publisher = node.create_publisher(String, "~/progress", HISTORY)
    log = node.get_logger()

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
