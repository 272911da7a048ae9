"""The inertia of poses, and a set of poses in which it differs most (the paper's equation 5)."""

import itertools
from functools import cache

import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

from ukemi_core.types import Array
from ukemi_sim.bodies.adult.landing.character import Character, landing_spec
from ukemi_sim.bodies.adult.landing.sensing import PELVIS
from ukemi_sim.bodies.adult.landing.starts import START_POSE

COUNT = 16
_RANGE_OF_MOTION = (
    (-15, 30, 80),
    (20,),
    (0, 90, 170),
    (10, 130),
    (0,),
    (0, 60, 130),
    (5, 80, 145),
    (0,),
    (5, 80),
    (0, 40),
)
_STRIDES = 4  # In which a change of pose is followed.


class Scales:
    """Measures the body in any joint angles, with the pelvis upright."""

    def __init__(self) -> None:
        self._model = landing_spec().compile()
        self._data = mujoco.MjData(self._model)
        self.body = Character.of(self._model, self._data)

    def _momentum(self, angles: Array) -> Array:
        """Return the angular momentum for a unit of the pelvis's spin and the joints' speeds, shape (3, dofs - 3)."""
        self._data.qpos[7:], matrix = angles, np.zeros((3, self._model.nv))
        mujoco.mj_kinematics(self._model, self._data)
        mujoco.mj_comPos(self._model, self._data)
        mujoco.mj_angmomMat(self._model, self._data, matrix, PELVIS)
        return matrix[:, 3:]

    def inertia(self, angles: Array) -> Array:
        """Return the inertia about the centre of mass [kg m²], shape (3, 3)."""
        return self._momentum(angles)[:, :3]

    def recoil(self, angles: Array, then: Array) -> Array:
        """Return how the pelvis turns when a body without angular momentum changes its pose, shape (3, 3)."""
        stride = (then - angles) / _STRIDES
        turns = []
        for index in range(_STRIDES):
            matrix = self._momentum(angles + (index + 0.5) * stride)
            turns.append(-np.linalg.solve(matrix[:, :3], matrix[:, 3:] @ stride))
        return np.linalg.multi_dot(list(Rotation.from_rotvec(turns).as_matrix()))

    def axis(self, angles: Array, limb: int) -> Array:
        """Return the frame whose z points from hands or feet to the centre of mass, and y to the left, shape (3, 3)."""
        self._momentum(angles)
        body = self.body
        balls = self.body.supports[limb]
        links = body.ball_body[balls]
        places = body.xpos[links] + np.einsum(
            "bij,bj->bi", body.xmat[links].reshape(-1, 3, 3), body.ball_place[balls, :3]
        )
        ahead, _, up = body.com - places.mean(axis=0)
        return Rotation.from_rotvec([0, np.arctan2(ahead, up), 0]).as_matrix()


@cache
def diverse_poses() -> Array:
    """Return `COUNT` poses from a grid over the range of motion, shape (count, groups).

    Each is the one whose inertia is farthest from that of all before it.
    """
    scales = Scales()
    pool = np.array([START_POSE, *np.radians(list(itertools.product(*_RANGE_OF_MOTION)))])
    inertias = np.array([scales.inertia(angles).ravel() for angles in scales.body.angles(pool)])
    chosen = [0]
    while len(chosen) < COUNT:
        chosen.append(int(np.linalg.norm(inertias[:, None] - inertias[chosen], axis=2).min(axis=1).argmax()))
    return pool[chosen]
