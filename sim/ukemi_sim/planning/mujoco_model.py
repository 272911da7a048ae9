"""A MuJoCo model as a planner's `Model`, with MuJoCo's own derivatives."""

import mujoco
import numba
import numpy as np

from ukemi_core.types import Array
from ukemi_sim.planning.model import Linear, Model

_BITS = mujoco.mjtState
_STATE = int(_BITS.mjSTATE_QPOS) | int(_BITS.mjSTATE_QVEL) | int(_BITS.mjSTATE_ACT)
_START = _STATE | int(_BITS.mjSTATE_WARMSTART) | int(_BITS.mjSTATE_CTRL)
_DIVERGED = 1e4  # A path ends once a coordinate passes this, before MuJoCo would warn and reset it.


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
        sights, nudge = np.empty((steps + 1, model.nsensordata, size)), float(np.max(self.nudge))
        starts = self._starts(states, np.vstack([controls, controls[-1:]]))
        # The solver begins at the acceleration that it is about to find.
        speeds = states[:, model.nq : model.nq + model.nv]
        starts[:-1, states.shape[1] :][:, : model.nv] = (speeds[1:] - speeds[:-1]) / self.timestep
        later, later_control = np.empty((size, size)), np.empty((size, inputs))
        for start, a, b, c in zip(starts, by_state, by_control, sights, strict=False):
            mujoco.mj_setState(model, data, start, _START)
            mujoco.mjd_transitionFD(model, data, nudge, self.central, a, b, c if c.size else None, None)
            for _ in range(1, self.substeps):
                mujoco.mj_step(model, data)
                mujoco.mjd_transitionFD(model, data, nudge, self.central, later, later_control, None, None)
                a[:], b[:] = later @ a, later @ b + later_control
        if sights.size:
            mujoco.mj_setState(model, data, starts[-1], _START)
            mujoco.mjd_transitionFD(model, data, nudge, self.central, None, None, sights[-1], None)
        return Linear(by_state, by_control, sights)

    def roll(self, start: Array, controls: Array, gains: Array, about: Array) -> tuple[Array, Array, Array]:
        model, data, (count, steps) = self.model, self.data, controls.shape[:2]
        states, applied = np.empty((count, steps + 1, len(start))), controls.copy()
        outputs, away = np.empty((count, steps + 1, model.nsensordata)), np.empty(model.nv)
        qpos, sensors, curved = data.qpos, data.sensordata, model.nq > model.nv
        fields = (qpos, data.qvel, data.act, data.ctrl, self.lowest, self.highest, gains, about, away, curved)
        first = self._starts(start[None], controls[0, :1])[0]
        for path, used, seen in zip(states, applied, outputs, strict=True):
            mujoco.mj_setState(model, data, first, _START)
            for k in range(steps + 1):
                if curved and k < steps:
                    mujoco.mj_differentiatePos(model, away, 1.0, about[k, : model.nq], qpos)
                if not _steer(k, path, used, *fields):
                    path[k:], seen[k:] = np.nan, np.nan
                    break
                (mujoco.mj_step if k < steps else mujoco.mj_step1)(model, data)
                seen[k] = sensors  # They show the state before the step.
                if self.substeps > 1 and k < steps:
                    mujoco.mj_step(model, data, self.substeps - 1)
        return states, applied, outputs

    def _starts(self, states: Array, controls: Array) -> Array:
        """Return rows for `_START`. With its warm start among them, no result depends on an earlier call."""
        return np.hstack([states, np.zeros((len(states), self.model.nv)), controls])


@numba.njit(cache=True)
def _steer(
    k: int,
    states: Array,
    controls: Array,
    qpos: Array,
    qvel: Array,
    act: Array,
    ctrl: Array,
    lowest: Array,
    highest: Array,
    gains: Array,
    about: Array,
    away: Array,
    curved: bool,
) -> bool:
    """Record state `k`, add its feedback to control `k` and apply that. Return False if the state has diverged."""
    nq, nv = len(qpos), len(qvel)
    for i in range(states.shape[1]):
        states[k, i] = qpos[i] if i < nq else qvel[i - nq] if i < nq + nv else act[i - nq - nv]
        if not abs(states[k, i]) < _DIVERGED:
            return False
    for j in range(len(ctrl) if k < len(controls) else 0):
        for i in range(gains.shape[2]):
            change = away[i] if curved and i < nv else states[k, i + nq - nv] - about[k, i + nq - nv]
            controls[k, j] += gains[k, j, i] * change
        ctrl[j] = controls[k, j] = min(max(controls[k, j], lowest[j]), highest[j])
    return True
