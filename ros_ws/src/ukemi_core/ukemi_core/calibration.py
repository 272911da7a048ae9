"""Calibrations: what differs between two copies of one robot."""

import math
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import Field, model_validator

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_toml, validate_stored, write_text
from ukemi_core.imu import ALIGNED, Axes, axes_matrix
from ukemi_core.types import Array

NO_CALIBRATION = "none"
"""In place of a path: use the robot file as it is."""

Defaults = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""Values by a calibration's table, the name of a joint, and the key."""

_SINCE_VERSION_2 = {"source", "gyro_axes", "acceleration_axes", "gyro_scale", "acceleration_scale"}
_LARGEST_BIAS = 10.0  # rad/s or m/s²
_Vector = tuple[float, float, float]


class JointCalibration(Document):
    """Stands in for a joint's `zero` [rad] and `direction`, and narrows its `limits` [rad]."""

    zero: float = Field(ge=-2 * math.pi, le=2 * math.pi)
    direction: Literal[1, -1]
    limits: tuple[float, float] | None = None
    homing_offset: int | None = None
    """What the servo's register of that name held when the zero was found [ticks], if that is known."""


class ImuCalibration(Document):
    """A sensor's readings are scaled, put along the board's axes, freed of their bias, and turned into the torso's.

    The biases are in rad/s and m/s², and the orientation is a quaternion (w, x, y, z).
    """

    source: Literal["bus", "topic"] | None = None
    """Where the IMU was that this is of. With None it applies to either."""
    gyro_axes: Axes | None = None
    acceleration_axes: Axes | None = None
    """None stands for those that the IMU has by default."""
    gyro_scale: float = Field(default=1.0, ge=0.01, le=100)
    acceleration_scale: float = Field(default=1.0, ge=0.01, le=100)
    gyro_bias: _Vector = (0.0, 0.0, 0.0)
    acceleration_bias: _Vector = (0.0, 0.0, 0.0)
    orientation_imu_in_torso: tuple[float, float, float, float] = (1.0, 0.0, 0.0, 0.0)

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if abs(math.hypot(*self.orientation_imu_in_torso) - 1) > 0.01:
            raise ValueError("orientation_imu_in_torso must be a quaternion of length 1")
        return self

    @property
    def fits_version_1(self) -> bool:
        """Whether it has nothing but the biases and the orientation."""
        return all(getattr(self, key) == ImuCalibration.model_fields[key].default for key in _SINCE_VERSION_2)

    def with_default_axes(self, gyro_axes: Axes, acceleration_axes: Axes) -> Self:
        """Fill in the axes that this calibration leaves out.

        Args:
            gyro_axes: Those that the IMU's gyro has by default.
            acceleration_axes: Those of its accelerometer.

        Returns:
            A copy that has both sensors' axes.
        """
        axes = {
            "gyro_axes": self.gyro_axes or gyro_axes,
            "acceleration_axes": self.acceleration_axes or acceleration_axes,
        }
        return self.model_copy(update=axes)

    def to_torso(self) -> tuple[Array, Array]:
        """Return the matrix, shape (6, 6), and the offset, shape (6,), of `in_torso = matrix @ sample + offset`.

        A sample is the gyro's three readings, then the accelerometer's. Axes that are left out count as aligned.
        """
        imu_to_torso = rotations.as_matrix(np.array(self.orientation_imu_in_torso))
        matrix = np.zeros((6, 6))
        matrix[:3, :3] = self.gyro_scale * imu_to_torso @ axes_matrix(self.gyro_axes or ALIGNED)
        matrix[3:, 3:] = self.acceleration_scale * imu_to_torso @ axes_matrix(self.acceleration_axes or ALIGNED)
        offset = -np.concatenate([imu_to_torso @ self.gyro_bias, imu_to_torso @ self.acceleration_bias])
        return matrix, offset


AS_READ = ImuCalibration(gyro_axes=ALIGNED, acceleration_axes=ALIGNED)
"""Leaves an IMU's samples as they are."""


