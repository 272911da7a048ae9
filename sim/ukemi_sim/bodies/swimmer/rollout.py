"""One swim over a course, and how it is judged."""

import time
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from ukemi_core.trial import Motion
from ukemi_core.types import Array
from ukemi_sim.bodies.swimmer.course import Course, Sight
from ukemi_sim.bodies.swimmer.model import TIMESTEP, SwimmerShape

NEAR = 0.5
"""A swimmer has reached the target if its nose keeps within this of it, on average over the last `HOLD` [m]."""
HOLD = 5.0
"""[s]"""
TOO_FAST = 200.0
"""A swim has diverged, and ends, once a speed passes this [rad/s or m/s]."""


class SwimController(Protocol):
    """What controls a swimmer."""

    def torques(self, time: float, state: Array, sight: Sight) -> Array:
        """Return the torques [N m], shape (joints,), at a time [s] and in a state of the model."""


class Swim(NamedTuple):
    """What happened. The first axis of each array is the ticks."""

    states: Array
    torques: Array
    """[N m]"""
    places: Array
    """Those of each `Sight` [m]."""
    updates: Array
    """The processor time that the pilot took [s]."""
    diverged: bool

    @property
    def distances(self) -> Array:
        """From the nose to the target and then to each obstacle's centre [m], shape (ticks, 1 + obstacles)."""
        return np.linalg.norm(self.places - self.states[:, None, : self.places.shape[2]], axis=2)

    @property
    def gap(self) -> float:
        """The mean distance to the target over the last `HOLD` [m]."""
        return float(self.distances[-round(HOLD / TIMESTEP) :, 0].mean())

    @property
    def arrival(self) -> float:
        """When the nose first came `NEAR` the target [s], or NaN."""
        near = np.flatnonzero(self.distances[:, 0] <= NEAR)
        return float(TIMESTEP * near[0]) if len(near) else np.nan

    @property
    def clearance(self) -> float:
        """The least distance to an obstacle's centre [m]."""
        return float(self.distances[:, 1:].min(initial=np.inf))

    def motion(self, chain: SwimmerShape) -> Motion:
        """Return what a trial records. The `qpos` is that of the swimmer with its `scenery`."""
        ticks, joints = self.torques.shape
        qpos, speeds = np.split(self.states, [-(joints + 3 * (chain.dimensions - 1))], axis=1)
        if chain.dimensions == 2:
            angles = qpos[:, 3:]
        else:
            angles = Rotation.from_quat(qpos[:, 7:].reshape(-1, 4), scalar_first=True).as_rotvec().reshape(ticks, -1)
        return Motion(
            time=TIMESTEP * np.arange(ticks),
            qpos=np.hstack([qpos, self.places.reshape(ticks, -1)]),
            position=angles,
            velocity=speeds[:, -joints:],
            torque=self.torques,
        )


def swim(chain: SwimmerShape, pilot: SwimController, course: Course) -> Swim:
    """Start straight and at rest, with the nose at the origin, and swim for the course's duration."""
    model = chain.model()
    rows = []
    state = model.state_of(model.data)
    for now in TIMESTEP * np.arange(round(course.duration / TIMESTEP) + 1):
        sight = course.at(now)
        began = time.thread_time()
        torques = np.clip(pilot.torques(now, state, sight), model.lowest, model.highest)
        rows.append((state, torques, sight.places, time.thread_time() - began))
        state = model.step(state[None], torques[None])[0]
        if diverged := not np.abs(state[model.model.nq :]).max() < TOO_FAST:
            break
    states, torques, places, updates = map(np.array, zip(*rows, strict=True))
    return Swim(states, torques, places, updates, diverged)
