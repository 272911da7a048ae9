"""A MuJoCo model as a planner's `Model`, with MuJoCo's own derivatives."""

import math
from collections.abc import Iterator

import mujoco
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.jit import njit
from ukemi_sim.planning.model import Linear, Model

_BITS = mujoco.mjtState
_STATE = int(_BITS.mjSTATE_QPOS) | int(_BITS.mjSTATE_QVEL) | int(_BITS.mjSTATE_ACT)
_START = _STATE | int(_BITS.mjSTATE_WARMSTART) | int(_BITS.mjSTATE_CTRL)
_DIVERGED, _TOO_FAST = 1e4, 1e3  # A path ends once a coordinate or a speed passes these, before MuJoCo would reset it.


class MujocoModel(Model):
    """The state is `qpos`, `qvel` and `act`. The outputs are the sensors, which must depend on the state alone.

    Args:
        model: With any integrator but RK4. Its actuators' ranges limit the controls.
        substeps: MuJoCo steps in one of the planner's.
        central: Take central differences, which are more exact and twice as slow.
    """

    def __init__(self, model: mujoco.MjModel, substeps: int = 1, central: bool = False) -> None:
        limits = np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, [-np.inf, np.inf])
        super().__init__(model.opt.timestep * substeps, 2 * model.nv + model.na, *limits.T)
        self.model, self.data, self.substeps, self.central = model, mujoco.MjData(model), substeps, central

    def state_of(self, data: mujoco.MjData) -> Array:
        """Return the state of a simulation, shape (coordinates,)."""
        return np.concatenate([data.qpos, data.qvel, data.act])

    def step(self, states: Array, controls: Array) -> Array:
        after = np.empty(states.shape)
        for start, state in zip(self._starts(states, controls), after, strict=True):
            mujoco.mj_setState(self.model, self.data, start, _START)
            mujoco.mj_step(self.model, self.data, self.substeps)
            mujoco.mj_getState(self.model, self.data, state, _STATE)
        return after

    def observe(self, states: Array) -> Array:
        outputs = np.empty((len(states), self.model.nsensordata))
        for state, output in zip(np.ascontiguousarray(states), outputs, strict=True) if outputs.size else ():
            mujoco.mj_setState(self.model, self.data, state, _STATE)
            mujoco.mj_step1(self.model, self.data)
            output[:] = self.data.sensordata
        return outputs

    def difference(self, states: Array, origins: Array) -> Array:
        nq, nv = self.model.nq, self.model.nv
        changes = np.ascontiguousarray((states - origins)[:, nq - nv :])
        for change, state, origin in zip(changes, states, origins, strict=True) if nq > nv else ():
            mujoco.mj_differentiatePos(self.model, change[:nv], 1.0, origin[:nq], state[:nq])
        return changes

    def moved(self, states: Array, changes: Array) -> Array:
        nq, nv = self.model.nq, self.model.nv
        if nq == nv:
            return states + changes
        result = np.array(states, dtype=float, order="C")
        result[:, nq:] += changes[:, nv:]
        for state, change in zip(result, changes, strict=True):
            mujoco.mj_integratePos(self.model, state[:nq], change[:nv], 1.0)
        return result

    def linearise(self, states: Array, controls: Array) -> Linear:
        model, data, size, (steps, inputs) = self.model, self.data, self.size, controls.shape
        by_state, by_control = np.empty((steps, size, size)), np.empty((steps, size, inputs))
        sights, coordinates = np.empty((steps + 1, model.nsensordata, size)), states.shape[1]
        nudge = self.nudge if isinstance(self.nudge, float) else float(np.max(self.nudge))
        starts, speeds = self._starts(states[:-1], controls), states[:, model.nq : model.nq + model.nv]
        # The solver begins at the acceleration that it is about to find.
        starts[:, coordinates : coordinates + model.nv] = (speeds[1:] - speeds[:-1]) / self.timestep
        later, later_control = np.empty((size, size)), np.empty((size, inputs))
        place, differentiate, central, again = (
            mujoco.mj_setState,
            mujoco.mjd_transitionFD,
            self.central,
            self.substeps > 1,
        )
        for start, a, b, c in zip(
            starts, by_state, by_control, sights if sights.size else [None] * steps, strict=False
        ):
            place(model, data, start, _START)
            differentiate(model, data, nudge, central, a, b, c, None)
            for _ in range(1, self.substeps) if again else ():
                mujoco.mj_step(model, data)
                differentiate(model, data, nudge, central, later, later_control, None, None)
                a[:], b[:] = later @ a, later @ b + later_control
        if sights.size:
            starts[-1, :coordinates] = states[-1]
            place(model, data, starts[-1], _START)
            differentiate(model, data, nudge, central, None, None, sights[-1], None)
        return Linear(by_state, by_control, sights)

    def roll(self, start: Array, controls: Array, gains: Array, about: Array) -> tuple[Array, Array, Array]:
        model, data, (count, steps) = self.model, self.data, controls.shape[:2]
        states, applied = np.full((count, steps + 1, len(start)), np.nan), controls.copy()
        outputs, away = np.full((count, steps + 1, model.nsensordata), np.nan), np.empty(model.nv)
        qpos, sensors, nq, step = data.qpos, data.sensordata, model.nq, mujoco.mj_step
        fields = (qpos, data.qvel, data.act, data.ctrl, sensors, self.lowest, self.highest, gains, about, away)
        first, curved = self._starts(start[None], controls[0, :1])[0], nq > model.nv
        for one in range(count):
            mujoco.mj_setState(model, data, first, _START)
            if curved:
                mujoco.mj_differentiatePos(model, away, 1.0, about[0, :nq], qpos)
            for k in _steer(states[one], applied[one], outputs[one], *fields, self.substeps):
                step(model, data)
                if curved and k + 1 < steps:
                    mujoco.mj_differentiatePos(model, away, 1.0, about[k + 1, :nq], qpos)
            if len(sensors) and not math.isnan(states[one, -1, 0]):
                mujoco.mj_step1(model, data)
                outputs[one, -1] = sensors
        return states, applied, outputs

    def _starts(self, states: Array, controls: Array) -> Array:
        """Return rows for `_START`. With its warm start among them, no result depends on an earlier call."""
        return np.concatenate((states, np.zeros((len(states), self.model.nv)), controls), axis=1)


