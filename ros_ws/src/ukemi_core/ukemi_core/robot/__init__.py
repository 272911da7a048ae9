"""Robot descriptions: `robot.toml` beside an MJCF model."""

from ukemi_core.robot.description import DEFAULT_ROBOT, SHIPPED, Robot, load_robot, robot_path, with_model
from ukemi_core.robot.entries import (
    MAIN_BUS,
    ROLES,
    Biped,
    BusSettings,
    Contact,
    Falling,
    HipYaw,
    Imu,
    Joint,
    Leg,
    Part,
    Role,
    Tendon,
    Waypoint,
)
from ukemi_core.robot.file import UNCHECKED, RobotFile

__all__ = [
    "DEFAULT_ROBOT",
    "MAIN_BUS",
    "ROLES",
    "SHIPPED",
    "UNCHECKED",
    "Biped",
    "BusSettings",
    "Contact",
    "Falling",
    "HipYaw",
    "Imu",
    "Joint",
    "Leg",
    "Part",
    "Robot",
    "RobotFile",
    "Role",
    "Tendon",
    "Waypoint",
    "load_robot",
    "robot_path",
    "with_model",
]
