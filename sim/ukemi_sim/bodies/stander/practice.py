"""How the stander learns: first to stand, as in the paper, and then to stand pulses."""

import math

import numpy as np

from ukemi_control.representations.boxes import Table
from ukemi_core.types import Progress, quiet
from ukemi_sim.bodies.stander.standing import Pulse, Stander

DURATION, RUNNING = 20.0, 5
"""Standing is learned once so many trials running have lasted so long [s]."""

_SHORT = 3.5  # A trial with a pulse [s].
_STRONGEST, _LONGEST = 0.4, 0.24  # Of a rehearsed pulse: a share of full torque, and [s].
_VOTERS = 150  # About so many of the last trials have a say in a spike.
_EVERY, _EXAMINED, _MOST_FALLS = 100, 150, 3  # Trials between examinations, and in one; and the falls that end one.


def learn_to_stand(
    stander: Stander, table: Table, most: int, random: np.random.Generator, progress: Progress = quiet
) -> list[float]:
    """Change a table, until it has learned or for `most` trials. Return how long each lasted [s]."""
    lasted: list[float] = []
    while len(lasted) < most and not has_learned(lasted):
        lasted.append(stander.stand(table, DURATION, random, learning=True).duration)
        if len(lasted) % 200 == 0:
            progress(f"Trial {len(lasted)}: the last hundred stood for {np.mean(lasted[-100:]):.1f} s on average")
    return lasted


def has_learned(lasted: list[float]) -> bool:
    """Tell whether the last trials meet the paper's criterion, given how long each lasted [s]."""
    return sum(math.isclose(one, DURATION) for one in lasted[-RUNNING:]) == RUNNING


def rehearse(
    stander: Stander, table: Table, most: int, random: np.random.Generator, progress: Progress = quiet
) -> tuple[Table, int]:
    """Learn on under random pulses, for up to `most` trials. Return the best table on the way, and the trials taken.

    One fall can undo much, so each box gets the spikes that it has mostly had of late. Such tables are examined
    without noise, and the first that never falls ends the rehearsal.
    """
    best, table, votes, trials = table, table.copy(), np.zeros(table.actor.shape), 0
    record = _examine(stander, best, random)
    while trials < most and record < _EXAMINED:
        stander.stand(table, _length(trials), random, _any_pulse(random), learning=True)
        votes = votes + (np.sign(table.actor) - votes) / _VOTERS
        trials = trials + 1
        if trials % _EVERY == 0:
            voted = table.copy()._replace(actor=np.copysign(table.actor, votes))
            if (passed := _examine(stander, voted, random)) > record:
                best = voted
                record = passed
                progress(f"Rehearsal {trials}: the table absorbs {passed} of the {_EXAMINED} pulses that are wanted")
    return best, trials


def _length(number: int) -> float:
    """Most trials are short. Some are whole ones, in which a slow drift shows [s]."""
    return _SHORT if (number + 1) % 8 else DURATION


def _any_pulse(random: np.random.Generator) -> Pulse:
    """At one joint or at all three, either way, and more often strong than weak."""
    joints = np.vstack([np.eye(3), np.ones(3)])[random.integers(4)] * random.choice([-1, 1])
    strength, length = np.sqrt(random.random(2))
    return Pulse(tuple(joints * _STRONGEST * strength), _LONGEST * length, random.uniform(0.3, 1.5))


def _examine(stander: Stander, table: Table, random: np.random.Generator) -> int:
    """Return how many pulses a table absorbs before it has fallen too often."""
    passed = falls = 0
    while passed + falls < _EXAMINED and falls < _MOST_FALLS:
        fell = stander.stand(table, _length(passed), random, _any_pulse(random)).fell
        passed = passed + (not fell)
        falls = falls + fell
    return passed
