"""Joint torques that serve virtual forces and joint tracking at once. Nothing acts on the root.

The unknowns are the joints' accelerations, the floor's forces along the edges of friction cones, and a slack for each
one-sided objective. The root's acceleration follows from them. Objectives are weighted rows of a bounded least-squares
problem, and the torques are those of inverse dynamics: M a + bias - Jᵀ f. Vectors are tuples in the world's frame.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from ukemi_core.types import Array
from ukemi_core.vectors import Vector
from ukemi_sim.physics.native import compiled, cross, native

NONE = (0.0, 0.0, 0.0)
UP = (0.0, 0.0, 1.0)
TOUCHING = 0.001
"""The floor can push on what is this near [m]."""
_FREE = 1e7  # A bound that never binds.
_EDGES = ((0.95, 0.0, 1.0), (-0.95, 0.0, 1.0), (0.0, 0.95, 1.0), (0.0, -0.95, 1.0))  # The floor's friction is 1.
_MOST = 80  # Unknowns.
_EVEN, _FIRM = 0.3, 1500.0  # The weights that spread the force over the edges, and that cap it.

_ADDRESS = numba.intp
_full_inertia = native("mj_fullM", _ADDRESS, _ADDRESS, _ADDRESS)
_factor = native("mju_cholFactor", _ADDRESS, numba.intc, numba.float64)
_divide = native("mju_cholSolve", _ADDRESS, _ADDRESS, _ADDRESS, numba.intc)
_box_qp = native("mju_boxQP", *[_ADDRESS] * 5, numba.intc, _ADDRESS, _ADDRESS)


class TorqueProgram(NamedTuple):
    """Room for one problem. Forces are divided by the body's mass."""

    counts: Array  # Of all unknowns so far, and of those that are not slacks.
    inertia: Array
    root_inertia: Array
    root: Array  # The root's acceleration for each unknown, and in the last row without any.
    pushes: Array  # The generalised force of each unknown.
    wrenches: Array  # Its moment about the centre of mass, and its force.
    jacobian: Array
    row: Array
    hessian: Array
    packed: Array
    factor: Array
    gradient: Array
    lowest: Array
    highest: Array
    answer: Array

    @classmethod
    def sized(cls, dofs: int, joints: int) -> "TorqueProgram":
        """Make room for a body."""
        roots = dofs - joints
        shapes = [(dofs, dofs), (roots, roots), (_MOST + 1, roots), (_MOST, dofs), (_MOST, 6), dofs, _MOST]
        shapes += [(_MOST, _MOST), _MOST**2, _MOST * (_MOST + 7), *[_MOST] * 4]
        return cls(np.zeros(2, int), *map(np.zeros, shapes))  # type: ignore[arg-type]


@compiled
def _along(spatial: Array, index: int, about: Vector, along: Vector) -> float:
    total = 0.0
    for axis in range(3):
        total += spatial[index, axis] * about[axis] + spatial[index, 3 + axis] * along[axis]
    return float(total)


@compiled
def point_velocity(body: Any, link: int, offset: Vector) -> Vector:
    """Return the velocity of a link's point, given from the centre of mass."""
    own = body.cvel
    x, y, z = cross((own[link, 0], own[link, 1], own[link, 2]), offset)
    return own[link, 3] + x, own[link, 4] + y, own[link, 5] + z


@compiled
def begin(problem: Any, body: Any) -> None:
    """Start anew. Then come `track` for every joint, `touch`, `close`, the other objectives, and `solve`."""
    _full_inertia(body.model, body.data, problem.inertia.ctypes.data)
    problem.counts[0] = len(body.ctrl)
    for one in range(_MOST):
        problem.gradient[one] = 0.0
        problem.lowest[one] = 0.0
        problem.highest[one] = _FREE
        for other in range(one + 1):
            problem.hessian[one, other] = 0.0


@compiled
def track(problem: Any, joint: int, wanted: float, weight: float, lowest: float, highest: float) -> None:
    """Wish for a joint's acceleration, and bound it [rad/s²]."""
    problem.hessian[joint, joint], problem.gradient[joint] = weight**2, -wanted * weight**2
    problem.lowest[joint] = min(lowest, highest - 1)
    problem.highest[joint] = highest


@compiled
def touch(problem: Any, body: Any, link: int, offset: Vector) -> None:
    """Let the floor push on a link's point."""
    for force in _EDGES:
        column = problem.counts[0]
        moment = cross(offset, force)
        dof = body.last_dof[link]
        for other in range(len(body.qvel)):
            problem.pushes[column, other] = 0.0
        while dof >= 0:
            problem.pushes[column, dof] = body.mass * _along(body.cdof, dof, moment, force)
            dof = body.dof_parentid[dof]
        for axis in range(3):
            problem.wrenches[column, axis], problem.wrenches[column, 3 + axis] = moment[axis], force[axis]
        problem.hessian[column, column] = _EVEN**2
        problem.counts[0] += 1


