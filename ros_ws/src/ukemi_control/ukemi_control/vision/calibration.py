"""Calibrating cameras from the printed board: each one's lens, and then where it stands."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ukemi_control.vision import patterns
from ukemi_control.vision.camera_file import MOST_CAMERAS, CameraFile, Webcam, load_cameras
from ukemi_control.vision.corners import LIGHT
from ukemi_control.vision.sources import USUAL_SIZE, VIRTUAL, Frame, Source, open_source
from ukemi_control.vision.tracker import check_size
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_replaceable
from ukemi_core.ports import open_site, virtual_unit
from ukemi_core.robot import Robot
from ukemi_core.side_channel import BoardOrder, Request, SideChannel
from ukemi_core.types import Array, Progress, quiet

VIEWS = 40
"""So many different views of the board calibrate a lens."""
FEWEST_VIEWS = 12
"""A recording that ends sooner must have so many."""
FACINGS = {
    "z": ((1, 0, 0), (0, 1, 0)),
    "-y": ((1, 0, 0), (0, 0, 1)),
    "y": ((-1, 0, 0), (0, 0, 1)),
    "x": ((0, 1, 0), (0, 0, 1)),
    "-x": ((0, -1, 0), (0, 0, 1)),
}
"""For each direction that the board may face, where its right edge and its top edge are in the base's frame."""

_FEWEST_CORNERS = 12
_PATIENCE = 60.0  # For the next view [s].
_STEADY = 0.006  # A board that moves further from one frame to the next is blurred, in widths of the frame.
_DIFFERENT = 0.03  # A new view is so far from each earlier one, likewise.
_LARGEST_ERROR = 1.0  # pixels
_FOCAL_DOUBT = 0.005  # The largest standard deviation of a focal length, as a share of it.
_COVERAGE = 0.7  # Of the frame, below which the lens's rim is guesswork.
_BASE_FRAMES = 20
_STILL_BOARD = 0.5  # pixels


class _BoardView(NamedTuple):
    frame: Frame
    pixels: Array
    """Of each inner corner by ID, or NaN, shape (corners, 2)."""


def calibrate_cameras(
    sources: Sequence[str],
    robot: Robot,
    out: PathLike,
    *,
    port: str = "virtual",
    marker_size: float | None = None,
    ruler: float = patterns.RULER,
    progress: Progress = quiet,
) -> CameraFile:
    """Calibrate one or two lenses in turn, while the board is moved about in front of each.

    Args:
        sources: For each camera a webcam's number or device, a video file, `topic:NAME`, or a virtual camera's name.
        robot: The one that the cameras will watch.
        out: The camera file to write.
        port: The virtual unit whose cameras are meant, if any are.
        marker_size: The side of the markers, as was asked of `print_sheets` [m].
        ruler: The length of the bar on the printed sheets [m].
        progress: Hears what to do, and how it goes.

    Returns:
        What was written. It still needs `find_base`.

    Raises:
        InputError: The arguments are unusable, or the views do not pin the lens down.
        HardwareError: A camera is missing, or fails.
    """
    patterns.marker_names(robot)
    if not 1 <= len(sources) <= MOST_CAMERAS or len(set(sources)) < len(sources):
        raise InputError("Name one camera, or two different ones.")
    scale = ruler / patterns.RULER
    if not 0.5 <= scale <= 2:
        raise InputError(f"The bar on the sheet should be about 100 mm long, not {ruler * 1e3:g} mm. Print it again.")
    size = patterns.marker_size(robot, marker_size) * scale
    check_replaceable(out, "camera")
    cameras = []
    with virtual_line(sources, robot, port) as channel:
        for name in sources:
            _show_board(channel, BoardOrder(scale=scale))
            with open_source(name, USUAL_SIZE, channel, size) as source:
                progress(f"Move the board slowly through the whole picture of {name}, and tilt it every way.")
                cameras.append(_fitted_lens(name, _different_views(source, progress), progress))
    file = CameraFile(robot=robot.name, marker_size=size, print_scale=scale, cameras=tuple(cameras))
    file.save(out)
    return file


