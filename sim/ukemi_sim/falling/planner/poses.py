"""Whole-body poses for a sequence of impacts, by damped least squares. Everything is in the fall's frame."""

import math
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.falling.planner.skeleton import KinematicTree, Placed, blank, middle, place
from ukemi_sim.jit import njit

_ITERATIONS = 8
_CLEARANCE = 0.11  # Between the floor and links that should not touch it, in sizes.
_DAMPING = 0.01
_POSTURE = 0.002
_UPRIGHT = 0.1
_ASIDE = 0.3


class ImpactGeometry(NamedTuple):
    """The pendulum and its stopper at an impact, from the pivot [m]."""

    pivot: int
    stopper: int
    ahead: float
    """Of the centre of mass, as are `aside` and `up`."""
    aside: float
    up: float
    stride: float
    beside: float
    """How far the stopper is to the left of the centre of mass."""
    flat: Array
    """Which other points of the skeleton lie on the floor, shape (points,)."""


@njit()
def solve_pose(
    skeleton: KinematicTree,
    landing: ImpactGeometry,
    rotation: Array,
    pitch: float,
    desired: Array,
    bounds: Array,
    size: float,
) -> tuple[Array, float, Placed]:
    """Find the pose near `desired` that puts pivot and stopper on the floor, and nothing else.

    Args:
        skeleton: The robot.
        landing: What to match.
        rotation: Of the torso before it tips.
        pitch: A guess at how far it tips [rad].
        desired: [rad], shape (joints,).
        bounds: [rad], shape (2, joints).
        size: Of the robot [m].

    Returns:
        The pose [rad], the largest distance by which it misses in the plane of the fall [sizes], and the robot in it.
    """
    joints = len(desired)
    placed = blank(skeleton)
    goal = np.append(desired, np.array([0.0, pitch, 0.0]))
    state = goal.copy()
    state[:joints] = np.minimum(np.maximum(desired, bounds[0]), bounds[1])
    pull = np.append(np.full(joints, _POSTURE), np.array([_UPRIGHT, 0.0, _UPRIGHT]))
    normal = np.zeros((joints + 3, joints + 3))
    slope = np.zeros(joints + 3)
    for iteration in range(_ITERATIONS + 1):
        place(skeleton, state[:joints], _turned(rotation, state[joints:]), placed)
        normal[:], slope[:] = 0, pull * (state - goal)
        miss = _linearise(skeleton, placed, landing, size, normal, slope)
        if iteration == _ITERATIONS:
            break
        for index in range(joints + 3):
            normal[index, index] += pull[index] + _DAMPING
            if index < joints and state[index] == bounds[int(slope[index] < 0), index]:
                normal[index, index] += 1e6
        state -= _solve(normal, slope)
        state[:joints] = np.minimum(np.maximum(state[:joints], bounds[0]), bounds[1])
    return state[:joints], miss, placed


@njit()
def _turned(rotation: Array, angles: Array) -> Array:
    """Turn a rotation matrix about y, then x, then z, by angles in the order x, y, z [rad]."""
    turned = rotation.copy()
    for axis in (1, 0, 2):
        first = (axis + 1) % 3
        second = (axis + 2) % 3
        sin = math.sin(angles[axis])
        cos = math.cos(angles[axis])
        for column in range(3):
            a = turned[first, column]
            b = turned[second, column]
            turned[first, column], turned[second, column] = a * cos - b * sin, a * sin + b * cos
    return turned