@compiled
def close(problem: Any, body: Any) -> None:
    """Work out how the root moves with each unknown."""
    roots = len(problem.root_inertia)
    joints = len(body.ctrl)
    factor = problem.root_inertia.ctypes.data
    problem.counts[1] = count = problem.counts[0]
    for one in range(roots):
        for other in range(roots):
            problem.root_inertia[one, other] = problem.inertia[one, other]
    _factor(factor, roots, 0.0)
    for column in range(count + 1):
        for dof in range(roots):
            if column < joints:
                problem.row[dof] = -problem.inertia[dof, roots + column]
            else:
                problem.row[dof] = problem.pushes[column, dof] if column < count else -body.qfrc_bias[dof]
        _divide(problem.root[column].ctypes.data, factor, problem.row.ctypes.data, roots)


@compiled
def _add(problem: Any, wanted: float, weight: float) -> None:
    row = problem.row
    hessian = problem.hessian
    count = problem.counts[0]
    for one in range(count):
        scaled = weight * weight * row[one]
        if scaled != 0:
            problem.gradient[one] -= scaled * wanted
            for other in range(one + 1):
                hessian[one, other] += scaled * row[other]


@compiled
def move(
    problem: Any, body: Any, link: int, offset: Vector, along: Vector, about: Vector, desired: tuple[float, float, bool]
) -> None:
    """Wish for the acceleration of a link's point `along` a direction, or of the link `about` one.

    `desired` is the acceleration, its weight, and whether more will do as well.
    """
    (wanted, weight, at_least) = desired
    jacobian = problem.jacobian
    roots = len(problem.root_inertia)
    lever = cross(offset, along)
    dof = body.last_dof[link]
    count = problem.counts[1]
    about = about[0] + lever[0], about[1] + lever[1], about[2] + lever[2]
    turning = cross((body.cvel[link, 0], body.cvel[link, 1], body.cvel[link, 2]), point_velocity(body, link, offset))
    wanted -= turning[0] * along[0] + turning[1] * along[1] + turning[2] * along[2]
    for other in range(len(jacobian)):
        jacobian[other] = 0.0
    while dof >= 0:
        jacobian[dof] = _along(body.cdof, dof, about, along)
        wanted -= _along(body.cdof_dot, dof, about, along) * body.qvel[dof]
        dof = body.dof_parentid[dof]
    for column in range(problem.counts[0] + 1):
        total = jacobian[roots + column] if column < len(body.ctrl) else 0.0
        for dof in range(roots if column <= count else 0):
            total += jacobian[dof] * problem.root[column, dof]
        problem.row[column] = total
    wanted -= problem.row[count]
    problem.row[count] = 0.0
    if at_least:
        problem.row[problem.counts[0]] = -1.0
        problem.counts[0] += 1
    _add(problem, wanted, weight)


@compiled
def push(problem: Any, body: Any, about: Vector, along: Vector, wanted: float, weight: float) -> None:
    """Wish for a virtual force: the floor's moment `about` the centre of mass plus its force `along`, over the mass."""
    for column in range(problem.counts[0]):
        forced = len(body.ctrl) <= column < problem.counts[1]
        problem.row[column] = _along(problem.wrenches, column, about, along) if forced else 0.0
    _add(problem, wanted, weight)


@compiled
def cap(problem: Any, body: Any, most: float) -> None:
    """Limit the floor's upward force, over the mass [m/s²]. This outweighs all other objectives."""
    for column in range(problem.counts[0]):
        problem.row[column] = len(body.ctrl) <= column < problem.counts[1]
    problem.row[problem.counts[0]] = 1.0
    problem.counts[0] += 1
    _add(problem, most, _FIRM)


@compiled
def solve(problem: Any, body: Any) -> None:
    """Set the actuators."""
    count = problem.counts[0]
    moving = problem.counts[1]
    answer = problem.answer
    roots = len(problem.root_inertia)
    joints = len(body.ctrl)
    acceleration = problem.jacobian
    for one in range(count):
        for other in range(one + 1):
            problem.packed[one * count + other] = problem.packed[other * count + one] = problem.hessian[one, other]
    hessian = problem.packed.ctypes.data
    gradient = problem.gradient.ctypes.data
    lowest = problem.lowest.ctypes.data
    highest = problem.highest.ctypes.data
    _box_qp(answer.ctypes.data, problem.factor.ctypes.data, 0, hessian, gradient, count, lowest, highest)
    for dof in range(roots):
        acceleration[dof] = problem.root[moving, dof]
        for column in range(moving):
            acceleration[dof] += problem.root[column, dof] * answer[column]
    for joint in range(joints):
        dof = roots + joint
        torque = body.qfrc_bias[roots + joint]
        for other in range(roots + joints):
            torque += problem.inertia[dof, other] * (acceleration[other] if other < roots else answer[other - roots])
        for column in range(joints, moving):
            torque -= problem.pushes[column, dof] * answer[column]
        body.ctrl[joint] = torque