def find_base(
    path: PathLike,
    robot: Robot,
    *,
    sources: Sequence[str] = (),
    position_in_base: Sequence[float] = (0.0, 0.0, 0.0),
    facing: str = "z",
    port: str = "virtual",
) -> CameraFile:
    """Find where the cameras stand, from the board at rest in a known place, and add that to their file.

    Args:
        path: The camera file.
        robot: Whose it is.
        sources: In place of those in the file, for this once.
        position_in_base: Of the middle of the board [m].
        facing: The direction in which its print faces, from `FACINGS`.
        port: The virtual unit whose cameras are meant, if any are.

    Returns:
        What was written.

    Raises:
        InputError: A camera does not see the board, or the board moves or is not flat.
        HardwareError: A camera is missing, or fails.
    """
    file = load_cameras(path, robot, needs_base=False)
    names = sources_for(file, sources)
    if facing not in FACINGS or not (np.abs(position_in_base) < 100).all():
        raise InputError(f"The board must lie within 100 m of the base, and face one of {', '.join(FACINGS)}.")
    right, top = FACINGS[facing]
    corners_in_base = file.print_scale * patterns.board_corners()[:, :2] @ [right, top] + position_in_base
    cameras = []
    with virtual_line(names, robot, port) as channel:
        _show_board(channel, BoardOrder(scale=file.print_scale, place=(tuple(position_in_base), right, top)))
        for camera, name in zip(file.cameras, names, strict=True):
            with open_source(name, camera.size, channel, file.marker_size) as source:
                cameras.append(_placed(camera, name, source, corners_in_base))
    file = file.model_copy(update={"cameras": tuple(cameras)})
    file.save(path)
    return file


def sources_for(file: CameraFile, given: Sequence[str]) -> list[str]:
    """Return the sources given, if there is one for each of a file's cameras; or with none given, the file's own."""
    if given and len(given) != len(file.cameras):
        raise InputError(f"Name one source for each of the file's cameras ({', '.join(file.sources)}), or none.")
    return list(given) or file.sources


@contextlib.contextmanager
def virtual_line(sources: Sequence[str], robot: Robot, port: str) -> Iterator[SideChannel | None]:
    """Start the virtual robot on a port, if any of some sources is its camera, and yield the line to it."""
    if set(sources).isdisjoint(VIRTUAL) or virtual_unit(port) is None:
        yield None
        return
    with open_site(robot, port) as site:
        yield site.channel


def _show_board(channel: SideChannel | None, order: BoardOrder) -> None:
    if channel:
        payload = order.model_dump_json().encode()
        channel.ask(Request.SHOW_BOARD, len(payload), payload)


def _board_views(source: Source) -> Iterator[_BoardView]:
    """Yield a view for each frame, until a recording ends."""
    parameters = cv2.aruco.CharucoParameters()
    parameters.tryRefineMarkers = True  # On the floor, the board's markers are hardly large enough to read.
    detector = cv2.aruco.CharucoDetector(patterns.board(), parameters, patterns.detector_parameters())
    light = np.rint(255 * LIGHT).astype(np.uint8)
    while frame := source.read():
        pixels = np.full((len(patterns.board_corners()), 2), np.nan)
        corners, ids, _, _ = detector.detectBoard(cv2.LUT(frame.pixels, light))
        if ids is not None and len(ids) >= _FEWEST_CORNERS:
            pixels[np.ravel(ids)] = corners.reshape(-1, 2)
        yield _BoardView(frame, pixels)


def _apart(first: _BoardView, second: _BoardView) -> float:
    """Return the mean distance of the corners that two views share, in widths of the frame. It is 1 without any."""
    distances = np.linalg.norm(first.pixels - second.pixels, axis=1)
    shared = distances[np.isfinite(distances)]
    return float(shared.mean() / first.frame.pixels.shape[1]) if len(shared) else 1.0


