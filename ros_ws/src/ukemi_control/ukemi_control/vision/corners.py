"""Finding markers in one camera's frames, to a small part of a pixel."""

import cv2
import numpy as np

from ukemi_control.vision.camera_file import Webcam
from ukemi_control.vision.patterns import CELLS, detector_parameters, dictionary
from ukemi_core.types import Array

_GAMMA = 2.2  # Of a webcam.
LIGHT = ((np.arange(256) / 255) ** _GAMMA).astype(np.float32)
"""The share of full light for each grey level. Blur mixes light, so only by this is an edge in its true place."""

_ALONG = np.linspace(0.15, 0.85, 16)  # Where each edge is crossed, as a share of its length.
_ACROSS = np.linspace(-0.55, 0.55, 17)  # In cells, from the black side to the white.
_LEVEL_SAMPLES = 2  # So many at either end of a crossing give its black and its white.
_LEAST_CONTRAST = 0.02
_NEAR = 1.5  # A marker is first looked for within so many of its sides from where it was.
_WHOLE_FRAMES = 30  # After so many frames the whole picture is searched anyway, for a second copy of a marker.


class CornerFinder:
    """Follows markers through one camera's frames.

    Args:
        camera: Its lens.
        count: The markers have the IDs below this.
    """

    def __init__(self, camera: Webcam, count: int) -> None:
        self._camera = camera
        self._count = count
        parameters = detector_parameters()
        parameters.adaptiveThreshWinSizeMin = parameters.adaptiveThreshWinSizeMax = 17  # One pass in place of three.
        parameters.errorCorrectionRate = 0.0  # These codes are short, so a mended one is often a stranger.
        parameters.minMarkerDistanceRate = 0.02  # Or the paper's own edge would stand for the marker on it.
        self._detector = cv2.aruco.ArucoDetector(dictionary(), parameters)
        self._window: tuple[slice, slice] | None = None
        self._frames = 0
        self.doubled: list[int] = []
        """The markers of which the last frame showed several copies. They count as not seen."""

    def find(self, pixels: Array) -> Array:
        """Locate each marker's corners, clockwise from its top left.

        Args:
            pixels: A grey frame, shape (height, width).

        Returns:
            Where the corners' rays meet the plane at z = 1 in the camera's frame, shape (markers, 4, 2). A marker that
            is not seen has NaN.
        """
        self._frames += 1
        outlines = {}
        if self._window and self._frames % _WHOLE_FRAMES:
            outlines = self._outlines(pixels, self._window)
        if len(outlines) < self._count:
            outlines = self._outlines(pixels, (slice(0, None), slice(0, None)))
        self._window = _window_around(np.array([*outlines.values()])) if len(outlines) == self._count else None

        corners = np.full((self._count, 4, 2), np.nan)
        for marker, outline in outlines.items():
            first = _edge_points(pixels, outline)  # The detector's outline is a pixel off, so it is measured twice.
            points = None if first is None else _edge_points(pixels, _meeting_points(first))
            if points is not None:
                corners[marker] = _meeting_points(self._camera.undistorted(points))
        return corners

    def _outlines(self, pixels: Array, window: tuple[slice, slice]) -> dict[int, Array]:
        """Return rough corners [pixels], shape (4, 2), by ID."""
        outlines, ids, _ = self._detector.detectMarkers(pixels[window])
        found = [] if ids is None else [int(marker) for marker in np.ravel(ids)]
        self.doubled = sorted({marker for marker in found if marker < self._count and found.count(marker) > 1})
        origin = np.array([window[1].start, window[0].start], dtype=float)
        return {
            marker: outline.reshape(4, 2) + origin
            for marker, outline in zip(found, outlines, strict=True)
            if marker < self._count and marker not in self.doubled
        }


def _window_around(outlines: Array) -> tuple[slice, slice]:
    margin = _NEAR * np.ptp(outlines, axis=1).max()
    left, top = np.maximum(outlines.min(axis=(0, 1)) - margin, 0).astype(int)
    right, bottom = (outlines.max(axis=(0, 1)) + margin).astype(int)
    return slice(top, bottom), slice(left, right)


def _edge_points(pixels: Array, outline: Array) -> Array | None:
    """Return points on a marker's four outer edges [pixels], shape (4, crossings, 2); or None if one is not clear."""
    ends = np.roll(outline, -1, axis=0)
    starts = outline[:, None] + _ALONG[:, None] * (ends - outline)[:, None]
    opposite = np.roll(starts, 2, axis=0)[:, ::-1]
    cell = (starts - opposite) / CELLS
    places = starts[:, :, None] + _ACROSS[:, None] * cell[:, :, None]

    low = np.floor(places.min(axis=(0, 1, 2))).astype(int)
    high = np.ceil(places.max(axis=(0, 1, 2))).astype(int) + 1
    if not np.isfinite(places).all() or (low < 0).any() or (high > pixels.shape[::-1]).any():
        return None
    light = LIGHT[pixels[low[1] : high[1], low[0] : high[0]]]
    grid = (places - low).astype(np.float32).reshape(-1, len(_ACROSS), 2)
    profiles = cv2.remap(light, grid[..., 0], grid[..., 1], cv2.INTER_LINEAR).reshape(4, len(_ALONG), -1)

    black = profiles[..., :_LEVEL_SAMPLES].mean(axis=(1, 2))[:, None, None]
    white = profiles[..., -_LEVEL_SAMPLES:].mean(axis=(1, 2))[:, None, None]
    if (white - black).min() < _LEAST_CONTRAST:
        return None
    white_share = np.trapezoid((profiles - black) / (white - black), _ACROSS, axis=2)
    return starts + (_ACROSS[-1] - white_share)[..., None] * cell


def _meeting_points(points: Array) -> Array:
    """Fit a line to each of four edges' points, shape (4, crossings, 2), and return the corners, shape (4, 2)."""
    middles = points.mean(axis=1)
    normals = np.linalg.svd(points - middles[:, None], full_matrices=False)[2][:, 1]
    lines = np.column_stack([normals, -(normals * middles).sum(axis=1)])
    crossings = np.cross(np.roll(lines, 1, axis=0), lines)
    return crossings[:, :2] / crossings[:, 2:]
