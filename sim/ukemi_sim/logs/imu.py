"""A log's IMU: telling its columns, and turning its samples into a torso's attitude."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ukemi_core import rotations
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.logs.signals import SPEED_UNITS, Series, Signals

_MOUNT = "(?:imu|torso|trunk|body|base|euler|rpy|attitude|orientation|angle)"
_HEADINGS = {
    "": re.compile(f"(?:.* imu |{_MOUNT} )*(roll|pitch|yaw)(?: angle)?"),
    "quaternion ": re.compile("(?:(?:.* )?imu (?:.* )?|field )?(?:orientation|quaternion|quat|q) ?([wxyz])"),
    "gyro ": re.compile("(?:.* )?(?:gyroscope|gyro|gyr|angular velocity|ang vel|omega|g) ?([xyz])"),
    "acceleration ": re.compile("(?:.* )?(?:accelerometer|acceleration|accel|acc|a) ?([xyz])"),
}
_TILT_UNITS = {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3}
_ACCELERATION_UNITS = dict.fromkeys(("m/s^2", "m/s2", "m/s/s"), 1.0) | {"g": rotations.GRAVITY}
_ASKEW = math.radians(50)
_RISING = math.radians(30)  # A torso that turns this far was not just standing with its IMU on its side.

Readings = Mapping[str, tuple[Array, str | None]]
"""The values and the unit of each column, by `imu_part`."""


def imu_part(phrase: str) -> str | None:
    """Return what a heading's words, in lower case, name of an IMU: "roll", "quaternion w" or "gyro x", for example."""
    for prefix, pattern in _HEADINGS.items():
        if found := pattern.fullmatch(phrase):
            return prefix + found[1]
    return None


def imu_samples(time: Array, readings: Readings, angle_unit: str | None) -> tuple[Series | None, list[str]]:
    """Gather a CSV log's IMU columns.

    Args:
        time: The rows' times [s].
        readings: The columns.
        angle_unit: The unit of roll, pitch and yaw where their headings name none.

    Returns:
        Samples as `Signals.imu` holds them, or None without an attitude, and the parts that went into them.
    """
    used = [f"quaternion {axis}" for axis in "wxyz"]
    if set(used) <= set(readings):
        orientation = np.column_stack([readings[part][0] for part in used])
    else:
        used = ["roll", "pitch", "yaw"] if "yaw" in readings else ["roll", "pitch"]
        angles = _in_si(readings, used, _TILT_UNITS, angle_unit)
        if angles is None:
            return None, []
        orientation = _from_roll_pitch_yaw(angles)
    columns = [orientation]
    for sensor, units in (("gyro", SPEED_UNITS), ("acceleration", _ACCELERATION_UNITS)):
        parts = [f"{sensor} {axis}" for axis in "xyz"]
        values = _in_si(readings, parts, units, None)
        if values is None:
            break
        columns.append(values)
        used += parts
    return Series(time, np.hstack(columns)), used


def torso_motion(signals: Signals, robot: Robot, time: Array, start: str | None) -> Sequence[Array | None]:
    """Sample a log's IMU at its ticks.

    Args:
        signals: The log. It gains a note if the IMU is not used, or the robot begins lying.
        robot: Only a biped's IMU is used.
        time: The ticks [s].
        start: "lying" or "upright", if the user said how the robot begins.

    Returns:
        The torso's orientation with its first yaw taken out, shape (ticks, 4), and the gyro [rad/s] and accelerometer
        [m/s²], shape (ticks, 3). Each is None if it is unknown. Without a gyro, the rates come from the orientation.
    """
    if not (robot.biped and signals.imu) or not len((imu := signals.imu.tidied()).time):
        if robot.biped:
            signals.notes.append("It has no IMU, so nothing steadies the simulated torso.")
        return None, None, None
    orientation, rate, acceleration = np.split(imu.at(time), [4, 7], axis=1)
    size = np.linalg.norm(orientation, axis=1, keepdims=True)
    if not np.allclose(size, 1, atol=0.05):
        signals.notes.append("Its IMU is not used: it gives no orientation.")
        return None, None, None
    up = rotations.up_in_body(orientation / size)
    if up[0, 2] < math.cos(_ASKEW):
        seems_to_lie = up[0, 2] > -math.cos(_ASKEW) and (up @ up[0]).min() < math.cos(_RISING)
        if start == "upright" or not (start == "lying" or seems_to_lie):
            signals.notes.append(
                "Its IMU is not used: the torso does not begin upright, so its axes may not be the torso's. "
                "If the robot is lying down, use --start lying."
            )
            return None, None, None
        signals.notes.append("By its IMU, the robot begins lying down. If it does not, use --start upright.")
    unturn = rotations.from_rotation_vector(np.array([0, 0, -rotations.roll_pitch_yaw(orientation[0])[2]]))
    orientation = rotations.multiply(unturn, orientation / size)
    flips = np.cumprod(np.where((orientation[1:] * orientation[:-1]).sum(axis=1) < 0, -1, 1))
    orientation = orientation * np.append(1, flips)[:, None]
    if not rate.size:
        change = np.gradient(orientation, time, axis=0)
        rate = 2 * rotations.multiply(rotations.inverse(orientation), change)[:, 1:]
    return orientation, rate, acceleration if acceleration.size else None


def _in_si(readings: Readings, parts: Sequence[str], units: Mapping[str, float], default: str | None) -> Array | None:
    """Return some parts side by side, or None if one is missing or has no known unit."""
    columns = []
    for part in parts:
        if part not in readings:
            return None
        values, unit = readings[part]
        size = units.get(unit or default or "")
        if size is None:
            return None
        columns.append(values * size)
    return np.column_stack(columns)


def _from_roll_pitch_yaw(angles: Array) -> Array:
    """Return the quaternions of turns about the fixed x, y and z axes, in that order. The last may be missing."""
    orientation = np.tile([1.0, 0.0, 0.0, 0.0], (len(angles), 1))
    for axis, angle in zip(np.eye(3), angles.T, strict=False):
        orientation = rotations.multiply(rotations.from_rotation_vector(np.outer(angle, axis)), orientation)
    return orientation
