"""The robot node. docs/ros-interfaces.md lists its topics and services."""

from ukemi_ros.robot.node import main

__all__ = ["main"]
