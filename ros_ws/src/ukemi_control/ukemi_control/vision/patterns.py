"""What is printed: ArUco markers for the robot, and a ChArUco board for the cameras."""

import io
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, write_bytes
from ukemi_core.robot import Robot
from ukemi_core.types import Array

CELLS = 6
"""Along a marker's side, with its black border. One more cell of white must surround it."""
SQUARES = 7, 5
"""Of the board, across and down."""
SQUARE = 0.035
"""The side of each [m]."""
RULER = 0.1
"""The length of the line on each sheet, by which a printer's scale is found [m]."""
MARKER_SIZES = 0.005, 0.12
"""The smallest and the largest side of a marker [m]."""
TORSO = "torso"
"""The name of a walking robot's one marker."""

_RIG_MARKER = 0.012  # m
_TORSO_MARKER = 0.05  # m
_FIRST_BOARD_ID = 70  # A rig's markers take those below 64.
_DOTS = 600 / 0.0254  # In a metre of paper.
_PAPER = 0.279, 0.21  # It fits both A4 and Letter [m].
_MARGIN = 0.012  # m


def marker_names(robot: Robot) -> tuple[str, ...]:
    """Return the names of a robot's markers. Each one's ArUco ID is its index."""
    if not (robot.camera or robot.has_legs):
        raise InputError(f"A camera tracks a tendon rig or a robot that walks, and {robot.name} is neither.")
    return tuple(robot.marker_names) or (TORSO,)


def marker_size(robot: Robot, given: float | None = None) -> float:
    """Return the side of a marker's black square [m]: the one given, if it is usable, or else the usual one."""
    size = (_RIG_MARKER if robot.camera else _TORSO_MARKER) if given is None else given
    smallest, largest = MARKER_SIZES
    if not smallest <= size <= largest:
        raise InputError(f"A marker's side must be {smallest * 1e3:g} to {largest * 1e3:g} mm, not {size * 1e3:g} mm.")
    return size


@cache
def dictionary() -> cv2.aruco.Dictionary:
    """Return the markers' codes."""
    return cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_100)


@cache
def board() -> cv2.aruco.CharucoBoard:
    """Return the board, at its nominal size."""
    ids = _FIRST_BOARD_ID + np.arange(SQUARES[0] * SQUARES[1] // 2)
    return cv2.aruco.CharucoBoard(SQUARES, SQUARE, 0.75 * SQUARE, dictionary(), ids)


def detector_parameters() -> cv2.aruco.DetectorParameters:
    """Return settings that read only the middle of each cell. Blur spills white over a black one's rim."""
    parameters = cv2.aruco.DetectorParameters()
    parameters.perspectiveRemovePixelPerCell = 8
    parameters.perspectiveRemoveIgnoredMarginPerCell = 0.25
    return parameters


def board_corners() -> Array:
    """Return the board's inner corners by ID [m], shape (corners, 3): from its middle, to its right and its top."""
    from_top_left = np.array(board().getChessboardCorners(), dtype=float).reshape(-1, 3)
    return (from_top_left - [SQUARES[0] * SQUARE / 2, SQUARES[1] * SQUARE / 2, 0]) * [1, -1, 1]


def marker_image(marker_id: int, pixels: int) -> Array:
    """Return a marker's black square with a side of so many pixels, as bytes."""
    return cv2.aruco.generateImageMarker(dictionary(), marker_id, pixels)


def board_image(pixels: int) -> Array:
    """Return the board without a margin, with so many pixels along a square, as bytes."""
    return board().generateImage((SQUARES[0] * pixels, SQUARES[1] * pixels))


def print_sheets(robot: Robot, out: PathLike, size: float | None = None) -> None:
    """Write a PDF with the calibration board and a robot's markers.

    Args:
        robot: A tendon rig, or a robot that walks.
        out: The file. It must not exist.
        size: The side of a marker [m]. By default 12 mm on a rig, and 50 mm on a walking robot.

    Raises:
        InputError: The robot has no use for markers, the size is out of range, or the file cannot be written.
    """
    names = marker_names(robot)
    size = marker_size(robot, size)
    if Path(out).exists():
        raise InputError(f"{out} exists, so it is left alone. Choose another --out.")
    pages = [_sheet("Calibration board. Glue it to something flat.")]
    picture = Image.fromarray(board_image(_dots(SQUARE)))
    pages[0].paste(picture, ((pages[0].width - picture.width) // 2, _dots(_MARGIN)))

    pitch = max(size * (CELLS + 3) / CELLS, 0.03) + 0.005
    columns = int((_PAPER[0] - 2 * _MARGIN) / pitch)
    rows = max(int((_PAPER[1] - 3 * _MARGIN) / pitch), 1)
    for marker_id, name in enumerate(names):
        row, column = divmod(marker_id % (rows * columns), columns)
        if row == column == 0:
            pages.append(_sheet(f"Markers of {size * 1e3:g} mm. Cut along the lines."))
        label = "top edge forwards" if name == TORSO else f"{marker_id}: {name}"
        _draw_marker(pages[-1], marker_id, size, label, _MARGIN + column * pitch, _MARGIN + row * pitch)

    first, *others = (page.convert("1", dither=Image.Dither.NONE) for page in pages)
    first.save(pdf := io.BytesIO(), "PDF", save_all=True, append_images=others, resolution=_DOTS * 0.0254)
    write_bytes(out, pdf.getvalue())


def _dots(length: float) -> int:
    return round(length * _DOTS)


def _write(page: Image.Image, text: str, x: float, y: float) -> None:
    ImageDraw.Draw(page).text((_dots(x), _dots(y)), text, fill=0, font=ImageFont.load_default(_dots(0.003)))


def _sheet(caption: str) -> Image.Image:
    page = Image.new("L", (_dots(_PAPER[0]), _dots(_PAPER[1])), 255)
    y = _PAPER[1] - _MARGIN - 0.004
    ImageDraw.Draw(page).rectangle([_dots(_MARGIN), _dots(y), _dots(_MARGIN + RULER) - 1, _dots(y + 0.002)], fill=0)
    _write(page, f"This bar should be {RULER * 1e3:g} mm long. {caption}", _MARGIN + RULER + 0.004, y - 0.001)
    return page


def _draw_marker(page: Image.Image, marker_id: int, size: float, label: str, x: float, y: float) -> None:
    """Draw a marker, the line to cut along and a label, from a top left corner [m]."""
    cell = size / CELLS
    side = size + 2 * cell
    ImageDraw.Draw(page).rectangle([_dots(x), _dots(y), _dots(x + side), _dots(y + side)], outline=0, width=2)
    page.paste(Image.fromarray(marker_image(marker_id, _dots(size))), (_dots(x + cell), _dots(y + cell)))
    _write(page, label[:20], x, y + side + 0.001)
