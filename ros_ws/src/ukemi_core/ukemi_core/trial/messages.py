"""A trial's topics, and its data as standard ROS 2 messages."""

from functools import cache
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from ukemi_core.links import BASE
from ukemi_core.robot import Robot
from ukemi_core.trial.data import Health
from ukemi_core.types import Array, Sighting

HEADER = "/ukemi/trial"
EVENTS = "/ukemi/events"
DESCRIPTION = "/robot_description"
AGES = "/ukemi/joint_ages"
LOADS = "/ukemi/joint_loads"
EFFORTS = "/ukemi/torque_limits"
STATES = "/joint_states"
COMMANDS = "/joint_commands"
IMU = "/imu/data"
MARKERS = "/markers"
DIAGNOSTICS = "/diagnostics"
POSE = "/ukemi/qpos"
TORQUES = "/ukemi/torques"

TOPIC_TYPES = {
    HEADER: "std_msgs/msg/String",
    DESCRIPTION: "std_msgs/msg/String",
    EVENTS: "std_msgs/msg/String",
    AGES: "std_msgs/msg/Float64MultiArray",
    LOADS: "std_msgs/msg/Float64MultiArray",
    EFFORTS: "std_msgs/msg/Float64MultiArray",
    STATES: "sensor_msgs/msg/JointState",
    COMMANDS: "sensor_msgs/msg/JointState",
    IMU: "sensor_msgs/msg/Imu",
    MARKERS: "geometry_msgs/msg/PoseArray",
    DIAGNOSTICS: "diagnostic_msgs/msg/DiagnosticArray",
}
"""The message type of each topic of a robot's trial."""
KINDS = TOPIC_TYPES | dict.fromkeys((POSE, TORQUES), "std_msgs/msg/Float64MultiArray")
"""The same, with the topics that only a body's trial has."""

# The levels of a DiagnosticStatus.
_OK = 0
_WARN = 1
_ERROR = 2

_WARM = 55.0  # A servo this warm gets a warning [°C].
_SLOW = 0.95  # So does a loop that keeps less than this share of the robot's rate.


@cache
def typestore() -> Typestore:
    """Return the message definitions of ROS 2 Jazzy."""
    return get_typestore(Stores.ROS2_JAZZY)


def serialise(message: Any) -> bytes:
    """Return a message as it stands in a bag and on the ROS network."""
    return bytes(typestore().serialize_cdr(message, message.__msgtype__))


def _make(package: str, kind: str, *fields: Any) -> Any:
    return typestore().types[f"{package}/msg/{kind}"](*fields)


def _header(stamp: int, frame: str = "") -> Any:
    seconds, nanoseconds = divmod(stamp, 10**9)
    return _make("std_msgs", "Header", _make("builtin_interfaces", "Time", seconds, nanoseconds), frame)


def string(text: str) -> Any:
    """Build a String message."""
    return _make("std_msgs", "String", text)


def numbers(values: Array) -> Any:
    """Build a Float64MultiArray from a vector of floats."""
    return _make("std_msgs", "Float64MultiArray", _make("std_msgs", "MultiArrayLayout", [], 0), values)


def joint_state(stamp: int, names: list[str], position: Array, velocity: Array | None = None) -> Any:
    """Build a JointState.

    Args:
        stamp: [ns]
        names: The joints.
        position: [rad], shape (joints,).
        velocity: [rad/s], shape (joints,), or None if it was not measured.

    Returns:
        The message. What was not measured is NaN, because some readers fail on empty fields.
    """
    unknown = np.full(len(names), np.nan)
    speeds = unknown if velocity is None else np.ascontiguousarray(velocity)
    return _make("sensor_msgs", "JointState", _header(stamp), names, np.ascontiguousarray(position), speeds, unknown)


