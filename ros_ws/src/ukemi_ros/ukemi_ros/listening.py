"""Listening to a sensor's topic, for commands that run without the robot node."""

import contextlib
import secrets
from collections.abc import Callable, Iterator
from typing import Any

import rclpy
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ukemi_core.errors import InputError
from ukemi_ros.running import Spinning, init


@contextlib.contextmanager
def hidden_node(purpose: str) -> Iterator[Node]:
    """Make a node for a program that has none, and start ROS for it if need be."""
    with contextlib.ExitStack() as stack:
        if not rclpy.ok():
            init([])
            stack.callback(rclpy.try_shutdown)
        node = Node(f"_ukemi_{purpose}_{secrets.token_hex(4)}", start_parameter_services=False)
        stack.callback(node.destroy_node)
        yield node


@contextlib.contextmanager
def listening(kind: type, topic: str, receive: Callable[[Any], None], sensor: str, depth: int) -> Iterator[None]:
    """Have a hidden node pass a topic's messages to a function, on another thread.

    Args:
        kind: The messages' class.
        topic: Its name.
        receive: Takes each message.
        sensor: What publishes there, for the node's name and for errors.
        depth: How many messages may wait.
    """
    with hidden_node(sensor.lower()) as node:
        quality = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        try:
            node.create_subscription(kind, topic, receive, quality)
        except Exception as error:  # rclpy's errors for bad names share no base class.
            raise InputError(f"{topic!r} cannot be the {sensor}'s topic: {str(error).splitlines()[0]}") from None
        with Spinning(node):
            yield
