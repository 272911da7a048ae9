"""Runs of the Lagrangian model, corrected by a state-space bias."""

import math

import numpy as np

from ukemi_core.types import Array
from ukemi_sim.bias.state.model import StateBiasArrays, correct_into
from ukemi_sim.bodies.bongoboard.lagrangian import Dimensions, advance
from ukemi_sim.bodies.bongoboard.rules import UPRIGHT, failure, feedback
from ukemi_sim.jit import njit

NO_BIAS = StateBiasArrays(np.zeros((8, 0)), 0.0, np.zeros((6, 8)), np.zeros((6, 0)), np.zeros((6, 0, 0)))


@njit(fastmath=True)
def _correct(tables: StateBiasArrays, first: Array, torques: Array, state: Array) -> None:
    """Add equation 55's term to a state that the model reached from `first` under `torques`."""
    query = np.empty(8)
    correction = np.empty(6)
    query[:6], query[6] = first, torques.mean()
    query[7] = math.sqrt(max((torques**2).mean() - query[6] ** 2, 0.0))
    correct_into(tables, query, correction)
    state += correction


@njit(fastmath=True)
def roll_out(
    size: Dimensions, tables: StateBiasArrays, ticks: int, gains: Array, start: Array, noise: Array
) -> tuple[Array, Array, int]:
    """Run the controller, whose sensors have a noise of shape (frames, 6), until the last frame or a failure.

    Returns:
        The states, shape (frames, 6), the torques, shape (frames,), and the way in which it failed.
    """
    states = np.empty((len(noise), 6))
    torques = np.empty(len(noise))
    state = start.copy()
    seen = np.empty(6)
    for frame in range(len(noise)):
        if frame and frame % ticks == 0 and tables.points.size:
            _correct(tables, states[frame - ticks], torques[frame - ticks : frame], state)
        for index in range(6):
            states[frame, index], seen[index] = state[index], state[index] + noise[frame, index]
        torques[frame] = feedback(size, gains, seen)
        way = failure(size, state)
        if way != UPRIGHT:
            return states[: frame + 1], torques[: frame + 1], way
        advance(size, state, torques[frame])
    return states, torques, UPRIGHT


@njit(fastmath=True)
def follow(size: Dimensions, tables: StateBiasArrays, ticks: int, start: Array, torques: Array) -> Array:
    """Return the states under given torques, shape (frames, 6)."""
    states = np.empty((len(torques), 6))
    state = start.copy()
    for frame in range(len(torques)):
        if frame and frame % ticks == 0 and tables.points.size:
            _correct(tables, states[frame - ticks], torques[frame - ticks : frame], state)
        states[frame] = state
        advance(size, state, torques[frame])
    return states
