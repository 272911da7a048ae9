"""How far a biped is from toppling, from its IMU and joint angles.

The measure is the capture point (Pratt, Carff, Drakunov and Goswami, "Capture Point: A Step toward Humanoid Push
Recovery"): where the robot would have to stand to come to rest. Outside the soles, they cannot stop it.
"""

import math
from typing import NamedTuple

import numpy as np

from ukemi_control.falling.library import Skeleton
from ukemi_core import rotations
from ukemi_core.kernels import Kernel, Row, Rows, clip
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array, Observation
from ukemi_core.vectors import cross, dot, product, turned, unit, up_of

LEAST_TIPPING = math.radians(3)

_COMPASS = np.array([[math.cos(angle), math.sin(angle)] for angle in np.linspace(0, math.tau, 24, endpoint=False)]).T
_LARGEST_IMU_ERROR = math.radians(8)  # A robot that seems to lean more on its soles really does.
_TOUCHING = 0.02  # Corners less high than this share the weight [heights of the centre of mass].
_LIFTED = 0.03  # A sole that is so much higher than the other, as the legs hold it, is lifted [the same].
_SMOOTHING = 0.015  # Of the velocity [s].


class Sway(NamedTuple):
    """The balance of each robot of a batch. Axes are level, with x where the torso faces."""

    margin: Array
    """How far the capture point lies outside the soles, in heights of the centre of mass, shape (batch,)."""
    velocity: Array
    """Of the centre of mass [m/s], shape (batch, 2)."""
    tipping: Array
    """The tilt of the more level sole [rad], shape (batch,)."""
    stance: Array
    """An index into `STANCES`, shape (batch,)."""

    @property
    def alarm(self) -> Array:
        """The margin of a robot that tips, and -1 for one that still has a sole flat on the floor."""
        return np.where(self.tipping > LEAST_TIPPING, self.margin, -1.0)


class Balance:
    """Follows a batch of robots from tick to tick."""

    def __init__(self, robot: Robot, skeleton: Skeleton) -> None:
        assert robot.biped is not None
        segments, depths = skeleton.segments, skeleton.depths
        total = skeleton.torso_mass + sum(segment.mass for segment in segments)
        # A segment's first moment of mass about its anchor, with all that it carries lumped at their anchors.
        # The torso comes last, so that a parent of -1 finds it.
        anchors = np.array([*(one.anchor for one in segments), (0.0, 0.0, 0.0)])
        masses = np.array([*(one.mass for one in segments), skeleton.torso_mass]) / total
        moments = masses[:, None] * ([*(one.centre for one in segments), skeleton.torso_centre] - anchors)
        order = sorted(range(len(segments)), key=depths.__getitem__, reverse=True)
        for joint in order:
            parent = segments[joint].parent
            moments[parent] += masses[joint] * (anchors[joint] - anchors[parent])
            masses[parent] += masses[joint]

        feet = [max(robot.indices(leg.joints), key=depths.__getitem__) for leg in (robot.biped.left, robot.biped.right)]
        soles, parents = np.array(skeleton.soles), np.array([segment.parent for segment in segments])
        normals = np.cross(soles[:, 0] - soles[:, 2], soles[:, 0] - soles[:, 1])
        self._tree = (
            *(np.array(order), parents, np.array([segment.axis for segment in segments])),
            *(anchors[:-1] - anchors[parents], moments, np.array(feet)),
            np.concatenate([soles - anchors[feet, None], (normals / _length(normals))[:, None]], axis=1),
        )
        self._height = float(-self._shape(robot.pose("stand")[None])[0][0, :, 2].mean())
        self._offset: Array | None = None
        self._before: tuple[float, Array, Array] | None = None

    def level(self, observation: Observation) -> None:
        """Take the soles for level, and whatever else the IMU says for its own error."""
        assert observation.orientation_torso_in_world is not None
        normal = self._shape(observation.position)[1].mean(axis=1)
        error = normal / _length(normal) - rotations.up_in_body(observation.orientation_torso_in_world)
        self._offset, self._before = error * (_length(error) < _LARGEST_IMU_ERROR), None

    def tipping(self, position: Array, up_in_torso: Array) -> Array:
        """Return the tilt of the more level sole [rad], given shapes (batch, joints) and (batch, 3)."""
        return np.arccos(np.clip((self._shape(position)[1] @ up_in_torso[..., None]).max(axis=(1, 2)), -1.0, 1.0))

    def update(self, observation: Observation) -> Sway:
        """Take the next observation, which must have the IMU's fields."""
        orientation, rate = observation.orientation_torso_in_world, observation.angular_velocity_in_torso
        assert orientation is not None and rate is not None
        if self._offset is None:
            self._offset = np.zeros(rate.shape)
        corners, normals = self._shape(observation.position)
        then, corners_then, state = self._before or (-math.inf, corners, np.zeros((len(rate), 20)))
        state, elapsed = state.copy(), max(observation.time - then, 1e-4)
        _sway(state, corners, corners_then, normals, orientation, self._offset, rate, self._height, elapsed)
        self._before = observation.time, corners, state
        margin = (state[:, 4:].reshape(-1, 8, 2) @ _COMPASS).min(axis=1).max(axis=1)
        return Sway(margin, state[:, :2], state[:, 2], state[:, 3].astype(int))

    def _shape(self, position: Array) -> tuple[Array, Array]:
        """Return the soles' corners from the centre of mass, shape (batch, 8, 3), and their normals, (batch, 2, 3)."""
        shape = np.empty((len(position), 30))
        _find_shape(shape, position, *self._tree)
        return shape[:, :24].reshape(-1, 8, 3), shape[:, 24:].reshape(-1, 2, 3)


