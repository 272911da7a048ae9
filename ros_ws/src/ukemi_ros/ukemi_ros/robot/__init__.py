"""The robot node. docs/ros.md lists its topics, services and parameters."""

from ukemi_ros.robot.node import main

__all__ = ["main"]
