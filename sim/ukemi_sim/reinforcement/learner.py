"""The actor and the critic, for any body or robot.

They are those of Barto, Sutton and Anderson, "Neuronlike Adaptive Elements That Can Solve Difficult Learning Control
Problems", as Borghese and Calvi use them in "Learning to Maintain Upright Posture". With the critic's value p:

    surprise = gamma p(box) - p(last box), or at a failure -1 - p(last box)
    actor  += alpha surprise e,   e = delta e + (1 - delta) effort in the last box
    critic += beta surprise c,    c = lambda c + (1 - lambda) in the last box
    spike = sign(actor(box) + noise)
"""

from typing import NamedTuple, Self

import numpy as np

from ukemi_control.boxes import Table
from ukemi_core.types import Array
from ukemi_sim.jit import njit

FAILED = -1
"""Stands for the box at a failure."""
ALPHA, BETA = 1000.0, 0.5
"""How fast the actor and the critic learn. The noise has a standard deviation of 1."""
GAMMA, DELTA, LAMBDA = 0.999, 0.96, 0.9
"""What each step leaves of a value, of the actor's traces and of the critic's."""

_FADED = 1e-3  # A trace is dropped at this share of one visit's.


class Learner(NamedTuple):
    """A batch of trials under way, which all change one table."""

    actor: Array
    critic: Array
    last: Array
    """The box of each trial's last step, or `FAILED` before its first, shape (batch,)."""
    held: Array
    """How many boxes have a trace, shape (batch,)."""
    traced: Array
    """Which those are, shape (batch, boxes)."""
    traces: Array
    """Theirs for the actor's outputs and then for the critic, shape (batch, boxes, outputs + 1)."""

    @classmethod
    def of(cls, table: Table, batch: int = 1) -> Self:
        """Begin trials that change a table in place."""
        count, outputs = table.actor.shape
        last, held, traced = np.full(batch, FAILED), np.zeros(batch, np.int64), np.empty((batch, count), np.int64)
        return cls(table.actor, table.critic, last, held, traced, np.empty((batch, count, outputs + 1)))


@njit()
def learn(learner: Learner, trial: int, box: int, effort: Array, noise: Array, spikes: Array) -> None:
    """Learn from a step of one trial, and fill in the spikes for its next.

    Args:
        learner: Its table changes.
        trial: The place in the batch.
        box: Where the step led, or `FAILED`. After that, a trial teaches nothing by failing again.
        effort: What each output did in the step, from -1 to 1, shape (outputs,).
        noise: Standard normal, of that shape.
        spikes: Receives 1 or -1, or 0 after a failure, of that shape.
    """
    actor, critic, last = learner.actor, learner.critic, learner.last[trial]
    traced, traces, held, outputs = learner.traced[trial], learner.traces[trial], learner.held[trial], len(effort)
    if last != FAILED:
        slot = 0
        while slot < held and traced[slot] != last:
            slot += 1
        if slot == held:
            traced[slot], traces[slot], held = last, 0.0, held + 1
        traces[slot, outputs] += 1 - LAMBDA
        for output in range(outputs):
            traces[slot, output] += (1 - DELTA) * effort[output]

        surprise = (-1.0 if box == FAILED else GAMMA * critic[box]) - critic[last]
        for slot in range(held - 1, -1, -1):
            own, left = traced[slot], traces[slot, outputs] / (1 - LAMBDA)
            critic[own] = min(max(critic[own] + BETA * surprise * traces[slot, outputs], -1.0), 1.0)
            traces[slot, outputs] *= LAMBDA
            for output in range(outputs):
                actor[own, output] += ALPHA * surprise * traces[slot, output]
                traces[slot, output] *= DELTA
                left += abs(traces[slot, output]) / (1 - DELTA)
            if left < _FADED:
                held -= 1
                traced[slot], traces[slot] = traced[held], traces[held]
    learner.last[trial], learner.held[trial] = box, held
    for output in range(outputs):
        spikes[output] = 0.0 if box == FAILED else 1.0 if actor[box, output] + noise[output] >= 0 else -1.0


@njit()
def learn_all(learner: Learner, boxes: Array, efforts: Array, noise: Array) -> Array:
    """Do as `learn` for each trial of the batch, and return the spikes, shape (batch, outputs)."""
    spikes = np.empty(efforts.shape)
    for trial, box in enumerate(boxes):
        learn(learner, trial, box, efforts[trial], noise[trial], spikes[trial])
    return spikes