@Kernel
def _find_shape(
    shapes: Rows,
    positions: Rows,
    order: Row,
    parents: Row,
    axes: Row,
    offsets: Row,
    moments: Row,
    feet: Row,
    soles: Row,
) -> None:
    """Work from the tips inwards. Offsets are from the parent's anchor, and a sole is four corners and a normal."""
    for index in range(len(shapes)):
        shape = shapes[index]
        turns, carried = [(1.0, 0.0, 0.0, 0.0)] * len(order), [(one[0], one[1], one[2]) for one in moments]
        for joint in order:
            half, (x, y, z), (a, b, c) = positions[index][joint] / 2, axes[joint], carried[joint]
            sine = math.sin(half)
            turns[joint] = math.cos(half), sine * x, sine * y, sine * z
            (x, y, z), (a, b, c) = turned(turns[joint], a, b, c), carried[parents[joint]]
            carried[parents[joint]] = x + a, y + b, z + c
        for side, foot in enumerate(feet):
            turn, (x, y, z), joint = turns[foot], offsets[foot], parents[foot]
            while joint >= 0:
                (x, y, z), (a, b, c) = turned(turns[joint], x, y, z), offsets[joint]
                turn, x, y, z, joint = product(turns[joint], turn), x + a, y + b, z + c, parents[joint]
            a, b, c = carried[-1]
            x, y, z = x - a, y - b, z - c
            for corner in range(4):
                a, b, c = soles[side][corner]
                a, b, c = turned(turn, a, b, c)
                first = 12 * side + 3 * corner
                shape[first : first + 3] = x + a, y + b, z + c
            a, b, c = soles[side][4]
            shape[24 + 3 * side : 27 + 3 * side] = turned(turn, a, b, c)


@Kernel
def _sway(
    states: Rows,
    corners: Rows,
    corners_then: Rows,
    normals: Rows,
    orientations: Rows,
    imu_errors: Rows,
    rates: Rows,
    usual_height: float,
    elapsed: float,
) -> None:
    """A state is velocity, tipping and stance, then the capture point from each corner in heights of the centre."""
    for index in range(len(states)):
        state = states[index]
        own, (x, y, z), (a, b, c) = corners[index], up_of(orientations[index]), imu_errors[index]
        up = unit(x + a, y + b, z + c)
        forward = unit(1 - up[0] * up[0], -up[0] * up[1], -up[0] * up[2])
        left, heights = cross(up, forward), [dot(one, up) for one in own]

        # Whatever touches the floor stands still, so the centre of mass moves against it.
        lowest, total, x, y, z, a, b, c = min(heights), 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for corner in range(8):
            weight = math.exp((lowest - heights[corner]) / (_TOUCHING * usual_height))
            (p, q, r), (u, v, w) = own[corner], corners_then[index][corner]
            total, x, y, z = total + weight, x + weight * p, y + weight * q, z + weight * r
            a, b, c = a + weight * (p - u), b + weight * (q - v), c + weight * (r - w)
        x, y, z = cross(rates[index], (x, y, z))
        moving = x + a / elapsed, y + b / elapsed, z + c / elapsed

        height = max(-lowest, usual_height / 2)
        for axis, direction in enumerate((forward, left)):
            measured = -dot(moving, direction) / total
            state[axis] = measured + (state[axis] - measured) * math.exp(-elapsed / _SMOOTHING)
            capture = state[axis] * math.sqrt(height / GRAVITY)
            for corner in range(8):
                state[4 + 2 * corner + axis] = (capture - dot(own[corner], direction)) / height

        left_normal, right_normal, left_above = normals[index][0], normals[index][1], 0.0
        for axis in range(3):
            apart = own[0][axis] + own[1][axis] + own[2][axis] + own[3][axis]
            apart -= own[4][axis] + own[5][axis] + own[6][axis] + own[7][axis]
            left_above += apart / 4 * (left_normal[axis] + right_normal[axis]) / 2 / (_LIFTED * usual_height)
        state[2] = math.acos(clip(max(dot(left_normal, up), dot(right_normal, up)), -1.0, 1.0))
        state[3] = 1.0 if left_above < -1 else 2.0 if left_above > 1 else 0.0


def _length(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(axis=1, keepdims=True))
