"""The file that says what a robot's cameras are, and where they stand."""

from typing import Annotated, Literal, Self

import cv2
import numpy as np
from pydantic import Field, model_validator

from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_json, validate_stored, write_json
from ukemi_core.robot import Robot
from ukemi_core.types import Array

MOST_CAMERAS = 2
LARGEST_SIDE = 8192
"""Of a frame [pixels]."""

_Number = Annotated[float, Field(allow_inf_nan=False)]
_Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
_Side = Annotated[int, Field(ge=16, le=LARGEST_SIDE)]
_UNDISTORTING = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 1e-4


class Webcam(Document):
    """One camera, in OpenCV's model: its x points right in the picture, y down and z ahead."""

    source: str = Field(min_length=1, max_length=4096)
    size: tuple[_Side, _Side]
    """Width and height [pixels]."""
    focal_length: tuple[_Positive, _Positive]
    """[pixels]"""
    centre: tuple[_Number, _Number]
    """[pixels]"""
    distortion: tuple[_Number, _Number, _Number, _Number, _Number]
    """k1, k2, p1, p2 and k3."""
    error: float = Field(ge=0, allow_inf_nan=False)
    """The calibration's root mean square [pixels]."""
    position_in_base: tuple[_Number, _Number, _Number] | None = None
    """[m]"""
    orientation_in_base: tuple[_Number, _Number, _Number, _Number] | None = None
    """A quaternion (w, x, y, z)."""

    @model_validator(mode="after")
    def _check_pose(self) -> Self:
        if (self.position_in_base is None) != (self.orientation_in_base is None):
            raise ValueError("position_in_base and orientation_in_base go together")
        if self.orientation_in_base and abs(np.linalg.norm(self.orientation_in_base) - 1) > 1e-3:
            raise ValueError("orientation_in_base is no unit quaternion")
        return self

    @property
    def matrix(self) -> Array:
        """OpenCV's camera matrix, shape (3, 3)."""
        (fx, fy), (cx, cy) = self.focal_length, self.centre
        return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])

    @property
    def camera_to_base(self) -> Array:
        """The rotation, shape (3, 3)."""
        return rotations.as_matrix(np.array(self.orientation_in_base))

    def undistorted(self, pixels: Array) -> Array:
        """Return where the rays of pixels, shape (..., 2), meet the plane at z = 1, in the same shape."""
        points = pixels.reshape(-1, 1, 2).astype(float)
        rays = cv2.undistortImagePoints(points, self.matrix, np.array(self.distortion), None, _UNDISTORTING)
        return (rays.reshape(pixels.shape) - self.centre) / self.focal_length


class CameraFile(Document):
    """One or two calibrated cameras, and the size of the printed patterns."""

    format: Literal["ukemi.camera"] = "ukemi.camera"
    version: Literal[1] = 1
    robot: str
    marker_size: float = Field(ge=0.002, le=0.2)
    """The side of a marker's black square, as it was printed [m]."""
    print_scale: float = Field(default=1.0, ge=0.5, le=2)
    """The printed board's size over its nominal one."""
    cameras: tuple[Webcam, ...] = Field(min_length=1, max_length=MOST_CAMERAS)

    @property
    def sources(self) -> list[str]:
        """Where each camera's frames come from."""
        return [camera.source for camera in self.cameras]

    def save(self, path: PathLike) -> None:
        """Write the file."""
        write_json(path, self.model_dump(mode="json"))


def load_cameras(path: PathLike, robot: Robot, needs_base: bool = True) -> CameraFile:
    """Read a camera file.

    Args:
        path: The file.
        robot: Whose it must be.
        needs_base: Whether the cameras' places must be known.

    Raises:
        InputError: The file cannot be read, is another robot's, or lacks the base's frame.
    """
    file = validate_stored(CameraFile, read_json(path), path)
    if file.robot != robot.name:
        raise InputError(f"{path} is for {file.robot!r}, not for {robot.name}. Name that robot with --robot.")
    if needs_base and any(camera.position_in_base is None for camera in file.cameras):
        raise InputError(f"{path} does not say where the cameras stand. Run `ukemi camera base {path}` first.")
    return file