def _different_views(source: Source, progress: Progress) -> list[_BoardView]:
    views: list[_BoardView] = []
    last = kept_at = None
    for view in _board_views(source):
        if last and _apart(view, last) < _STEADY and all(_apart(view, kept) > _DIFFERENT for kept in views):
            views.append(view)
            kept_at = None
            if len(views) % 10 == 0:
                progress(f"{len(views)} of {VIEWS} views")
        last = view
        kept_at = view.frame.stamp if kept_at is None else kept_at
        if len(views) == VIEWS or view.frame.stamp - kept_at > _PATIENCE:
            break
    return views


def _fitted_lens(name: str, views: list[_BoardView], progress: Progress) -> Webcam:
    if len(views) < FEWEST_VIEWS:
        raise InputError(
            f"{name} gave {len(views)} different sharp views of the board, and {FEWEST_VIEWS} are needed. "
            "Come closer, add light, and move more slowly."
        )
    height, width = views[0].frame.pixels.shape
    shown = [np.isfinite(view.pixels[:, 0]) for view in views]
    corners = [patterns.board_corners()[which].astype(np.float32) for which in shown]
    pixels = [view.pixels[which].astype(np.float32) for view, which in zip(views, shown, strict=True)]
    error, matrix, distortion, _, _, deviations, *_ = cv2.calibrateCameraExtended(
        corners, pixels, (width, height), np.eye(3), np.zeros(5)
    )
    if not error <= _LARGEST_ERROR:
        raise InputError(
            f"The views of {name} fit a lens only to {error:.1f} pixels. Glue the board flat, and fix the focus."
        )
    if not np.ravel(deviations)[0] <= _FOCAL_DOUBT * matrix[0, 0]:
        raise InputError(f"The views of {name} leave its focal length open. Tilt the board further, by 30° or so.")
    coverage = cv2.contourArea(cv2.convexHull(np.concatenate(pixels))) / (width * height)
    if coverage < _COVERAGE:
        progress(f"Warning: the board covered {coverage:.0%} of the picture. Beyond that, {name} measures poorly.")
    k1, k2, p1, p2, k3 = np.ravel(distortion).astype(float)
    return Webcam(
        source=name,
        size=(width, height),
        focal_length=(matrix[0, 0], matrix[1, 1]),
        centre=(matrix[0, 2], matrix[1, 2]),
        distortion=(k1, k2, p1, p2, k3),
        error=error,
    )


def _placed(camera: Webcam, name: str, source: Source, corners_in_base: Array) -> Webcam:
    views = [view for _, view in zip(range(_BASE_FRAMES), _board_views(source), strict=False)]
    for view in views:
        check_size(camera, view.frame)
    pixels = np.reshape([view.pixels for view in views], (len(views), len(corners_in_base), 2))
    shown = np.isfinite(pixels[..., 0]).sum(axis=0) > len(views) / 2
    if shown.sum() < _FEWEST_CORNERS:
        raise InputError(f"{name} does not see enough of the board. Clear its view, and add light.")
    if np.nanstd(pixels[:, shown], axis=0).mean() > _STILL_BOARD:
        raise InputError(f"The board moves in the picture of {name}. Fix both in place.")
    corners = corners_in_base[shown]
    rays = camera.undistorted(np.nanmean(pixels[:, shown], axis=0))
    _, turn, shift = cv2.solvePnP(corners, rays, np.eye(3), np.zeros(5), flags=cv2.SOLVEPNP_SQPNP)
    turn, shift = cv2.solvePnPRefineLM(corners, rays, np.eye(3), np.zeros(5), turn, shift)
    expected = cv2.projectPoints(corners, turn, shift, np.eye(3), np.zeros(5))[0].reshape(-1, 2)
    error = np.linalg.norm((expected - rays) * camera.focal_length, axis=1).mean()
    if error > _LARGEST_ERROR:
        raise InputError(
            f"The board fits the picture of {name} only to {error:.1f} pixels. It must be flat, and the camera the one "
            "that was calibrated."
        )
    camera_to_base = cv2.Rodrigues(turn)[0].T
    position = -camera_to_base @ shift.ravel()
    orientation = rotations.from_matrix(camera_to_base)
    return camera.model_copy(
        update={"position_in_base": tuple(position.tolist()), "orientation_in_base": tuple(orientation.tolist())}
    )
