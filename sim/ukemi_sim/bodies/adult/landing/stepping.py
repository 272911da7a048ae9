"""Stepping a fall in compiled code, and noting what MuJoCo says of each step.

Numba's cache notices only changes to a function's own file. After changing one of this package, delete `__pycache__`.
"""

import math
from typing import Any, NamedTuple

from ukemi_core.types import Array
from ukemi_sim.bodies.adult.landing.character import TIMESTEP
from ukemi_sim.bodies.adult.landing.sensing import PELVIS
from ukemi_sim.bodies.adult.landing.stages import control
from ukemi_sim.bodies.adult.landing.table import CATCH, FLIGHT, IMPACT, LIMP, ROLL, STAND
from ukemi_sim.physics.native import advance, compiled, loads, look, momenta

_EVERY = 4  # Steps between two solutions for the torques, except around the impact.
_STUCK, _FLAT, _WILD = (
    1.3,
    0.16,
    300.0,
)  # A run is lost: so long in a stage [s], so low [m], or a joint so fast [rad/s].


class Notes(NamedTuple):
    """A row for each step. Links are the body's, without the world."""

    stage: Array
    qpos: Array
    qvel: Array
    ctrl: Array
    com: Array
    axes: Array  # The pelvis's rotation matrix.
    support: Array  # The floor's upward force on each link [N].
    stress: Array  # The force that holds each link but the pelvis to its parent [N].


@compiled
def _copy(source: Array, target: Array) -> None:
    for index, value in enumerate(source):
        target[index] = value


@compiled
def _lost(body: Any, state: Any) -> bool:
    if state.stage < IMPACT:
        return False
    fastest = 0.0
    for speed in body.qvel:
        fastest = max(fastest, abs(speed))
    return bool(body.com[2] < _FLAT or fastest > _WILD or (state.stage != STAND and state.elapsed > _STUCK))


@compiled
def run(problem: Any, body: Any, table: Array, memory: tuple, notes: Any, last: int, standing: float) -> None:
    """Go on to the step `last`, unless the run ends first: after `standing` seconds in the stand, or lost.

    `memory` holds an array of one `stages.STATE`, and the row and the goals of `stages.control`.
    """
    state = memory[0][0]
    own = memory[1]
    goals = memory[2]
    while state.step < last:
        step = state.step
        stage = state.stage
        if (stage == STAND and state.elapsed > standing) or _lost(body, state):
            return
        look(body.model, body.data)
        if stage != LIMP and (FLIGHT < stage <= CATCH or stage == ROLL or step % _EVERY == 0):
            momenta(body.model, body.data)
            control(problem, body, table, state, own, goals)
        notes.stage[step] = stage
        _copy(body.qpos, notes.qpos[step])
        _copy(body.qvel, notes.qvel[step])
        _copy(body.ctrl, notes.ctrl[step])
        _copy(body.com, notes.com[step])
        _copy(body.xmat[PELVIS], notes.axes[step])
        advance(body.model, body.data)
        _copy(body.qvel, problem.jacobian)  # The forces of a step belong with the velocities before it.
        _copy(notes.qvel[step], body.qvel)
        loads(body.model, body.data)
        _copy(problem.jacobian, body.qvel)
        for link in range(notes.support.shape[1]):
            notes.support[step, link] = body.cfrc_ext[PELVIS + link, 5]
        for link in range(notes.stress.shape[1]):
            held = body.cfrc_int[PELVIS + 1 + link]
            notes.stress[step, link] = math.sqrt(held[3] ** 2 + held[4] ** 2 + held[5] ** 2)
        state.step = step + 1
        state.elapsed = state.elapsed + TIMESTEP
