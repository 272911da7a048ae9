"""Scoring a batch of candidates in pieces, each where it is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ukemi_control.plans.link import InStep
from ukemi_control.policy import Policy
from ukemi_control.tasks import get_task
from ukemi_core.types import Array
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.planning.robots.service import Service


class Runs(NamedTuple):
    """What a search needs of its simulations. Arrays have shape (candidates, variants)."""

    cost: Array
    distance: Array
    """[m]"""
    fell: Array
    failures: Array
    """One bit for each of the task's ways of failing."""


class _Piece(NamedTuple):
    policy: Policy
    dynamics: Dynamics
    varied: Mapping[str, Array]
    seed: int
    push: float
    stretch: Array
    wishes: Array | None


@dataclass(frozen=True)
class Scorer:
    """Noise and pushes depend on the seed and the variant alone, so no score depends on how candidates are split."""

    rollouts: Rollouts
    workers: Workers = HERE

    def run(
        self,
        policy: Policy,
        dynamics: Dynamics,
        varied: Mapping[str, Array] | None = None,
        *,
        seed: int = 0,
        push: float = 0.0,
        stretch: Array | None = None,
        wishes: Array | None = None,
    ) -> Runs:
        """Score `Rollouts.run`, after multiplying each candidate's distances by `stretch`, shape (candidates,).

        With `wishes`, each run is scored as if the policy stood at each of those places in its range. They are then
        the cost's last axis.
        """
        varied = varied or {}
        candidates = max(map(len, varied.values()), default=1)
        stretch = np.ones(candidates) if stretch is None else stretch
        workers = self.workers if candidates > 1 else HERE  # What cannot be split is quicker on the local threads.
        pieces = [
            _Piece(policy, dynamics, {name: one[own] for name, one in varied.items()}, seed, push, stretch[own], wishes)
            for own in workers.cut(candidates, dynamics.count)
        ]
        return Runs(*map(np.concatenate, zip(*workers.map(_score, self.rollouts, pieces), strict=True)))


def _score(rollouts: Rollouts, piece: _Piece) -> Runs:
    policy, variants = piece.policy, piece.dynamics.count
    if (guided := policy.controller == "mpc") and variants > 1:  # Each robot needs a planner of its own.
        each = [
            _score(rollouts, piece._replace(dynamics=piece.dynamics.take(np.array([one])))) for one in range(variants)
        ]
        return Runs(*map(np.hstack, zip(*each, strict=True)))
    planner = InStep(Service(rollouts.robot)) if guided else None
    outcome = rollouts.run(policy, piece.dynamics, piece.varied, seed=piece.seed, push=piece.push, planner=planner)
    outcome = replace(outcome, distance=outcome.distance * np.repeat(piece.stretch, variants))
    task, robot = get_task(policy.task), rollouts.robot
    if piece.wishes is None:
        cost = task.score(robot, policy, outcome).cost
    else:
        cost = np.column_stack([task.score(robot, policy.at(wish), outcome).cost for wish in piece.wishes])
    failed = np.array([*task.failures(robot, policy, outcome).values()])
    fields = cost, outcome.distance, outcome.fell, (1 << np.arange(len(failed))) @ failed
    return Runs(*(values.reshape(-1, variants, *values.shape[1:]) for values in fields))
