"""One trial of the stander, with or without learning.

Numba's cache notices only changes to this file. After changing one that it uses, delete `__pycache__`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import mujoco
import numpy as np

from ukemi_control.representations.boxes import Table
from ukemi_core.types import Array
from ukemi_sim.bodies.stander.model import EXTENSION, FLEXION, JOINTS, LAG, TIMESTEP, stander_xml
from ukemi_sim.jit import njit
from ukemi_sim.reinforcement.learner import FAILED, ActorCritic, learn

MOST_LEAN = math.radians(24)
"""A link that leans further is a fall."""
PULSE_TIME = 0.6
"""When the paper's pulses begin [s]."""
EMPTY = Table.empty(
    {
        name: np.radians(edges)
        for link in ("shank", "thigh", "trunk")
        for name, edges in ((link, [-12, -4, 0, 4, 12]), (f"{link}_speed", [-50, 50]))
    },
    JOINTS,
)
"""The signals are the links' pitches and their speeds, positive forwards."""

_FIRST_LEAN = math.radians(0.3)  # Standard deviation, at the ankle and at the hip.


class Pulse(NamedTuple):
    """Torques that the table is not told of."""

    shares: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Of each joint's full torque: positive for flexion, and negative for extension."""
    duration: float = 0.0
    """[s]"""
    time: float = PULSE_TIME
    """When it begins [s]."""


class Stood(NamedTuple):
    """A trial, up to its end or its fall. Arrays have shape (steps, joints)."""

    angles: Array
    """[rad]"""
    torques: Array
    """Of the muscles, without their viscosity [N m]."""
    fell: bool

    @property
    def duration(self) -> float:
        """[s]"""
        return (len(self.angles) - 1) * TIMESTEP

    def components(self) -> Array:
        """Return the share of the angles' variance in each principal component, largest first, shape (joints,)."""
        variances = np.linalg.svd(self.angles - self.angles.mean(axis=0), compute_uv=False) ** 2
        return variances / variances.sum()


class Stander:
    """Runs trials.

    Args:
        viscosity: Of the muscles at each joint [N m s/rad].
        delay: How old the state is that the table sees [s].
        locked_knee: Whether the knee is held straight.
    """

    def __init__(self, viscosity: float, delay: float, locked_knee: bool = False) -> None:
        self._model = mujoco.MjModel.from_xml_string(stander_xml(viscosity, locked_knee))
        self._data = mujoco.MjData(self._model)
        self._delay = round(delay / TIMESTEP)

    def stand(
        self,
        table: Table,
        duration: float,
        random: np.random.Generator,
        pulse: Pulse | None = None,
        learning: bool = False,
    ) -> Stood:
        """Begin almost straight, and go on for a duration [s] or to a fall. Learning explores and changes the table."""
        model = self._model
        data = self._data
        steps = round(duration / TIMESTEP) + 1
        pulse = pulse or Pulse()
        mujoco.mj_resetData(model, data)
        data.qpos[::2] = random.normal(0, _FIRST_LEAN, 2)
        angles, torques, pushes = np.zeros((3, steps, len(JOINTS)))
        first = round(pulse.time / TIMESTEP)
        shares = np.array(pulse.shares)
        pushes[first : first + round(pulse.duration / TIMESTEP)] = shares * np.where(shares > 0, FLEXION, EXTENSION)
        noise = random.standard_normal((steps * learning, len(JOINTS)))
        edges = np.full((len(table.edges), max(map(len, table.edges.values()))), np.inf)
        for padded, row in zip(edges, table.edges.values(), strict=True):
            padded[: len(row)] = row
        count = 0
        advance = mujoco.mj_step
        fields = (data.qpos, data.qvel, data.ctrl)
        for count in _steps(angles, torques, *fields, ActorCritic.of(table), edges, self._delay, pushes, noise):  # noqa: B007
            advance(model, data)
        return Stood(angles[: count + 1], torques[: count + 1], count < steps)


@njit()
def _box(qpos: Array, qvel: Array, edges: Array) -> int:
    """Do as `Table.boxes` for the links of a state, or return `FAILED`. Rows of `edges` are padded with infinity."""
    box = 0
    pitch = 0.0
    speed = 0.0
    for joint, sign in enumerate((1.0, -1.0, 1.0)):
        pitch = pitch + sign * qpos[joint]
        speed = speed + sign * qvel[joint]
        if not abs(pitch) <= MOST_LEAN:
            return FAILED
        for row, signal in ((2 * joint, pitch), (2 * joint + 1, speed)):
            passed = 0
            intervals = 1
            for index in range(edges.shape[1]):
                passed = passed + (signal >= edges[row, index])
                intervals = intervals + (edges[row, index] < math.inf)
            box = box * intervals + passed
    return box


@njit()
def _steps(
    angles: Array,
    torques: Array,
    qpos: Array,
    qvel: Array,
    ctrl: Array,
    learner: ActorCritic,
    edges: Array,
    delay: int,
    pushes: Array,
    noise: Array,
) -> Iterator[int]:
    """Record and control a trial, and learn if there is noise. Whenever MuJoCo must step, yield the count of steps."""
    boxes = np.empty(len(angles), np.int64)
    spikes = np.zeros(3)
    effort = np.zeros(3)
    torque = np.zeros(3)
    for step in range(len(angles)):
        boxes[step] = _box(qpos, qvel, edges)
        seen = FAILED if boxes[step] == FAILED else boxes[max(step - delay, 0)]
        if len(noise):
            learn(learner, 0, seen, effort, noise[step], spikes)
        for joint in range(3):
            angles[step, joint] = qpos[joint]
        if seen == FAILED:
            return
        for joint in range(3):
            spike = spikes[joint] if len(noise) else np.sign(learner.actor[seen, joint])
            wanted = spike * (FLEXION[joint] if spike > 0 else EXTENSION[joint])
            torque[joint] += (wanted - torque[joint]) * -math.expm1(-TIMESTEP / LAG)
            effort[joint] = torque[joint] / (FLEXION[joint] if torque[joint] > 0 else EXTENSION[joint])
            torques[step, joint], ctrl[joint] = torque[joint], torque[joint] + pushes[step, joint]
        yield step + 1
