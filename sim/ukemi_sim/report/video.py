"""A report's playback as a video. It is painted from back to front, so it needs no graphics card and no screen."""

import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.physics.shapes import primitive

RATE = 25
"""Frames a second."""
LONGEST = 60.0
"""A longer playback is sped up to last so long [s]."""
PANEL = 480, 400
"""The width and height of each motion's picture [pixels]."""

_COLOURS = {"logged": (150, 158, 170), "simulated": (40, 140, 230), "holding": (220, 80, 90)}
_PAPER = 246, 248, 250
_RULE = 214, 220, 228
_CORD = 198, 47, 62
_INK = 27, 35, 48
_LIGHT = np.array([0.5, -0.2, 0.84])
_FINE = 4  # OpenCV takes coordinates with so many binary places.
_FLOOR_LINES = 16


class _Painter:
    """Paints the frames of one `drawing`, from where the page's camera begins."""

    def __init__(self, playback: Mapping[str, Any]) -> None:
        self._playback = playback
        usual = {"azimuth": -0.9, "elevation": 0.25}
        if playback.get("cords"):
            usual = {"azimuth": -1.3, "elevation": 0.6}
        elif playback["planar"]:
            usual = {"azimuth": -math.pi / 2, "elevation": 0.0}
        azimuth, elevation = (playback.get("camera") or usual).values()
        self._eye = np.array([math.cos(azimuth), math.sin(azimuth), math.tan(elevation)]) * math.cos(elevation)
        right = np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
        self._height = playback["height"] or 0.3
        self._to_picture = 0.72 * PANEL[1] / self._height * np.column_stack([right, -np.cross(self._eye, right)])
        self._triangles = [_triangles_of(shape) for shape in playback["shapes"]]

    def paint(self, motion: str, index: int) -> Array:
        """Return one frame of a motion, as red, green and blue bytes."""
        poses = np.reshape(self._playback[motion][index], (-1, 3, 3)) / 1e3
        focus = self._focus(poses[:, 0])
        picture = np.full((PANEL[1], PANEL[0], 3), _PAPER, np.uint8)
        if self._playback["floating"]:
            cv2.polylines(picture, list(self._pixels(self._floor(focus), focus)), False, _RULE, 1, cv2.LINE_AA, _FINE)
        for shape in self._back_to_front(poses[:, 0]):
            centre, x_axis, z_axis = poses[shape]
            triangles = self._triangles[shape] @ [x_axis, np.cross(z_axis, x_axis), z_axis] + centre
            normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
            normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-15
            facing = normals @ self._eye > 0  # A shape is convex, so these cover nothing of each other.
            shades = np.outer(0.85 + 0.3 * normals[facing] @ _LIGHT, _COLOURS[motion]).clip(0, 255).tolist()
            for corners, shade in zip(self._pixels(triangles[facing], focus), shades, strict=True):
                cv2.fillConvexPoly(picture, corners, shade, cv2.LINE_AA, _FINE)
        if cords := self._playback.get("cords"):
            lines = [self._pixels(np.reshape(cord, (-1, 3)), focus) for cord in cords[index]]
            cv2.polylines(picture, lines, False, _CORD, 1, cv2.LINE_AA, _FINE)
        if markers := self._playback.get("markers"):
            for x, y in self._pixels(np.array(markers[index]), focus).tolist():
                cv2.circle(picture, (x, y), 3 << _FINE, _INK, -1, cv2.LINE_AA, _FINE)
        return picture

    def _focus(self, centres: Array) -> Array:
        if self._playback.get("focus"):
            return np.array(self._playback["focus"])
        flier = self._playback.get("flier")
        x, y, z = centres[flier or 0] if len(centres) else (0, 0, 0)
        return np.array([x, y, max(0.5 * self._height, 0.0 if flier is None else z)])

    def _back_to_front(self, centres: Array) -> list[int]:
        """Soles, and a rig's sheet, lie under the rest."""
        shapes = self._playback["shapes"]
        is_flat = np.array([shape["size"][2] < 0.2 * shape["size"][0] for shape in shapes], dtype=bool)
        is_low = bool(self._playback.get("cords")) | (
            self._playback["floating"] & (centres[:, 2] < 0.15 * self._height)
        )
        return np.lexsort([centres @ self._eye, ~(is_flat & is_low)]).tolist()

    def _floor(self, focus: Array) -> Array:
        """Return the ends of the floor's lines [m], shape (lines, 2, 3)."""
        cell = self._playback.get("cell", 0.05)
        steps = range(-_FLOOR_LINES, _FLOOR_LINES + 1)
        along_y = np.array([[(step, -_FLOOR_LINES, 0), (step, _FLOOR_LINES, 0)] for step in steps])
        return cell * (np.concatenate([along_y, along_y[..., [1, 0, 2]]]) + np.round(focus / cell) * [1, 1, 0])

    def _pixels(self, points: Array, focus: Array) -> Array:
        return np.rint(((points - focus) @ self._to_picture + np.divide(PANEL, 2)) * 2**_FINE).astype(np.int32)


def _triangles_of(shape: Mapping[str, Any]) -> Array:
    """Return a shape's surface about its centre [m], shape (triangles, 3, 3)."""
    if "faces" in shape:
        return np.array(shape["corners"])[shape["faces"]]
    return np.array(primitive(shape["kind"], np.maximum(shape["size"], 1e-5)).triangles)


def frames_of(playback: Mapping[str, Any], captions: Mapping[str, str]) -> Iterator[Image.Image]:
    """Yield a playback's frames at `RATE`, with its motions side by side.

    Args:
        playback: From `drawing` or `body_drawing`.
        captions: For each motion that is to be shown, by its name.
    """
    painter = _Painter(playback)
    font = ImageFont.load_default(17)
    times = np.array(playback["time"])
    for time in np.linspace(times[0], times[-1], round(min(np.ptp(times), LONGEST) * RATE) + 1):
        index = int(np.abs(times - time).argmin())
        frame = Image.fromarray(np.hstack([painter.paint(motion, index) for motion in captions]))
        pen = ImageDraw.Draw(frame)
        for panel, caption in enumerate(captions.values()):
            pen.text((panel * PANEL[0] + 12, 10), caption, _INK, font)
        pen.text((frame.width - 12, frame.height - 10), f"{time:.2f} s", _INK, font, anchor="rs")
        yield frame


def videos_of(playback: Mapping[str, Any], captions: Mapping[str, str]) -> dict[str, bytes]:
    """Return the files `mp4`, and `gif` at half the rate, of a playback. `frames_of` explains the arguments."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {suffix: Path(folder, f"video.{suffix}") for suffix in ("mp4", "gif")}
        size = PANEL[0] * len(captions), PANEL[1]
        writer = cv2.VideoWriter(str(paths["mp4"]), cv2.VideoWriter.fourcc(*"mp4v"), RATE, size)
        if not writer.isOpened():
            raise InputError("This OpenCV cannot write MP4. Install Ukemi with its extra: pip install '.[figures]'")
        stills: list[Image.Image] = []
        for number, frame in enumerate(frames_of(playback, captions)):
            writer.write(cv2.cvtColor(np.asarray(frame), cv2.COLOR_RGB2BGR))
            if number % 2 == 0:  # One palette for all lets a GIF hold only what changes.
                stills.append(frame.quantize(48, palette=stills[0] if stills else None, dither=Image.Dither.NONE))
        writer.release()
        stills[0].save(paths["gif"], save_all=True, append_images=stills[1:], duration=2000 // RATE, loop=0)
        return {suffix: path.read_bytes() for suffix, path in paths.items()}
