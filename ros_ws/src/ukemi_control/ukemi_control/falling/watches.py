"""What the fall guard keeps count of: how long a robot's legs were kept still, and how long it has sagged."""

import math

import numpy as np

from ukemi_control.falling.balance import LEAST_TIPPING, BalanceState
from ukemi_core.kernels import Kernel, Rows
from ukemi_core.types import Array, Observation
from ukemi_core.vectors import dot, up_of

_QUIET_TIME = 0.3  # Legs whose goals have stayed within `_QUIET_ANGLE` for so long are kept still [s].
_QUIET_ANGLE = 0.01  # rad

# Soft servos let a robot sag over its toes or heels with its soles flat. It falls once all of these have held a while.
_SAGGING_TILT = math.radians(15)  # Of the torso, from how it stood.
_SAGGING_MARGIN = 0.04
_SAGGING_ERROR = math.radians(8)  # Of some joint of the legs from its goal.
_SAGGING_TIME = 0.08  # s


class LegWatch:
    """Tells which of `batch` robots have kept still the joints with the indices `legs`."""

    def __init__(self, legs: Array, batch: int) -> None:
        self._legs = legs
        self._state = np.zeros((batch, 1 + len(legs)))  # For how long [s], and the goals that have been held.

    def update(self, goal: Array, elapsed: float) -> Array:
        """Take the controller's goals [rad], shape (batch, joints), and return whether each robot's legs are still."""
        _count_stillness(self._state, goal, self._legs, elapsed)
        return self._state[:, 0] > _QUIET_TIME


@Kernel
def _count_stillness(states: Rows, goals: Rows, legs: Rows, elapsed: float) -> None:
    for index in range(len(states)):
        state = states[index]
        goal = goals[index]
        state[0] += elapsed
        for leg in range(len(legs)):
            if abs(goal[legs[leg]] - state[1 + leg]) > _QUIET_ANGLE:
                state[0] = 0.0
                for moved in range(len(legs)):
                    state[1 + moved] = goal[legs[moved]]
                break


class SagWatch:
    """Tells which of `batch` robots have leaned out beyond their flat soles for too long to come back.

    Args:
        legs: The indices of the legs' joints.
        batch: How many robots.
        period: Of a tick [s].
    """

    def __init__(self, legs: Array, batch: int, period: float) -> None:
        self._legs = legs
        self._period = period
        self._upright: Array | None = None
        self._cosine = np.zeros((batch, 1))
        self._lasted = np.zeros(batch)

    def level(self) -> None:
        """Take the next observation's tilt for upright."""
        self._upright = None

    def update(self, observation: Observation, sway: BalanceState, in_force: Array, is_watched: Array) -> Array:
        """Return whether each robot has sagged, shape (batch,).

        Args:
            observation: With the IMU's fields.
            sway: Its balance.
            in_force: The goals of the last tick [rad], shape (batch, joints).
            is_watched: False where the guard already acts, shape (batch,).
        """
        orientation = observation.orientation_torso_in_world
        if self._upright is None:
            self._upright = orientation
        _tilt_cosines(self._cosine, orientation, self._upright)
        sagging = self._cosine[:, 0] < math.cos(_SAGGING_TILT)
        if not np.count_nonzero(sagging):
            self._lasted.fill(0.0)
            return sagging
        sagging &= is_watched & (sway.tipping <= LEAST_TIPPING) & (sway.margin > _SAGGING_MARGIN)
        sagging &= np.abs(in_force - observation.position)[:, self._legs].max(axis=1) > _SAGGING_ERROR
        self._lasted = (self._lasted + self._period) * sagging
        return self._lasted > _SAGGING_TIME


@Kernel
def _tilt_cosines(cosines: Rows, orientations: Rows, uprights: Rows) -> None:
    for index in range(len(cosines)):
        cosines[index][0] = dot(up_of(orientations[index]), up_of(uprights[index]))
