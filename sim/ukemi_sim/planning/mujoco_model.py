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
    """A MuJoCo model as a planner's `Model`.

    A state is `qpos`, `qvel` and `act`, side by side. The outputs are the sensors, which must depend on the state
    alone.

    Args:
        model: The MuJoCo model, with any integrator but RK4. Its actuators' ranges limit the controls.
        substeps: How many MuJoCo steps make one of the planner's.
        central: Whether to take central differences, which are more exact than forward ones and twice as slow.
    """

    def __init__(self, model: mujoco.MjModel, substeps: int = 1, central: bool = False) -> None:
        limits = np.where(model.actuator_ctrllimited[:, None], model.actuator_ctrlrange, [-np.inf, np.inf])
        super().__init__(model.opt.timestep * substeps, 2 * model.nv + model.na, *limits.T)
        self.model = model
        self.data = mujoco.MjData(model)
        self.substeps = substeps
        self.central = central

    def state_of(self, data: mujoco.MjData) -> Array:
        """Read the planner's state from a simulation.

        Args:
            data: A simulation of the same model.

        Returns:
            A copy of its `qpos`, `qvel` and `act`, shape (nq + nv + na,).
        """
        return np.concatenate([data.qpos, data.qvel, data.act])

    def step(self, states: Array, controls: Array) -> Array:
        """Advance a batch of states by one timestep, which is `substeps` MuJoCo steps.

        Args:
            states: MuJoCo's `qpos`, `qvel` and `act` side by side, shape (batch, coordinates).
            controls: The `ctrl` that is held during the step, shape (batch, controls).

        Returns:
            The next states, shape (batch, coordinates).
        """
        after = np.empty(states.shape)
        for start, state in zip(self._starts(states, controls), after, strict=True):
            mujoco.mj_setState(self.model, self.data, start, _START)
            mujoco.mj_step(self.model, self.data, self.substeps)
            mujoco.mj_getState(self.model, self.data, state, _STATE)
        return after

    def observe(self, states: Array) -> Array:
        """Read the sensors in each state, as an array of shape (batch, nsensordata); see `Model.observe`."""
        outputs = np.empty((len(states), self.model.nsensordata))
        if not outputs.size:
            return outputs
        for state, output in zip(np.ascontiguousarray(states), outputs, strict=True):
            mujoco.mj_setState(self.model, self.data, state, _STATE)
            mujoco.mj_step1(self.model, self.data)
            output[:] = self.data.sensordata
        return outputs

    def difference(self, states: Array, origins: Array) -> Array:
        """Subtract states.

        Args:
            states: The states to arrive at, shape (batch, coordinates).
            origins: The states to start from, shape (batch, coordinates).

        Returns:
            The changes that lead from `origins` to `states`, shape (batch, size). Each quaternion gives a rotation
            vector [rad].
        """
        nq = self.model.nq
        nv = self.model.nv
        changes = np.ascontiguousarray((states - origins)[:, nq - nv :])
        if nq == nv:
            return changes
        for change, state, origin in zip(changes, states, origins, strict=True):
            mujoco.mj_differentiatePos(self.model, change[:nv], 1.0, origin[:nq], state[:nq])
        return changes

    def moved(self, states: Array, changes: Array) -> Array:
        """Add changes to states. This is the inverse of `difference`.

        Args:
            states: The states to start from, shape (batch, coordinates).
            changes: The changes, with a rotation vector [rad] for each quaternion, shape (batch, size).

        Returns:
            The changed states, shape (batch, coordinates).
        """
        nq = self.model.nq
        nv = self.model.nv
        if nq == nv:
            return states + changes
        result = np.array(states, dtype=float, order="C")
        result[:, nq:] += changes[:, nv:]
        for state, change in zip(result, changes, strict=True):
            mujoco.mj_integratePos(self.model, state[:nq], change[:nv], 1.0)
        return result

    def linearise(self, states: Array, controls: Array) -> Linear:
        """Compute the derivatives along a path by MuJoCo's finite differences, chained over the substeps.

        Args:
            states: The path's states, shape (steps + 1, coordinates).
            controls: Its controls, shape (steps, controls).

        Returns:
            The derivatives of the next state and of the sensors at each step.
        """
        model = self.model
        data = self.data
        size = self.size
        steps, inputs = controls.shape
        coordinates = states.shape[1]
        by_state = np.empty((steps, size, size))
        by_control = np.empty((steps, size, inputs))
        outputs_by_state = np.empty((steps + 1, model.nsensordata, size))
        has_outputs = outputs_by_state.size > 0
        nudge = self.nudge if isinstance(self.nudge, float) else float(np.max(self.nudge))
        starts = self._starts(states[:-1], controls)
        speeds = states[:, model.nq : model.nq + model.nv]
        # The solver begins at the acceleration that it is about to find.
        starts[:, coordinates : coordinates + model.nv] = (speeds[1:] - speeds[:-1]) / self.timestep

        # With MuJoCo's letters, the next state changes by A dx + B du, and the sensors by C dx.
        substep_a = np.empty((size, size))
        substep_b = np.empty((size, inputs))
        central = self.central
        later_substeps = range(1, self.substeps)
        sensor_jacobians = outputs_by_state if has_outputs else [None] * steps
        for start, a, b, c in zip(starts, by_state, by_control, sensor_jacobians, strict=False):
            mujoco.mj_setState(model, data, start, _START)
            mujoco.mjd_transitionFD(model, data, nudge, central, a, b, c, None)
            for _ in later_substeps:
                mujoco.mj_step(model, data)
                mujoco.mjd_transitionFD(model, data, nudge, central, substep_a, substep_b, None, None)
                a[:] = substep_a @ a
                b[:] = substep_a @ b + substep_b
        if has_outputs:
            starts[-1, :coordinates] = states[-1]
            mujoco.mj_setState(model, data, starts[-1], _START)
            mujoco.mjd_transitionFD(model, data, nudge, central, None, None, outputs_by_state[-1], None)
        return Linear(by_state, by_control, outputs_by_state)

    def roll(self, start: Array, controls: Array, gains: Array, about: Array) -> tuple[Array, Array, Array]:
        """Simulate some sequences of controls from one state, each under the same feedback and within the limits.

        Args:
            start: The first state, shape (coordinates,).
            controls: The controls before feedback, shape (sequences, steps, controls).
            gains: Control for each change of state, shape (steps, controls, size).
            about: The states at which the feedback is zero, shape (steps or more, coordinates).

        Returns:
            The states, controls and sensor outputs of a `Path`, each with the sequences as first axis. A sequence that
            diverged holds NaN. It counts as diverged once a coordinate reaches 10,000 or a speed 1,000.
        """
        model = self.model
        data = self.data
        count, steps = controls.shape[:2]
        states = np.full((count, steps + 1, len(start)), np.nan)
        applied = controls.copy()
        outputs = np.full((count, steps + 1, model.nsensordata), np.nan)
        position_error = np.empty(model.nv)
        qpos = data.qpos
        sensors = data.sensordata
        nq = model.nq
        step = mujoco.mj_step
        fields = (
            qpos,
            data.qvel,
            data.act,
            data.ctrl,
            sensors,
            self.lowest,
            self.highest,
            gains,
            about,
            position_error,
        )
        first_state = self._starts(start[None], controls[0, :1])[0]
        has_quaternions = nq > model.nv
        for sequence in range(count):
            mujoco.mj_setState(model, data, first_state, _START)
            if has_quaternions:
                mujoco.mj_differentiatePos(model, position_error, 1.0, about[0, :nq], qpos)
            for k in _steer(states[sequence], applied[sequence], outputs[sequence], *fields, self.substeps):
                step(model, data)
                if has_quaternions and k + 1 < steps:
                    mujoco.mj_differentiatePos(model, position_error, 1.0, about[k + 1, :nq], qpos)
            if len(sensors) and not math.isnan(states[sequence, -1, 0]):
                mujoco.mj_step1(model, data)
                outputs[sequence, -1] = sensors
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
    nq = len(qpos)
    nv = len(qvel)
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
