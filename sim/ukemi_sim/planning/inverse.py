"""Optimising a stride through inverse dynamics.

This is chapter 6 of Tom Erez, "Optimal Control for Autonomous Motor Behavior". The motion is the unknown, and MuJoCo's
inverse dynamics gives the forces that it takes, those of the ground included. What it takes on the six coordinates
that have no motor is the *helper* force, whose price rises from stage to stage while the ground hardens.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import mujoco
import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ukemi_control.representations.series import waves
from ukemi_core.types import Array
from ukemi_sim.planning.fourier import FourierSeries, mirror_of

ROOT = 6
"""The coordinates without a motor come first: x, y and z, then yaw, pitch and roll."""

_DIFFERENCE = 1e-7
_CORRECTIONS = 3
_MOST_DAMPING = 1e12
_PATIENCE = 10  # A stage ends when so many iterations together gain less than its tolerance.


@dataclass(frozen=True)
class Stride:
    """Two steps of a periodic gait, as a Fourier series for each coordinate.

    The first coordinate is the forward position. It is its series plus `speed` times time.
    """

    coefficients: Array
    """The weights of the terms of `ukemi_control.representations.series.waves`, shape (2 * harmonics + 1, nv)."""
    period: float
    """The duration of both steps [s]."""
    speed: float
    """The mean forward speed [m/s]."""

    @property
    def harmonics(self) -> int:
        """How many harmonics the series has."""
        return len(self.coefficients) // 2

    def at(self, time: Array) -> Array:
        """Evaluate the stride at some times.

        Args:
            time: The times [s], shape (times,).

        Returns:
            The position, velocity and acceleration of each coordinate, in SI units, shape (times, 3, nv).
        """
        motion = waves(time / self.period, self.harmonics, self.period) @ self.coefficients
        motion[:, 0, 0] += self.speed * time
        motion[:, 1, 0] += self.speed
        return motion

    def resized(self, harmonics: int) -> "Stride":
        """Change the number of harmonics.

        Args:
            harmonics: How many the result has.

        Returns:
            The stride with its highest harmonics dropped, or with new ones at zero.
        """
        padded = np.pad(self.coefficients, ((0, 2 * harmonics), (0, 0)))
        return replace(self, coefficients=padded[: 2 * harmonics + 1])


class Frames(NamedTuple):
    """Instants of a motion and what they take. Arrays have shape (..., nv), and the sensors (..., nsensordata)."""

    position: Array
    """The generalised positions [m or rad]."""
    velocity: Array
    """Their velocities [m/s or rad/s]."""
    acceleration: Array
    """Their accelerations [m/s² or rad/s²]."""
    force: Array
    """The helper force on the `ROOT` coordinates, and then the joints' torques [N or N m]."""
    sensors: Array
    """What the model's sensors read."""


Residuals = Callable[[Frames], Array]
"""Returns what should be small, shape (..., residuals). The cost is the mean over time of their sum of squares."""


def inverse_dynamics(model: mujoco.MjModel, motion: Array) -> Frames:
    """Compute the forces that a motion takes.

    Args:
        model: A MuJoCo model of hinges and slides.
        motion: The position, velocity and acceleration at each time, shape (times, 3, nv).

    Returns:
        The motion with its forces and sensor readings.
    """
    data = mujoco.MjData(model)
    return _frames(_evaluate(model, data, motion), model.nv)


