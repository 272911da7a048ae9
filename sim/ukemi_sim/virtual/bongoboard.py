"""What stands for the bongoboard's hardware: its contact model, with the paper's three noises and a random start."""

import math
from typing import NamedTuple, Self

import mujoco
import numpy as np

from ukemi_core.trial import Motion
from ukemi_core.types import Array
from ukemi_sim.bodies.bongoboard.contact import model_xml, qpos_of
from ukemi_sim.bodies.bongoboard.lagrangian import TIMESTEP, Dimensions
from ukemi_sim.bodies.bongoboard.rules import FRAMES, OFF_WHEEL, START, UPRIGHT, failure, feedback
from ukemi_sim.jit import njit

NOISE_LEVELS = (
    *((torque, 0.0, 0.0) for torque in (0.0, 0.001, 0.01, 0.1)),
    *((0.1, 1e-6 * 2**power, 1e-3 * 2**power) for power in range(8)),
)
"""The variances of torque [N² m²], angles [rad²] and speeds [rad²/s²] in the paper's Table 13."""

_GAP = 0.002  # At which the board has left the wheel [m].


class BongoboardUnit(NamedTuple):
    """One copy of the rig."""

    variances: tuple[float, float, float]
    inertia: float
    """Every mass and moment of inertia, over the model's."""

    @classmethod
    def numbered(cls, number: int) -> Self:
        """Units 0 to 11 have the noise levels in turn, 12 to 23 are 20 % heavier, and then they repeat."""
        heavy, level = divmod(number % (2 * len(NOISE_LEVELS)), len(NOISE_LEVELS))
        return cls(NOISE_LEVELS[level], 1.2 if heavy else 1.0)


def run_unit(size: Dimensions, gains: Array, number: int, seed: int) -> tuple[Motion, int]:
    """Do `experiment` on the unit of a number, from a start that a seed picks."""
    random = np.random.default_rng([number, seed])
    wheel, tilt = random.uniform(-START, START, 2)
    return experiment(size, BongoboardUnit.numbered(number), gains, np.array([wheel, tilt - wheel, 0.0]), random)


@njit()
def _sense(size: Dimensions, gains: Array, qpos: Array, qvel: Array, row: Array) -> int:
    """Add the state to the noise in `row`, write the torque after it, and return the failure that a person sees."""
    state = np.array([qpos[2], qpos[5] - qpos[2], qpos[6], qvel[2], qvel[5] - qvel[2], qvel[6]])
    row[:6] += state
    row[6] = feedback(size, gains, row[:6])
    height = size.wheel_radius + size.board_thickness / 2
    gap = (qpos[3] - qpos[0]) * math.sin(qpos[5]) + (qpos[4] - qpos[1] + height) * math.cos(qpos[5]) - height
    return OFF_WHEEL if gap > _GAP else failure(size, state)


def experiment(
    size: Dimensions, unit: BongoboardUnit, gains: Array, start: Array, random: np.random.Generator
) -> tuple[Motion, int]:
    """Run from rest at the angles of `start`. Returns the motion as it was measured, and the way in which it failed."""
    model = mujoco.MjModel.from_xml_string(model_xml(size, unit.inertia))
    data = mujoco.MjData(model)
    qpos = data.qpos
    qvel = data.qvel
    force = data.qfrc_applied
    ankle = model.joint("ankle").dofadr[0]
    qpos[:] = qpos_of(size, start)
    of_torque, of_angles, of_speeds = np.sqrt(unit.variances)
    rows = random.standard_normal((FRAMES + 1, 7)) * np.repeat([of_angles, of_speeds, of_torque], [3, 3, 1])
    poses = np.empty((FRAMES + 1, model.nq))
    jolts = rows[:, 6].copy()
    for frame in range(FRAMES + 1):
        poses[frame] = qpos
        if (way := _sense(size, gains, qpos, qvel, rows[frame])) != UPRIGHT:
            break
        force[ankle] = rows[frame, 6] + jolts[frame]
        mujoco.mj_step(model, data)
    position, velocity, torque = np.split(rows[: frame + 1], [3, 6], axis=1)
    time = np.arange(frame + 1) * TIMESTEP
    return Motion(time=time, qpos=poses[: frame + 1], position=position, velocity=velocity, torque=torque), way