def imu(stamp: int, orientation: Array, gyro: Array, acceleration: Array) -> Any:
    """Build an Imu message.

    Args:
        stamp: [ns]
        orientation: A quaternion (w, x, y, z), shape (4,).
        gyro: [rad/s], shape (3,).
        acceleration: [m/s²], shape (3,).

    Returns:
        The message, in the frame `imu_link` and with unknown covariances.
    """
    w, x, y, z = orientation.tolist()
    unknown_covariance = np.zeros(9)
    return _make(
        "sensor_msgs",
        "Imu",
        _header(stamp, "imu_link"),
        _make("geometry_msgs", "Quaternion", x, y, z, w),
        unknown_covariance,
        _make("geometry_msgs", "Vector3", *gyro.tolist()),
        unknown_covariance,
        _make("geometry_msgs", "Vector3", *acceleration.tolist()),
        unknown_covariance,
    )


def markers(stamp: int, seen: Sighting | None) -> Any | None:
    """Build a PoseArray of the camera's frame that came in a tick.

    Args:
        stamp: The tick's [ns].
        seen: The markers of one robot's observation.

    Returns:
        The message, stamped with the time at which the frame was taken, or None if no frame came. A marker that the
        frame does not show is at NaN.
    """
    if seen is None or not seen.fresh[0].any():
        return None
    fresh = seen.fresh[0]
    no_rotation = _make("geometry_msgs", "Quaternion", 0.0, 0.0, 0.0, 1.0)
    positions = np.where(fresh[:, None], seen.position_in_base[0], np.nan).tolist()
    points = [_make("geometry_msgs", "Point", *position) for position in positions]
    poses = [_make("geometry_msgs", "Pose", point, no_rotation) for point in points]
    age = float(seen.age[0, fresh].min())
    taken = max(stamp - round(age * 1e9), 0)
    return _make("geometry_msgs", "PoseArray", _header(taken, BASE), poses)


def diagnostics(stamp: int, robot: Robot, health: Health) -> Any:
    """Build a DiagnosticArray.

    Args:
        stamp: [ns]
        robot: Names the servos, and gives the rate that the loop should keep.
        health: What to report.

    Returns:
        The message, with one status for the loop and then one for each servo.
    """
    servo_statuses = [_servo_status(robot, health, index) for index in range(len(robot.joints))]
    return _make("diagnostic_msgs", "DiagnosticArray", _header(stamp), [_loop_status(robot, health), *servo_statuses])


def _loop_status(robot: Robot, health: Health) -> Any:
    values = {"overruns": health.overruns, "lost_packets": health.lost_packets.sum()}
    if health.rate is None:
        is_slow = bool(health.overruns)
    else:
        is_slow = health.rate < _SLOW * robot.rate
        values["rate"] = health.rate
    level = _level(error=bool(health.trouble), warning=is_slow)
    return _status(level, "loop", health.trouble, robot.name, values)


def _servo_status(robot: Robot, health: Health, index: int) -> Any:
    joint = robot.joints[index]
    faults = health.faults[index]
    values = {
        "voltage": health.voltage[index],
        "temperature": health.temperature[index],
        "lost_packets": health.lost_packets[index],
    }
    level = _level(error=bool(faults), warning=health.temperature[index] >= _WARM)
    return _status(level, joint.name, ", ".join(faults), f"{joint.servo} ID {joint.id}", values)


def _level(error: bool, warning: bool) -> int:
    if error:
        return _ERROR
    return _WARN if warning else _OK


def _status(level: int, name: str, message: str, hardware: str, values: dict[str, Any]) -> Any:
    pairs = [_make("diagnostic_msgs", "KeyValue", key, f"{value:g}") for key, value in values.items()]
    return _make("diagnostic_msgs", "DiagnosticStatus", level, name, message, hardware, pairs)


def imu_row(message: Any) -> tuple[float, ...]:
    """Return an Imu message as ten numbers: the quaternion (w, x, y, z), gyro [rad/s] and accelerometer [m/s²]."""
    quaternion = message.orientation
    gyro = message.angular_velocity
    acceleration = message.linear_acceleration
    return (
        *(quaternion.w, quaternion.x, quaternion.y, quaternion.z),
        *(gyro.x, gyro.y, gyro.z),
        *(acceleration.x, acceleration.y, acceleration.z),
    )
