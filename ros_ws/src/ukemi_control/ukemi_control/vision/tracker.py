"""From frames to markers in the base's frame: by their size with one camera, and by triangulation with two."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ukemi_control.vision.camera_file import CameraFile, Webcam
from ukemi_control.vision.corners import CornerFinder
from ukemi_control.vision.sources import Frame, Source
from ukemi_core.errors import InputError
from ukemi_core.types import Array

_SQUARE = np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0], [0.5, -0.5, 0], [-0.5, -0.5, 0]])
_LARGEST_MISS = 3.0  # Two cameras' rays that pass further apart are not of one point [pixels].
_SIZE_TOLERANCE = 0.1  # Of a marker's side, as two cameras measure it.
_LONGEST_GAP = 0.1  # Between the frames that are interpolated [s].


class Sample(NamedTuple):
    """The markers at one moment. One that is not seen has NaN."""

    stamp: float
    """On the sources' clock [s]."""
    position_in_base: Array
    """Of their middles [m], shape (markers, 3)."""
    heading: Array
    """Where their top edges point, from the base's x towards its y [rad], shape (markers,)."""
    trouble: str
    """Why a marker that is in view does not count, if one does not."""


class Tracker:
    """Takes each camera's frames as they come. Webcams do not expose together, so their sightings are interpolated.

    Args:
        file: Cameras whose places are known.
        names: Of the markers, in the order of their IDs.
    """

    def __init__(self, file: CameraFile, names: Sequence[str]) -> None:
        self._file = file
        self._names = names
        self._finders = [CornerFinder(camera, len(names)) for camera in file.cameras]
        self._seen: list[deque[tuple[float, Array]]] = [deque(maxlen=4) for _ in file.cameras]
        self._stamp = -math.inf

    def add(self, camera: int, frame: Frame) -> None:
        """Take a frame of the camera with an index. Raises `InputError` if it is not of the calibrated size."""
        check_size(self._file.cameras[camera], frame)
        self._seen[camera].append((frame.stamp, self._finders[camera].find(frame.pixels)))

    def sample(self) -> Sample | None:
        """Return the markers at the latest moment that all cameras have covered, unless that was returned before."""
        stamp = min(seen[-1][0] if seen else -math.inf for seen in self._seen)
        if stamp <= self._stamp:
            return None
        self._stamp = stamp
        rays = np.array([_at(seen, stamp) for seen in self._seen])
        doubled = [marker for finder in self._finders for marker in finder.doubled]
        trouble = f"The marker {self._names[doubled[0]]} is in view twice. Put the spare away." if doubled else ""

        corners = np.full((len(self._names), 4, 3), np.nan)
        for marker in np.flatnonzero(np.isfinite(rays).all(axis=(0, 2, 3))):
            try:
                corners[marker] = self._locate(rays[:, marker])
            except InputError as error:
                trouble = str(error)
        x, y, _ = (corners[:, :2] - corners[:, 2:]).sum(axis=1).T
        return Sample(stamp, corners.mean(axis=1), np.arctan2(y, x), trouble)

    def next(self, sources: Sequence[Source]) -> Sample | None:
        """Read frames until there is a new sample, always from the camera that is behind. None is a recording's end."""
        while (sample := self.sample()) is None:
            camera = int(np.argmin([seen[-1][0] if seen else -math.inf for seen in self._seen]))
            if (frame := sources[camera].read()) is None:
                return None
            self.add(camera, frame)
            self._catch_up(sources, camera, frame.stamp)
        return sample

    def _catch_up(self, sources: Sequence[Source], ahead: int, stamp: float) -> None:
        """Read the other camera too if it is behind, so that two cameras give no more samples than one."""
        for camera, seen in enumerate(self._seen):
            if camera != ahead and (not seen or seen[-1][0] < stamp) and (frame := sources[camera].read()):
                self.add(camera, frame)

    def _locate(self, rays: Array) -> Array:
        """Return a marker's corners in the base's frame [m], shape (4, 3), from rays of shape (cameras, 4, 2)."""
        cameras = self._file.cameras
        size = self._file.marker_size
        if len(cameras) == 1:
            return _by_size(cameras[0], rays[0], size)
        corners, miss = _triangulated(cameras, rays)
        if miss > _LARGEST_MISS:
            raise InputError(
                f"The two cameras disagree by {miss:.0f} pixels, so one has moved or they are swapped. "
                "Run `ukemi camera base` again."
            )
        side = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=1).mean()
        if abs(side / size - 1) > _SIZE_TOLERANCE:
            raise InputError(
                f"A marker measures {side * 1e3:.1f} mm, and should be {size * 1e3:.1f} mm. Check marker_size in the "
                "camera file, or run `ukemi camera base` again."
            )
        return corners


def check_size(camera: Webcam, frame: Frame) -> None:
    """Raise `InputError` unless a frame has the size at which its camera was calibrated."""
    height, width = frame.pixels.shape
    if (width, height) != camera.size:
        raise InputError(
            f"The frames are {width} by {height} pixels, and {camera.source} was calibrated at "
            f"{camera.size[0]} by {camera.size[1]}. Use that size, or calibrate again."
        )


def _at(seen: deque[tuple[float, Array]], stamp: float) -> Array:
    """Interpolate a camera's sightings, of which the last is not before the stamp."""
    index = next(index for index, (time, _) in enumerate(seen) if time >= stamp)
    later, after = seen[index]
    if later == stamp:
        return after
    earlier, before = seen[index - 1]
    if index == 0 or later - earlier > _LONGEST_GAP:
        return np.full_like(after, np.nan)
    return before + (after - before) * (stamp - earlier) / (later - earlier)


def _by_size(camera: Webcam, rays: Array, size: float) -> Array:
    square = _SQUARE * size
    _, turn, shift = cv2.solvePnP(square, rays, np.eye(3), np.zeros(5), flags=cv2.SOLVEPNP_IPPE_SQUARE)
    turn, shift = cv2.solvePnPRefineLM(square, rays, np.eye(3), np.zeros(5), turn, shift)
    corners_in_camera = square @ cv2.Rodrigues(turn)[0].T + shift.ravel()
    return corners_in_camera @ camera.camera_to_base.T + camera.position_in_base


def _triangulated(cameras: Sequence[Webcam], rays: Array) -> tuple[Array, float]:
    """Return the points nearest to the cameras' rays [m], shape (4, 3), and by how much the rays miss [pixels]."""
    origins = np.array([camera.position_in_base for camera in cameras])
    turns = np.array([camera.camera_to_base for camera in cameras])
    directions = np.einsum("cij,ckj->cki", turns, np.concatenate([rays, np.ones_like(rays[..., :1])], axis=2))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    across = np.eye(3) - directions[..., :, None] * directions[..., None, :]
    points = (np.linalg.pinv(across.sum(axis=0)) @ np.einsum("ckij,cj->ki", across, origins)[..., None])[..., 0]
    offsets = points - origins[:, None]
    angles = np.linalg.norm(np.einsum("ckij,ckj->cki", across, offsets), axis=2) / np.linalg.norm(offsets, axis=2)
    return points, float(angles.mean(axis=1) @ [camera.focal_length[0] for camera in cameras])
