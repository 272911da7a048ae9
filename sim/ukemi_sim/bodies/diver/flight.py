"""The diver in the air: MuJoCo's dynamics under the pattern generators, their feedback and the inertial compensator.

Numba's cache notices only changes to this file. After changing the pattern generator, delete `__pycache__`.
"""

import math
from typing import Any, NamedTuple

import mujoco
import numpy as np

from ukemi_control.pulses.pattern import Pattern, course
from ukemi_core.types import Array
from ukemi_sim.bodies.diver.model import JOINTS, TIMESTEP, diver_spec
from ukemi_sim.jit import njit
from ukemi_sim.physics.native import native

STIFFNESS, DAMPING = 8000.0, 120.0
"""Of the feedback, which asks for an acceleration [1/s²], [1/s]. In flight the trunk gives way, so a hip gets up to
six times what was asked. A damping of 160 would be unstable at this step."""
LONGEST = 2.0
"""Of a flight [s]."""

_step = native("mj_step")
_course = njit()(course)


class _Views(NamedTuple):
    """One simulation, for compiled code."""

    model: int
    data: int
    qpos: Array
    qvel: Array
    force: Array
    inertia: Array
    """MuJoCo's sparse mass matrix."""
    entries: Array
    """For each of its entries between two joints: its index, and the two joints."""
    dofs: Array
    """Of each joint."""


@njit(nogil=True)
def _fly(views: Any, pattern: Any, begun: float, first: int, last: int, film: Array) -> None:
    """Take the steps from `first` to `last` under patterns that began at some time [s].

    Between the joints, the mass matrix is that of each limb on a fixed trunk, which is the compensator of appendix A.
    MuJoCo left it in the last stage of the step before.
    """
    wanted = np.empty(len(views.dofs))
    size = len(views.qpos)
    for step in range(first, last):
        for joint, dof in enumerate(views.dofs):
            edges = pattern.edges[:, joint]
            jumps = pattern.jumps[:, joint]
            time = step * TIMESTEP - begun
            angle, speed, push = _course(pattern.origin[joint], pattern.speed[joint], edges, jumps, time)
            wanted[joint] = push + STIFFNESS * (angle - views.qpos[dof + 1]) + DAMPING * (speed - views.qvel[dof])
        views.force[:] = 0.0
        for entry, one, other in views.entries:
            views.force[views.dofs[one]] += views.inertia[entry] * wanted[other]
        for joint, dof in enumerate(views.dofs):
            film[step, size + len(views.qvel) + joint] = views.force[dof]
        _step(views.model, views.data)
        film[step + 1, :size] = views.qpos
        film[step + 1, size : size + len(views.qvel)] = views.qvel


class Flight:
    """One diver, and the record of its present flight."""

    def __init__(self) -> None:
        spec = diver_spec()
        spec.compiler.fusestatic = True
        self.model = model = spec.compile()
        self.data = data = mujoco.MjData(model)
        self.dofs = np.array([model.joint(name).dofadr[0] for name in JOINTS])
        rows = np.repeat(np.arange(model.nv), model.M_rownnz)
        joint_of = {dof: i for i, dof in enumerate(self.dofs)}
        pairs = [(entry, *pair) for entry, pair in enumerate(zip(rows, model.M_colind, strict=True)) if min(pair) >= 6]
        entries = {(entry, joint_of[a], joint_of[b]) for entry, *pair in pairs for a, b in (pair, pair[::-1])}
        arrays = data.qpos, data.qvel, data.qfrc_applied, data.M, np.array(sorted(entries)), self.dofs
        self._views = _Views(model._address, data._address, *arrays)
        self._film = np.zeros((math.ceil(LONGEST / TIMESTEP) + 1, model.nq + model.nv + len(JOINTS)))
        self.steps = 0

    def start(self, angles: Array, speeds: Array, pitch: float = 0.0) -> None:
        """Begin a flight with the joints so [rad], [rad/s], and the trunk at rest and leaning forward by `pitch`."""
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos[3:7] = math.cos(pitch / 2), 0.0, math.sin(pitch / 2), 0.0
        self.data.qpos[self.dofs + 1] = angles
        self.data.qvel[self.dofs] = speeds
        self.steps = 0
        mujoco.mj_forward(self.model, self.data)

    def launch(self, centre_in_world: Array, velocity_in_world: Array, momentum_in_world: Array) -> None:
        """Give the centre of mass a place [m] and a velocity [m/s], and the body an angular momentum [kg m²/s]."""
        model = self.model
        data = self.data
        linear, angular = np.zeros((2, 3, model.nv))
        mujoco.mj_jacSubtreeCom(model, data, linear, 1)
        mujoco.mj_angmomMat(model, data, angular, 1)
        both = np.vstack([linear, angular])
        data.qvel[:6] += np.linalg.solve(
            both[:, :6], np.append(velocity_in_world, momentum_in_world) - both @ data.qvel
        )
        data.qpos[:3] += centre_in_world - data.subtree_com[1]

    def fly(self, pattern: Pattern, begun: float, until: float) -> None:
        """Go on to the step nearest a time, under patterns of shape (joints,) that began at another [s]."""
        last = max(min(round(until / TIMESTEP), len(self._film) - 1), self.steps)
        self._film[self.steps, : -len(JOINTS)] = np.append(self.data.qpos, self.data.qvel)
        _fly(self._views, Pattern(*map(np.ascontiguousarray, pattern)), begun, self.steps, last, self._film)
        self.steps = last

    def height_span(self) -> Array:
        """Return how far above the centre of mass the body's lowest and highest points are, just after `start` [m]."""
        own = self.model.geom_bodyid > 0
        data = self.data
        half = self.model.geom_size[own, 0] + self.model.geom_size[own, 1] * np.abs(data.geom_xmat[own, 8])
        heights = data.geom_xpos[own, 2] - data.subtree_com[1, 2]
        return np.array([(heights - half).min(), (heights + half).max()])

    def drift(self) -> float:
        """Return how far the angular momentum's vector has strayed at any step so far, as a share of its length."""
        data = mujoco.MjData(self.model)
        found = []
        for data.qpos[:], data.qvel[:] in zip(*self.record[:2], strict=True):
            for stage in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel, mujoco.mj_subtreeVel):
                stage(self.model, data)
            found.append(data.subtree_angmom[1].copy())
        return float(np.linalg.norm(found - found[0], axis=1).max() / np.linalg.norm(found[0]))

    @property
    def time(self) -> float:
        """[s]"""
        return self.steps * TIMESTEP

    @property
    def joints(self) -> tuple[Array, Array]:
        """Their angles [rad] and speeds [rad/s]."""
        return self.data.qpos[self.dofs + 1], self.data.qvel[self.dofs]

    @property
    def record(self) -> list[Array]:
        """The qpos, qvel and joint torques [N m] so far, each with a row for each step. The next flight reuses them."""
        self._film[self.steps, -len(JOINTS) :] = 0.0
        return np.split(self._film[: self.steps + 1], [self.model.nq, -len(JOINTS)], axis=1)
