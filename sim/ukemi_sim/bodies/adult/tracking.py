"""Running a designed stride in forward simulation, with linear feedback around it and without any helper force."""

from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bodies.adult.runner import WEIGHT, controls, runner_model, unlimited_model
from ukemi_sim.planning.backward import backward
from ukemi_sim.planning.ground import point_motion
from ukemi_sim.planning.inverse import ROOT, Stride, inverse_dynamics
from ukemi_sim.planning.mujoco_model import MujocoModel

_TICK, _SUBSTEPS = 0.005, 5  # The control period is about this [s], and holds so many of MuJoCo's steps.
_HORIZON = 5  # Strides over which the Riccati equation settles to a periodic solution.
_LOWEST, _MOST_TILT = 0.6, 0.9  # A pelvis that is lower [m], or pitches or rolls more [rad], has fallen.
_CHECKS = 1009  # Instants at which a stride is examined. Prime, so all but one lie between the optimiser's.
# The regulator's costs on the squared errors of x, y, z, attitude and joint angles, and then of their speeds. Full
# torque at a joint costs 1. Where the runner is along its way does not matter.
_WEIGHTS = 0.0, 1.0, 10.0, 30.0, 10.0, 1.0, 1.0, 1.0, 0.1, 0.02


class TrackedRun(NamedTuple):
    """A forward simulation, up to its end or its fall. Arrays have one row for each tick."""

    time: Array
    qpos: Array
    torque: Array
    """The controls [N m]."""
    heights: Array
    """Of the soles' points above the floor [m]."""
    fell: bool


def helper_left(stride: Stride) -> tuple[float, float]:
    """Return the root mean square of a stride's helper force, in body weights, and of its helper torque [N m]."""
    times = np.arange(_CHECKS) * stride.period / _CHECKS
    helper = inverse_dynamics(unlimited_model(), stride.at(times)).force[:, :ROOT]
    force, torque = np.sqrt((helper**2).mean(axis=0).reshape(2, 3).sum(axis=1))
    return float(force / WEIGHT), float(torque)


class StrideTracker:
    """The torques of a stride, and the gains of a periodic linear-quadratic regulator around it."""

    def __init__(self, stride: Stride) -> None:
        self._stride = stride
        model = runner_model()
        ticks = round(stride.period / _TICK)
        model.opt.timestep = stride.period / ticks / _SUBSTEPS
        self._model = MujocoModel(model, _SUBSTEPS)
        middles = (np.arange(ticks) + 0.5) * self._model.timestep - model.opt.timestep / 2
        self._controls = controls(model, inverse_dynamics(model, stride.at(middles)))
        self._gains = self._regulator()

    def run(self, duration: float, shove: Array) -> TrackedRun:
        """Simulate from the stride's first state, with a change of the pelvis's velocity [m/s], shape (3,)."""
        model = self._model
        ticks = len(self._controls)
        about = self._states(round(duration / model.timestep) + 1)
        state = about[0].copy()
        rows = []
        fell = False
        state[model.model.nq :][:3] += shove
        for tick in range(len(about) - 1):
            phase = slice(tick % ticks, tick % ticks + 1)
            states, applied, sensors = model.roll(state, self._controls[None, phase], self._gains[phase], about[tick:])
            rows.append((state[: model.model.nq], applied[0, 0], point_motion(model.model, sensors[0, 0])[0][:, 2]))
            state = states[0, 1]
            if fell := not (state[2] > _LOWEST and np.abs(state[4:ROOT]).max() < _MOST_TILT):
                break
        qpos, torque, heights = (np.array(column) for column in zip(*rows, rows[-1], strict=True))
        qpos[-1] = state[: model.model.nq] if np.isfinite(state).all() else qpos[-1]
        return TrackedRun(np.arange(len(qpos)) * model.timestep, qpos, torque, heights, fell)

    def _states(self, count: int) -> Array:
        """In a semi-implicit step, the velocity that goes with a position is that of half a step before."""
        time = np.arange(count) * self._model.timestep
        earlier = time - self._model.model.opt.timestep / 2
        return np.hstack([self._stride.at(time)[:, 0], self._stride.at(earlier)[:, 1]])

    def _regulator(self) -> Array:
        model = self._model
        (ticks, inputs) = self._controls.shape
        within = np.clip(self._controls, 0.99 * model.lowest, 0.99 * model.highest)
        linear = model.linearise(self._states(ticks + 1), within)
        weights = np.repeat(_WEIGHTS, [1, 1, 1, 3, inputs] * 2)
        steps = _HORIZON * ticks
        change = np.zeros((steps, inputs))
        gains = np.zeros((steps, inputs, model.size))
        backward(
            *(np.tile(slopes, (_HORIZON, 1, 1)) for slopes in linear[:2]),
            np.zeros((steps + 1, model.size)),
            np.tile(np.diag(weights), (steps + 1, 1, 1)),
            np.zeros((steps, inputs)),
            np.tile(np.diag(model.highest**-2.0), (steps, 1, 1)),
            np.full((steps, inputs), -np.inf),
            np.full((steps, inputs), np.inf),
            0.0,
            change,
            gains,
        )
        return gains[:ticks]