@njit()
def _steer(
    states: Array,
    controls: Array,
    outputs: Array,
    qpos: Array,
    qvel: Array,
    act: Array,
    ctrl: Array,
    sensors: Array,
    lowest: Array,
    highest: Array,
    gains: Array,
    about: Array,
    away: Array,
    substeps: int,
) -> Iterator[int]:
    """Record a path and apply its feedback, until it ends or diverges. Yield the step's number when MuJoCo must step.

    It is a generator because handing all these arrays to compiled code takes half as long as a small model's step.
    """
    nq, nv = len(qpos), len(qvel)
    for k in range(len(states)):
        for i in range(states.shape[1]):
            states[k, i] = qpos[i] if i < nq else qvel[i - nq] if i < nq + nv else act[i - nq - nv]
            if not abs(states[k, i]) < (_TOO_FAST if nq <= i < nq + nv else _DIVERGED):
                states[k] = np.nan
                return
        if k == len(controls):
            return
        for j in range(len(ctrl)):
            for i in range(gains.shape[2]):
                change = away[i] if i < nv < nq else states[k, i + nq - nv] - about[k, i + nq - nv]
                controls[k, j] += gains[k, j, i] * change
            ctrl[j] = controls[k, j] = min(max(controls[k, j], lowest[j]), highest[j])
        yield k
        for i in range(len(sensors)):
            outputs[k, i] = sensors[i]  # They show the state before the step.
        for _ in range(1, substeps):
            yield k