@njit(fastmath=True)
def _linearise(
    skeleton: KinematicTree, placed: Placed, landing: ImpactGeometry, size: float, normal: Array, slope: Array
) -> float:
    """Add every error to the normal equations, and return the largest in the plane of the fall [sizes]."""
    points = placed.points
    radii = skeleton.radius
    origin, mass, tip, own = np.zeros((4, 3, len(slope)))
    for body, share in enumerate(skeleton.share):
        _add_jacobian(skeleton, placed, body, share, mass)
    touches = np.zeros(len(skeleton.moves), dtype=np.bool_)
    lands = np.zeros(len(points), dtype=np.bool_)
    for contact, jacobian in ((landing.pivot, origin), (landing.stopper, tip)):
        for index in skeleton.members[contact, : skeleton.counts[contact]]:
            _add_jacobian(skeleton, placed, index, 1 / skeleton.counts[contact], jacobian)
            touches[skeleton.link[index]] = lands[index] = True
    x, y, z, radius = middle(skeleton, points, landing.pivot)
    tip_x, tip_y, _, _ = middle(skeleton, points, landing.stopper)
    floor = z - radius
    centre = placed.centre
    scale = 1 / size
    _add_error(centre[1] - y - landing.aside, mass[1], origin[1], _ASIDE * scale, normal, slope)
    _add_error(tip_y - centre[1] - landing.beside, tip[1], mass[1], _ASIDE * scale, normal, slope)
    miss = max(
        _add_error(centre[0] - x - landing.ahead, mass[0], origin[0], scale, normal, slope),
        _add_error(centre[2] - floor - landing.up, mass[2], origin[2], scale, normal, slope),
        _add_error(tip_x - x - landing.stride, tip[0], origin[0], scale, normal, slope),
    )
    for index in range(len(skeleton.share), len(points)):
        height = points[index, 2] - radii[index] - floor
        error = height - (0.0 if touches[skeleton.link[index]] else _CLEARANCE * size)
        if error < 0 or lands[index] or landing.flat[index]:
            own[:] = 0
            _add_jacobian(skeleton, placed, index, 1.0, own)
            _add_error(error, own[2], origin[2], scale, normal, slope)
            miss = max(miss, scale * (abs(height) if lands[index] else -height))
    return miss


@njit(fastmath=True, inline="always")
def _add_jacobian(skeleton: KinematicTree, placed: Placed, index: int, weight: float, jacobian: Array) -> None:
    """Add how a point moves with each joint and with the torso's three turns, shape (3, joints + 3)."""
    axes = placed.axes
    anchors = placed.anchors
    points = placed.points
    joints = len(skeleton.order)
    joint = skeleton.link[index]
    while joint != joints:
        for row in range(3):
            a = (row + 1) % 3
            b = (row + 2) % 3
            first = points[index, a] - anchors[joint, a]
            second = points[index, b] - anchors[joint, b]
            jacobian[row, joint] += weight * (axes[joint, a] * second - axes[joint, b] * first)
        joint = skeleton.parent[joint]
    for row in range(3):
        a = (row + 1) % 3
        b = (row + 2) % 3
        jacobian[row, joints + a] += weight * points[index, b]
        jacobian[row, joints + b] -= weight * points[index, a]


@njit(fastmath=True)
def _add_error(error: float, plus: Array, minus: Array, weight: float, normal: Array, slope: Array) -> float:
    """Add an error whose gradient is `plus - minus` to the lower triangle, and return its weighted size."""
    for row in range(len(slope)):
        entry = (plus[row] - minus[row]) * weight**2
        if entry:
            slope[row] += entry * error
            for column in range(row + 1):
                normal[row, column] += entry * (plus[column] - minus[column])
    return abs(error) * weight


@njit(fastmath=True)
def _solve(lower: Array, vector: Array) -> Array:
    """Solve by Cholesky's method, in place. At this size a call to LAPACK costs more than the work."""
    for row in range(len(vector)):
        for column in range(row + 1):
            total = lower[row, column]
            for inner in range(column):
                total -= lower[row, inner] * lower[column, inner]
            lower[row, column] = math.sqrt(total) if row == column else total / lower[column, column]
        for column in range(row):
            vector[row] -= lower[row, column] * vector[column]
        vector[row] /= lower[row, row]
    for row in range(len(vector) - 1, -1, -1):
        vector[row] /= lower[row, row]
        for column in range(row):
            vector[column] -= lower[row, column] * vector[row]
    return vector
