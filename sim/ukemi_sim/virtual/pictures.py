"""What a virtual webcam's sensor gives: flat prints seen through a distorting lens, with blur, gamma and noise.

The lens follows the division model, and not the polynomial that the calibration fits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ukemi_core.types import Array

SIZE = 1280, 720
"""Width and height [pixels]."""

_INK, _PAPER = 0.04, 0.8  # Their share of full light.
_BODY = 0.12
_PIXEL_BLUR = 0.4  # A pixel averages over its area, which is like a blur of so many pixels.
_INVERSE_STEPS = 12
_SPARE_NOISE = 2**16


class Print(NamedTuple):
    """A flat picture in the world. Vectors have shape (3,) [m]."""

    pattern: Array
    """Bytes, shape (rows, columns)."""
    middle: Array
    to_right_edge: Array
    to_top_edge: Array


class Optics:
    """One camera's hidden truth. Its x points right in the picture, y down and z ahead.

    Args:
        position: In the world [m], shape (3,).
        target: What it is aimed at, roughly.
        up: The direction that is up in its picture, roughly.
        random: Draws its lens, its mounting and its background.
    """

    def __init__(self, position: Array, target: Array, up: Array, random: np.random.Generator) -> None:
        between = random.uniform
        self.position = position
        ahead = _unit(_unit(target - position) + random.normal(0, 0.02, 3))
        right = _unit(np.cross(ahead, up + random.normal(0, 0.03, 3)))
        self.camera_to_world = np.column_stack([right, np.cross(ahead, right), ahead])
        self._focal_length = between(880, 1080) * np.array([1, between(0.998, 1.002)])
        self._centre = np.array(SIZE) / 2 + between(-15, 15, 2)
        self._division = between(-0.2, -0.06)
        self._decentring = between(-0.001, 0.001, 2)
        self._blur = between(0.7, 1.1)  # pixels
        self._gamma = between(2.0, 2.4)

        pixels = np.stack(np.meshgrid(np.arange(SIZE[0]), np.arange(SIZE[1])), axis=2)
        distorted = (pixels - self._centre) / self._focal_length
        self._rays = self._straightened(distorted).astype(np.float32)
        self._vignette = (1 - 0.35 * (distorted**2).sum(axis=2)).astype(np.float32)
        self._background = _clutter(random)
        self._noise = random.normal(0, between(2, 4), SIZE[0] * SIZE[1] + _SPARE_NOISE).astype(np.float32)

    def picture(self, moments: Sequence[Sequence[Print]], solids: Array, random: np.random.Generator) -> Array:
        """Take a picture.

        Args:
            moments: The prints at some moments of the exposure.
            solids: The corners of boxes that are drawn behind the prints [m], shape (boxes, 8, 3).
            random: Draws the noise.

        Returns:
            Bytes, shape (height, width).
        """
        light = self._background.copy()
        for corners in self.project(solids):
            if np.isfinite(corners).all():
                cv2.fillConvexPoly(light, cv2.convexHull(corners.astype(np.int32)), _BODY)
        for course in zip(*moments, strict=True):
            self._expose(light, course)
        light = cv2.GaussianBlur(light * self._vignette, (0, 0), self._blur)
        noise = self._noise[random.integers(_SPARE_NOISE) :][: light.size].reshape(light.shape)
        return cv2.convertScaleAbs(cv2.scaleAdd(cv2.pow(light, 1 / self._gamma), 255.0, noise))

    def project(self, points_in_world: Array) -> Array:
        """Return the pixels of points, shape (..., 2). Those behind the camera or far outside its view get NaN."""
        in_camera = (points_in_world - self.position) @ self.camera_to_world
        rays = in_camera[..., :2] / np.where(in_camera[..., 2:] > 0.01, in_camera[..., 2:], np.nan)
        rays = np.where(np.linalg.norm(rays, axis=-1, keepdims=True) < 1.2, rays, np.nan)
        distorted = rays.copy()
        for _ in range(_INVERSE_STEPS):
            distorted += 0.7 * (rays - self._straightened(distorted))
        return distorted * self._focal_length + self._centre

    def _straightened(self, distorted: Array) -> Array:
        squared = (distorted**2).sum(axis=-1, keepdims=True)
        decentring = squared * self._decentring + 2 * distorted * (distorted @ self._decentring)[..., None]
        return distorted / (1 + self._division * squared) + decentring

    def _expose(self, light: Array, course: Sequence[Print]) -> None:
        """Draw one print into the picture, as the mean of its moments."""
        signs = np.array([[-1, 1], [0, 1], [1, 1], [1, 0], [1, -1], [0, -1], [-1, -1], [-1, 0]])
        rims = self.project(np.array([one.middle + signs @ [one.to_right_edge, one.to_top_edge] for one in course]))
        first = course[0]
        faces_camera = np.cross(first.to_right_edge, first.to_top_edge) @ (self.position - first.middle) > 0
        if not (faces_camera and np.isfinite(rims).all()):
            return
        left, top = np.clip(rims.min(axis=(0, 1)) - 4, 0, SIZE).astype(int)
        right, bottom = np.clip(rims.max(axis=(0, 1)) + 5, 0, SIZE).astype(int)
        if left == right or top == bottom:
            return

        rows, columns = first.pattern.shape
        texels = np.array([columns, rows]) / np.linalg.norm(rims[0, [3, 1]] - rims[0, [7, 5]], axis=1)  # In a pixel.
        sigma_x, sigma_y = (_PIXEL_BLUR * texels).clip(0.3, 20).tolist()
        border = int(4 * max(sigma_x, sigma_y))
        paper = np.dstack([_INK + (_PAPER - _INK) * first.pattern / 255, np.ones((rows, columns))]).astype(np.float32)
        paper = np.pad(paper, ((border, border), (border, border), (0, 0)))
        blurred = cv2.GaussianBlur(paper, (0, 0), sigma_x, sigmaY=sigma_y)
        to_texels = np.array([[columns, 0, columns - 1 + 2 * border], [0, -rows, rows - 1 + 2 * border], [0, 0, 2]])

        window = np.s_[top:bottom, left:right]
        exposed = []
        for one in course:
            plane = self.camera_to_world.T @ np.column_stack([*one[2:], one.middle - self.position])
            places = cv2.perspectiveTransform(self._rays[window], to_texels @ np.linalg.inv(plane))
            exposed.append(cv2.remap(blurred, places[..., 0], places[..., 1], cv2.INTER_LINEAR))
        shade, cover = np.moveaxis(np.mean(exposed, axis=0), 2, 0)
        light[window] = shade + (1 - cover) * light[window]


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _clutter(random: np.random.Generator) -> Array:
    """Return an uneven background with dark and light oblongs, which a tracker must tell from markers."""
    light = cv2.resize(random.uniform(0.15, 0.5, (9, 16)).astype(np.float32), SIZE, interpolation=cv2.INTER_LINEAR)
    for _ in range(40):
        oblong = tuple(random.uniform(0, SIZE)), tuple(random.uniform(15, 160, 2)), random.uniform(0, 180)
        cv2.fillConvexPoly(light, cv2.boxPoints(oblong).astype(np.int32), random.uniform(0.03, 0.7))
    return light