class TendonCalibration(Document):
    """Stands in for a tendon's `radius` [m] and `stiffness` [N/m]."""

    radius: float = Field(ge=0.0005, le=0.4)
    stiffness: float = Field(ge=0.1, le=1e7)
    slack: float = Field(default=0.0, ge=-0.1, le=0.1)
    """How much cord is still loose when the spool is at its zero [m]."""
    friction: float = Field(default=0.0, ge=0, lt=1)
    """The share of the tension that is lost on the way while the cord slides."""


class Response(Document):
    """An activation-velocity matrix, and where the marker was when it was identified [m]."""

    position_in_base: _Vector
    matrix: tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]]
    """The marker's velocity along x, y and z for each tendon's activation [m/s]."""


class Calibration(Document):
    """The keys of a calibration file; see docs/formats.md. Whatever it leaves out is as the robot file says."""

    format: Literal["ukemi.calibration"] = "ukemi.calibration"
    version: Literal[1, 2] = 1
    robot: str
    delay: float | None = Field(default=None, ge=0, le=0.5)
    """From sending a goal to its effect [s]."""
    bias: str | None = None
    """The bias that transfers start from, relative to the calibration's file."""
    joints: dict[str, JointCalibration] = {}
    imu: ImuCalibration | None = None
    tendons: dict[str, TendonCalibration] | None = None
    responses: tuple[Response, ...] | None = Field(default=None, min_length=1, max_length=1000)

    def save(self, path: PathLike) -> None:
        """Write the calibration to a TOML file atomically. Raises `InputError` if the path cannot be written."""
        left_out = None
        if self.imu and self.imu.fits_version_1:  # A reader of version 1 would refuse the newer keys.
            left_out = {"imu": _SINCE_VERSION_2}
        write_text(path, tomli_w.dumps(self.model_dump(exclude_none=True, exclude=left_out)))

    def with_imu(self, imu: ImuCalibration | None) -> Self:
        """Return a copy with another calibration of the IMU. It is of version 2, which has each sensor's axes."""
        return self.model_copy(update={"imu": imu, "version": 2})


def default_path(robot: str, virtual_port: str = "") -> Path:
    """Say where a robot's calibration is kept unless a file is named.

    Args:
        robot: The robot's name.
        virtual_port: The port of a virtual robot, which never shares a real one's file. Empty for a real robot.

    Returns:
        A path in the user's configuration folder. The file need not exist.
    """
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "ukemi")
    safe_parts = [re.sub(r"[^\w.+=-]", "_", part)[-100:] for part in (robot, virtual_port) if part]
    name = "@".join(safe_parts)
    return folder / f"{name}.toml"


def load_calibration(
    path: PathLike, robot: str, joints: Collection[str], defaults: Defaults | None = None
) -> Calibration:
    """Read a calibration, and check that it fits a robot.

    Args:
        path: The TOML file.
        robot: The robot's name.
        joints: The names of its joints.
        defaults: What stands in for the keys that an entry leaves out: `Robot.calibration_defaults`.

    Returns:
        The calibration.

    Raises:
        InputError: The file cannot be read, is invalid, is of another robot or other joints, or has a bias that no IMU
            could have.
    """
    content = read_toml(path)
    for table, entries in (defaults or {}).items():
        written = content.get(table)
        for name, default in entries.items():
            if isinstance(written, dict) and isinstance(written.get(name), dict):
                written[name] = {**default, **written[name]}
    calibration = validate_stored(Calibration, content, path)
    if calibration.robot != robot:
        raise InputError(f"{path} is a calibration of {calibration.robot!r}, not {robot!r}. Choose another file.")
    imu = calibration.imu or ImuCalibration()
    for key in ("gyro_bias", "acceleration_bias"):
        if max(map(abs, getattr(imu, key))) > _LARGEST_BIAS:
            raise InputError(f"{path} cannot be used. imu.{key}: no IMU has such a bias. It is in rad/s or m/s².")
    unknown = {*calibration.joints, *(calibration.tendons or ())} - set(joints)
    if unknown:
        raise InputError(f"{path} has a joint {min(unknown)!r}, and {robot} has none. Remove it, or calibrate anew.")
    if any(len(row) != len(joints) for response in calibration.responses or () for row in response.matrix):
        raise InputError(f"{path} has a response without one column for each of {len(joints)} tendons. Calibrate anew.")
    return calibration
