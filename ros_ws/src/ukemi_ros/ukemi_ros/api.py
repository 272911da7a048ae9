"""Every public name of `ukemi_ros`, in one place."""

from ukemi_ros.client import RobotClient, reach_robot
from ukemi_ros.launcher import launch

__all__ = ["RobotClient", "launch", "reach_robot"]
