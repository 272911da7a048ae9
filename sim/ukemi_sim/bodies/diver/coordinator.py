"""The coordinating controller of section 4.2, which times the synergies. It learns by watching, then by Q-learning.

Each decision has a network from the state and a wait to the faults with which the dive will end, if the later waits
are the best. Q is the sum of their squares. The faults pass through zero smoothly, where Q has a pit some milliseconds
wide.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ukemi_control.pulses.network import Network
from ukemi_core.types import Array, Progress, quiet
from ukemi_sim.bodies.diver.diving import FAULTS, Diver, DiveVerdict
from ukemi_sim.bodies.diver.synergies import Dive
from ukemi_sim.pulses.training import NetworkTrainer, squares

HIDDEN = (16, 16)
GOOD, PATIENCE = 0.2, 3
"""Practice ends when a dive's `miss` is at most this, or when it meets the goal and so many rounds bring no gain."""

_EXAMPLES = 200
_ITERATIONS = 300
_DIVES = (8, 32)  # Between two fits, for dives of one decision and of two.
_STRAYS = 0.002, 0.5  # A wait strays from the best by a normal amount, whose size lies evenly in logarithm here [s].
_FLOOR = 0.1  # An example weighs less the higher its cost plus this, so the fit is closest where dives are good.
_WORST = 10.0  # Of a network's outputs, which are the faults' inverse hyperbolic sines.


class Step(NamedTuple):
    """One decision in one dive."""

    state: Array
    longest: float
    wait: float


class Coordinator:
    """Chooses the wait of the least Q. It is a `Chooser`."""

    def __init__(self, networks: Sequence[Network]) -> None:
        self.networks = tuple(networks)

    def __call__(self, decision: int, state: Array, longest: float) -> float:
        return self.best(decision, state, longest)[0]

    def best(self, decision: int, state: Array, longest: float) -> tuple[float, Array]:
        """Return that wait [s] and the network's outputs there, found on a grid and then on a finer one."""
        ends = 0.0, longest
        for count in (101, 41):
            waits = np.linspace(*ends, count)
            outputs = self.networks[decision](np.column_stack([np.tile(state, (count, 1)), waits]))
            index = int(_value(outputs).argmin())
            ends = waits[max(index - 1, 0)], waits[min(index + 1, count - 1)]
        return float(waits[index]), outputs[index]


def _value(outputs: Array) -> Array:
    return (np.sinh(outputs.clip(-_WORST, _WORST)) ** 2).sum(axis=-1)


def watch(dive: Dive, random: np.random.Generator) -> list[NetworkTrainer]:
    """Return networks whose Q is the squared distance to the wait of the watched diver whose state was nearest."""
    trainees = []
    for synergy in dive.synergies[1:]:
        watched = np.array(synergy.watched)
        states = watched[:, :3]
        waits = watched[:, 3] - watched[:, 2]
        sizes = np.maximum(states.max(axis=0), 1.0)
        inputs = random.uniform(0, 1.2, (_EXAMPLES, 4)) * [*sizes, 1.0]
        nearest = (((inputs[:, None, :3] - states) / sizes) ** 2).sum(axis=2).argmin(axis=1)
        targets = np.outer(np.arcsinh(inputs[:, 3] - waits[nearest]), np.eye(FAULTS)[0])
        trainee = NetworkTrainer.of(inputs, targets, HIDDEN, random)._replace(leftover=np.ones(FAULTS))
        trainees.append(trainee.trained(inputs, squares(targets, 1.0), _ITERATIONS))
    return trainees


def _explore(diver: Diver, coordinator: Coordinator, random: np.random.Generator) -> tuple[list[Step], DiveVerdict]:
    steps: list[Step] = []

    def choose(decision: int, state: Array, longest: float) -> float:
        wait = coordinator(decision, state, longest) + random.normal() * np.exp(random.uniform(*np.log(_STRAYS)))
        steps.append(Step(state, longest, wait if 0 <= wait <= longest else random.uniform(0, longest)))
        return steps[-1].wait

    return steps, diver.perform(choose)


def _fitted(
    trainees: Sequence[NetworkTrainer], memory: Sequence[tuple[list[Step], DiveVerdict]]
) -> list[NetworkTrainer]:
    """Shrink the temporal differences of equations 4.50 and 4.51 over all dives so far, from the last decision back."""
    trainees = list(trainees)
    for decision in reversed(range(len(trainees))):
        later = Coordinator([one.network() for one in trainees])
        if not (dives := [(steps[decision:], verdict) for steps, verdict in memory if len(steps) > decision]):
            continue
        inputs = np.array([np.append(steps[0].state, steps[0].wait) for steps, _ in dives])
        targets = np.array(
            [
                later.best(decision + 1, steps[1].state, steps[1].longest)[1]
                if steps[1:]
                else np.arcsinh(verdict.faults)
                for steps, verdict in dives
            ]
        )
        weights = 1 / (_value(targets) + _FLOOR)[:, None] ** 0.75
        trainees[decision] = trainees[decision].trained(inputs, squares(targets, weights / weights.mean()), _ITERATIONS)
    return trainees


def learn(
    diver: Diver, rounds: int, random: np.random.Generator, progress: Progress = quiet
) -> tuple[Coordinator, DiveVerdict]:
    """Watch, and practise for at most so many rounds. Return the best coordinator, and the dive before practice."""
    trainees = watch(diver.dive, random)
    memory = []
    idle = 0
    best = coordinator = Coordinator([one.network() for one in trainees])
    watched = kept = diver.perform(coordinator)
    progress(f"After watching: entry {np.degrees(watched.entry):.1f}°, cost {watched.cost:.3g}")
    for _ in range(rounds):
        if kept.miss <= GOOD or (kept.miss <= 1 and idle >= PATIENCE):
            break
        memory += [_explore(diver, coordinator, random) for _ in range(_DIVES[len(trainees) - 1])]
        trainees = _fitted(trainees, memory)
        verdict = diver.perform(coordinator := Coordinator([one.network() for one in trainees]))
        idle = 0 if verdict.miss < 0.9 * kept.miss else idle + 1
        if verdict.miss < kept.miss:
            best = coordinator
            kept = verdict
        progress(f"After {diver.count} dives: entry {np.degrees(verdict.entry):.1f}°, cost {verdict.cost:.3g}")
    return best, watched
