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
AGES = "/ukemi/joint_ages"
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
    EVENTS: "std_msgs/msg/String",
    AGES: "std_msgs/msg/Float64MultiArray",
    EFFORTS: "std_msgs/msg/Float64MultiArray",
    STATES: "sensor_msgs/msg/JointState",
    COMMANDS: "sensor_msgs/msg/JointState",
    IMU: "sensor_msgs/msg/Imu",
    MARKERS: "geometry_msgs/msg/PoseArray",
    DIAGNOSTICS: "diagnostic_msgs/msg/DiagnosticArray",
}
KINDS = TOPIC_TYPES | dict.fromkeys((POSE, TORQUES), "std_msgs/msg/Float64MultiArray")
"""With the topics that only a body's trial has."""

_OK, _WARN, _ERROR = range(3)
_WARM = 55.0  # °C
_SLOW = 0.95  # Of the robot's rate.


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
    return _make("std_msgs", "Header", _make("builtin_interfaces", "Time", *divmod(stamp, 10**9)), frame)


def string(text: str) -> Any:
    """Wrap text."""
    return _make("std_msgs", "String", text)


def numbers(values: Array) -> Any:
    """Wrap a vector."""
    return _make("std_msgs", "Float64MultiArray", _make("std_msgs", "MultiArrayLayout", [], 0), values)


def joint_state(stamp: int, names: list[str], position: Array, velocity: Array | None = None) -> Any:
    """Build a JointState at `stamp` [ns]. What was not measured is NaN: some readers fail on empty fields."""
    unknown = np.full(len(names), np.nan)
    speeds = unknown if velocity is None else np.ascontiguousarray(velocity)
    return _make("sensor_msgs", "JointState", _header(stamp), names, np.ascontiguousarray(position), speeds, unknown)


def imu(stamp: int, orientation: Array, gyro: Array, acceleration: Array) -> Any:
    """Build an Imu message with unknown covariances. The quaternion is (w, x, y, z)."""
    w, x, y, z = orientation.tolist()
    unknown = np.zeros(9)
    return _make(
        "sensor_msgs",
        "Imu",
        _header(stamp, "imu_link"),
        *(_make("geometry_msgs", "Quaternion", x, y, z, w), unknown),
        *(_make("geometry_msgs", "Vector3", *gyro.tolist()), unknown),
        *(_make("geometry_msgs", "Vector3", *acceleration.tolist()), unknown),
    )


def markers(stamp: int, seen: Sighting | None) -> Any | None:
    """Build a PoseArray of the frame that came in a tick, if one did. It bears the time at which it was taken."""
    if seen is None or not (fresh := seen.fresh[0]).any():
        return None
    level = _make("geometry_msgs", "Quaternion", 0.0, 0.0, 0.0, 1.0)
    places = np.where(fresh[:, None], seen.position_in_base[0], np.nan).tolist()
    poses = [_make("geometry_msgs", "Pose", _make("geometry_msgs", "Point", *place), level) for place in places]
    taken = max(stamp - round(float(seen.age[0, fresh].min()) * 1e9), 0)
    return _make("geometry_msgs", "PoseArray", _header(taken, BASE), poses)


def diagnostics(stamp: int, robot: Robot, health: Health) -> Any:
    """Build a DiagnosticArray with one status for the loop and one for each servo."""

    def status(level: int, name: str, message: str, hardware: str, **values: float) -> Any:
        pairs = [_make("diagnostic_msgs", "KeyValue", key, f"{value:g}") for key, value in values.items()]
        return _make("diagnostic_msgs", "DiagnosticStatus", level, name, message, hardware, pairs)

    figures = {"overruns": health.overruns, "lost_packets": health.lost_packets.sum()}
    slow = bool(health.overruns) if health.rate is None else health.rate < _SLOW * robot.rate
    figures |= {} if health.rate is None else {"rate": health.rate}
    level = _ERROR if health.trouble else _WARN if slow else _OK
    statuses = [status(level, "loop", health.trouble, robot.name, **figures)]
    for index, joint in enumerate(robot.joints):
        faults, temperature = health.faults[index], health.temperature[index]
        statuses.append(
            status(
                _ERROR if faults else _WARN if temperature >= _WARM else _OK,
                joint.name,
                ", ".join(faults),
                f"{joint.servo} ID {joint.id}",
                voltage=health.voltage[index],
                temperature=temperature,
                lost_packets=health.lost_packets[index],
            )
        )
    return _make("diagnostic_msgs", "DiagnosticArray", _header(stamp), statuses)


def imu_row(message: Any) -> tuple[float, ...]:
    """Return an IMU message's quaternion (w, x, y, z), gyro and accelerometer."""
    turn, gyro, force = message.orientation, message.angular_velocity, message.linear_acceleration
    return turn.w, turn.x, turn.y, turn.z, gyro.x, gyro.y, gyro.z, force.x, force.y, force.z
