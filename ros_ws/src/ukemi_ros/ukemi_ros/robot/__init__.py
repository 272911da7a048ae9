"""The robot node. docs/reference/ros-interfaces.md lists its topics and services."""

import threading

from ukemi_ros.lifetime import run_node

__all__ = ["main"]


def main() -> None:
    """Run the robot node. Any signal brings the robot to rest, and a person's second Ctrl-C is an emergency stop."""
    emergency = threading.Event()

    def body() -> None:
        from ukemi_ros.robot.node import serve  # Loaded late, so that a signal meanwhile gets a clean exit.

        serve(emergency)

    run_node(body, emergency.set)
