"""The two webcams that film a virtual robot, the markers stuck on it, and the hand that shows them the board."""

import itertools
import math
from collections import deque

import numpy as np

from ukemi_control.vision import patterns
from ukemi_core import rotations
from ukemi_core.side_channel import BoardOrder, FilmOrder
from ukemi_core.types import Array
from ukemi_sim.virtual.pictures import Optics, Print
from ukemi_sim.virtual.plant import TIMESTEP, Plant

RATE = 30.0
"""Frames a second."""

_STREAM = 0x63616D
_EXPOSURE = 0.008  # s
_MEMORY = 0.2  # s
_TEXELS = 24  # In a marker's cell.
_BOARD_TEXELS = 160  # In a square of the board.
_RIG_DISTANCE = 0.28  # m
_RIG_ANGLE = math.radians(22)  # Of each camera from straight in front of the markers.
_WALK_VIEW = np.array([0.3, 0.0, 0.0])  # The middle of the lane, which the cameras look down on [m].
_HEADROOM = 0.85  # Of the cameras above a walking robot [m].
_CORNERS = np.array(list(itertools.product((-1, 1), repeat=3)))


class Webcams:
    """Each exposes at moments of its own, and delivers late. A marker is never hidden by the robot itself.

    A rig's markers are centred on their sites. They face up if there are several, and else to the right of the base. A
    walking robot has one on top of its torso, with the top edge forwards.

    Args:
        plant: What they film. The cameras are fixed as it stands now.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        random = np.random.default_rng([_STREAM, plant.unit.number])
        self._random = np.random.default_rng([_STREAM, plant.unit.number, 1])
        self.optics = self._watch_rig(random) if plant.rig else self._watch_lane(random)
        self._phases = random.uniform(0, 1 / RATE, 2)
        self._delays = random.uniform(0.03, 0.055, 2)
        self._stamp_errors = random.uniform(0.004, 0.008) + random.uniform(0, 0.002, 2)
        self._delivered = [-math.inf, -math.inf]
        self._patterns = [
            np.pad(patterns.marker_image(marker, patterns.CELLS * _TEXELS), _TEXELS, constant_values=255)
            for marker in range(len(self._bodies))
        ]
        self._history: deque[tuple[float, Array]] = deque(maxlen=round(_MEMORY / TIMESTEP))
        self._board: BoardOrder | None = None
        self.note()
        plant.before_step.append(self.note)

    def markers_in_world(self) -> Array:
        """Return the truth: each marker's middle [m], and its directions to the right and up, shape (markers, 3, 3)."""
        data = self._plant.data
        markers = self._markers_in_body @ data.xmat[self._bodies].reshape(-1, 3, 3).transpose(0, 2, 1)
        markers[:, 0] += data.xpos[self._bodies]
        return markers

    def note(self) -> None:
        """Remember where the markers are now."""
        self._history.append((self._plant.time, self.markers_in_world()))

    def show_board(self, order: BoardOrder) -> None:
        """From now on show the board in place of the robot."""
        self._board = order
        self._board_pattern = np.pad(patterns.board_image(_BOARD_TEXELS), _BOARD_TEXELS // 2, constant_values=255)

    def film(self, order: FilmOrder) -> float:
        """Write a camera's newest frame to a file, and return its stamp [s]; or NaN if no new one has arrived."""
        camera = order.camera
        number = math.floor((self._plant.time - self._delays[camera] - self._phases[camera]) * RATE)
        if number <= self._delivered[camera]:
            return math.nan
        self._delivered[camera] = number
        taken = number / RATE + self._phases[camera]
        optics = self.optics[camera]
        if self._board:
            picture = optics.picture([[self._board_in_view(optics, number)]], np.zeros((0, 8, 3)), self._random)
        else:
            moments = [self._prints(taken + share * _EXPOSURE, order.marker_size) for share in (-1 / 3, 0, 1 / 3)]
            picture = optics.picture(moments, self._solids(), self._random)
        np.save(order.path, picture)
        return taken + self._stamp_errors[camera]

    def _watch_rig(self, random: np.random.Generator) -> list[Optics]:
        model = self._plant.model
        sites = [model.site(name).id for name in self._plant.robot.marker_names]
        right = np.array([1.0, 0.0, 0.0])
        top = np.array([0.0, 1.0, 0.0] if len(sites) > 1 else [0.0, 0.0, 1.0])
        middles = self._plant.data.site_xpos[sites]
        self._stick(model.site_bodyid[sites], middles, right, top)
        target = middles.mean(axis=0)
        directions = [
            math.cos(_RIG_ANGLE) * np.cross(right, top) + math.sin(_RIG_ANGLE) * side * right for side in (-1, 1)
        ]
        return [Optics(target + _RIG_DISTANCE * direction, target, top, random) for direction in directions]

    def _watch_lane(self, random: np.random.Generator) -> list[Optics]:
        data = self._plant.data
        torso = self._plant.model.jnt_bodyid[0]
        height = self._solids()[..., 2].max()
        heading = rotations.roll_pitch_yaw(data.xquat[torso])[2] + random.normal(0, math.radians(2))
        forwards = np.array([math.cos(heading), math.sin(heading), 0.0])
        self._stick(
            np.array([torso]), np.array([[*data.xpos[torso, :2], height]]), np.cross(forwards, [0, 0, 1]), forwards
        )
        target = _WALK_VIEW + np.array([0, 0, height / 2])
        places = [_WALK_VIEW + np.array([0, side * 0.25, height + _HEADROOM]) for side in (-1, 1)]
        return [Optics(place, target, np.array([0.0, 1.0, 0.0]), random) for place in places]

    def _stick(self, bodies: Array, middles: Array, right: Array, top: Array) -> None:
        """Fix markers to bodies, given their middles and their directions in the world as it is now."""
        data = self._plant.data
        self._bodies = bodies
        vectors = np.stack(np.broadcast_arrays(middles - data.xpos[bodies], right, top), axis=1)
        self._markers_in_body = vectors @ data.xmat[bodies].reshape(-1, 3, 3)

    def _prints(self, time: float, size: float) -> list[Print]:
        times = [noted for noted, _ in self._history]
        place = float(np.interp(time, times, np.arange(len(times))))
        before = self._history[math.floor(place)][1]
        markers = before + (place % 1) * (self._history[math.ceil(place)][1] - before)
        half = size / 2 * (patterns.CELLS + 2) / patterns.CELLS
        is_covered = self._plant.rig.covered if self._plant.rig else [False]
        return [
            Print(pattern, middle, half * right, half * top)
            for pattern, (middle, right, top), covered in zip(self._patterns, markers, is_covered, strict=True)
            if not covered
        ]

    def _solids(self) -> Array:
        """Return the corners of the box around each of the robot's shapes [m], shape (shapes, 8, 3)."""
        model = self._plant.model
        data = self._plant.data
        geoms = np.flatnonzero(model.geom_rbound)
        corners = model.geom_aabb[geoms, None, :3] + _CORNERS * model.geom_aabb[geoms, None, 3:]
        return corners @ data.geom_xmat[geoms].reshape(-1, 3, 3).transpose(0, 2, 1) + data.geom_xpos[geoms, None]

    def _board_in_view(self, optics: Optics, frame: int) -> Print:
        """Return the board in its ordered place, or else as a hand holds it, in another way at every second frame."""
        assert self._board is not None
        half_width, half_height = (np.array(patterns.SQUARES) + 1) * patterns.SQUARE * self._board.scale / 2
        if self._board.place:
            middle, right, top = np.array(self._board.place, dtype=float)
        else:
            random = np.random.default_rng([_STREAM, self._plant.unit.number, 2, abs(frame) // 2])
            in_camera = random.uniform(0.35, 0.6) * np.array([*random.uniform((-0.5, -0.25), (0.5, 0.25)), 1])
            tilt = rotations.from_rotation_vector(random.uniform(-0.6, 0.6, 3))
            right, top = rotations.rotate(tilt, np.array([[1.0, 0, 0], [0, -1.0, 0]])) @ optics.camera_to_world.T
            middle = optics.position + optics.camera_to_world @ in_camera
        return Print(self._board_pattern, middle, half_width * right, half_height * top)