def optimise(
    model: mujoco.MjModel, start: Stride, residuals: Residuals, samples: int, iterations: int, tolerance: float = 1e-3
) -> tuple[Stride, float]:
    """Find the symmetric stride of least cost near a guess.

    The steps are Levenberg-Marquardt's. Contact bends the cost's valleys, so each step is followed by a few
    corrections, which need no new derivatives, for what the linear model got wrong.

    Args:
        model: A MuJoCo model of hinges and slides, which begins with the six of `ROOT`.
        start: The guess. The result keeps its period, speed and number of harmonics.
        residuals: Gives what should be small. It must treat left and right alike, since only the first step is looked
            at.
        samples: At how many times of that step the residuals are evaluated.
        iterations: The most iterations to take.
        tolerance: It stops once ten iterations together gain less than this share of the cost.

    Returns:
        The stride, and its cost: the mean over the samples of the sum of squared residuals.

    Raises:
        InputError: The model's left side does not mirror its right.
    """
    series = FourierSeries(mirror_of(model), start.harmonics, start.period, samples)
    data = mujoco.MjData(model)
    times = np.arange(samples) * start.period / (2 * samples)
    drift = replace(start, coefficients=0 * start.coefficients).at(times)

    def evaluate(free: Array) -> tuple[Array, Array]:
        rows = _evaluate(model, data, series.waves @ series.coefficients(free) + drift)
        return rows, residuals(_frames(rows, model.nv))

    free = series.free(start.coefficients)
    damping = 1e2
    rows, errors = evaluate(free)
    costs = [np.sum(errors**2)]
    while len(costs) <= iterations and damping < _MOST_DAMPING:
        nudged = rows[:, None, None] + _DIFFERENCE * _derivatives(model, data, rows)
        jacobian = (residuals(_frames(nudged, model.nv)) - errors[:, None, None]) / _DIFFERENCE
        hessian = series.hessian(jacobian)
        while damping < _MOST_DAMPING:
            ridge = damping + 1e-12 * hessian.diagonal().max()
            factor = cho_factor(hessian + ridge * np.eye(len(free)), check_finite=False)
            step = np.zeros_like(free)
            unforeseen = errors
            tries = []
            for _ in range(1 + _CORRECTIONS):
                gradient = series.gradient((jacobian @ unforeseen[:, None, :, None])[..., 0])
                step = -cho_solve(factor, gradient, check_finite=False)
                new_rows, new_errors = evaluate(free + step)
                cost = np.nan_to_num(np.sum(new_errors**2), nan=np.inf)
                tries.append((cost, step, new_rows, new_errors))
                if len(tries) > 1 and tries[-1][0] >= tries[-2][0]:
                    break
                motion_change = series.waves @ series.coefficients(step)
                unforeseen = new_errors - np.einsum("sdv,sdvr->sr", motion_change, jacobian)
            cost, step, new_rows, new_errors = min(tries, key=lambda attempt: attempt[0])
            if cost < costs[-1]:
                free = free + step
                rows = new_rows
                errors = new_errors
                damping = damping / 3
                costs.append(cost)
                break
            damping *= 4
        if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] - costs[-1] < tolerance * costs[-1]:
            break
    return replace(start, coefficients=series.coefficients(free)), float(costs[-1] / samples)


def _frames(rows: Array, size: int) -> Frames:
    return Frames(*np.split(rows, size * np.arange(1, 5), axis=-1))


def _evaluate(model: mujoco.MjModel, data: mujoco.MjData, motion: Array) -> Array:
    """Return the fields of `Frames` side by side, shape (times, columns)."""
    force = np.empty((len(motion), model.nv))
    sensors = np.empty((len(motion), model.nsensordata))
    for index, frame in enumerate(motion):
        data.qpos, data.qvel, data.qacc = frame
        mujoco.mj_inverse(model, data)
        force[index], sensors[index] = data.qfrc_inverse, data.sensordata
    return np.hstack([motion.reshape(len(motion), -1), force, sensors])


def _derivatives(model: mujoco.MjModel, data: mujoco.MjData, rows: Array) -> Array:
    """Return the derivatives of those columns by position, velocity and acceleration, shape (times, 3, nv, columns)."""
    size = model.nv
    force = np.empty((len(rows), 3, size, size))
    sensors = np.empty((len(rows), 3, size, model.nsensordata))
    for index, row in enumerate(rows):
        data.qpos, data.qvel, data.qacc = row[: 3 * size].reshape(3, size)
        mujoco.mjd_inverseFD(model, data, _DIFFERENCE, False, *force[index], *sensors[index], None)
    identity = np.broadcast_to(np.eye(3 * size).reshape(3, size, -1), (len(rows), 3, size, 3 * size))
    return np.concatenate([identity, force, sensors], axis=-1)
