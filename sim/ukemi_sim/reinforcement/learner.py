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

from ukemi_control.representations.boxes import Table
from ukemi_core.types import Array
from ukemi_sim.jit import njit

FAILED = -1
"""Stands for the box at a failure."""
ALPHA, BETA = 1000.0, 0.5
"""How fast the actor and the critic learn. The noise has a standard deviation of 1."""
GAMMA, DELTA, LAMBDA = 0.999, 0.96, 0.9
"""What each step leaves of a value, of the actor's traces and of the critic's."""

_FADED = 1e-3  # A trace is dropped at this share of one visit's.


class ActorCritic(NamedTuple):
    """The state of learning in a batch of trials under way, which all change one table. `ActorCritic.of` makes one."""

    actor: Array
    """The table's actor itself, and no copy, shape (boxes, outputs)."""
    critic: Array
    """The table's critic itself, shape (boxes,)."""
    last: Array
    """The box of each trial's last step, or `FAILED` before its first, shape (batch,)."""
    held: Array
    """How many boxes have an eligibility trace in each trial, shape (batch,)."""
    traced: Array
    """The numbers of those boxes, in the first `held` places of each row, shape (batch, boxes)."""
    traces: Array
    """Their traces, for the actor's outputs and then for the critic, shape (batch, boxes, outputs + 1)."""

    @classmethod
    def of(cls, table: Table, batch: int = 1) -> Self:
        """Begin a batch of trials.

        Args:
            table: The table, which learning changes in place.
            batch: How many trials run side by side.

        Returns:
            A learner without any traces.
        """
        boxes, outputs = table.actor.shape
        return cls(
            actor=table.actor,
            critic=table.critic,
            last=np.full(batch, FAILED),
            held=np.zeros(batch, np.int64),
            traced=np.empty((batch, boxes), np.int64),
            traces=np.empty((batch, boxes, outputs + 1)),
        )


@njit()
def learn(learner: ActorCritic, trial: int, box: int, effort: Array, noise: Array, spikes: Array) -> None:
    """Learn from one step of one trial, and choose the spikes for its next step.

    Args:
        learner: The trials under way. Its table and its traces change in place.
        trial: The trial's index in the batch.
        box: The box that the step led to, or `FAILED`. After that, a trial teaches nothing by failing again.
        effort: What each output did in the step, from -1 to 1, shape (outputs,).
        noise: Standard normal noise for exploration, shape (outputs,).
        spikes: Receives the result: 1 or -1 for each output, or 0 after a failure, shape (outputs,).
    """
    actor = learner.actor
    critic = learner.critic
    last_box = learner.last[trial]
    traced = learner.traced[trial]
    traces = learner.traces[trial]
    held = learner.held[trial]
    outputs = len(effort)
    if last_box != FAILED:
        slot = 0
        while slot < held and traced[slot] != last_box:
            slot += 1
        if slot == held:
            traced[slot] = last_box
            traces[slot] = 0.0
            held += 1
        traces[slot, outputs] += 1 - LAMBDA
        for output in range(outputs):
            traces[slot, output] += (1 - DELTA) * effort[output]

        surprise = (-1.0 if box == FAILED else GAMMA * critic[box]) - critic[last_box]
        for slot in range(held - 1, -1, -1):
            traced_box = traced[slot]
            remaining = traces[slot, outputs] / (1 - LAMBDA)
            critic[traced_box] = min(max(critic[traced_box] + BETA * surprise * traces[slot, outputs], -1.0), 1.0)
            traces[slot, outputs] *= LAMBDA
            for output in range(outputs):
                actor[traced_box, output] += ALPHA * surprise * traces[slot, output]
                traces[slot, output] *= DELTA
                remaining += abs(traces[slot, output]) / (1 - DELTA)
            if remaining < _FADED:
                held -= 1
                traced[slot] = traced[held]
                traces[slot] = traces[held]
    learner.last[trial] = box
    learner.held[trial] = held
    for output in range(outputs):
        if box == FAILED:
            spikes[output] = 0.0
        else:
            spikes[output] = 1.0 if actor[box, output] + noise[output] >= 0 else -1.0


@njit()
def learn_all(learner: ActorCritic, boxes: Array, efforts: Array, noise: Array) -> Array:
    """Do as `learn` does, for each trial of the batch in turn.

    Args:
        learner: The trials under way. Its table and its traces change in place.
        boxes: The box that each trial's step led to, or `FAILED`, shape (batch,).
        efforts: What each output did in the step, from -1 to 1, shape (batch, outputs).
        noise: Standard normal noise for exploration, shape (batch, outputs).

    Returns:
        The spikes for the next step: 1 or -1, or 0 after a failure, shape (batch, outputs).
    """
    spikes = np.empty(efforts.shape)
    for trial, box in enumerate(boxes):
        learn(learner, trial, box, efforts[trial], noise[trial], spikes[trial])
    return spikes


Learner = ActorCritic
"""An earlier name."""
