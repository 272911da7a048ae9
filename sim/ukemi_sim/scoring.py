"""Scoring a batch of candidates in pieces, each where it is simulated."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ukemi_control.plans.link import InStep
from ukemi_control.policy import Policy
from ukemi_control.tasks import get_task
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.planning.robots.service import Service
from ukemi_sim.threads import even_slices, in_threads, thread_count

_TICK_COST = 3  # In simulations.
_MOST_IMBALANCE = 1.15  # The largest lane over the mean one.


class Scores(NamedTuple):
    """What a search needs of its simulations. Arrays have shape (candidates, variants)."""

    cost: Array
    distance: Array
    """[m]"""
    fell: Array
    failures: Array
    """One bit for each of the task's ways of failing."""


class _Draw(NamedTuple):
    """How some robots were drawn from a bias. It is a thousand times smaller than their tables."""

    robots: int
    random: np.random.Generator

    def repeat(self, bias: Bias) -> Dynamics:
        return bias.sample(self.robots, copy.deepcopy(self.random))


@dataclass(frozen=True)
class _Drawn(Dynamics):
    draw: _Draw | None = field(default=None, kw_only=True)


class _Simulator(NamedTuple):
    """What a worker is sent once."""

    rollouts: Rollouts
    bias: Bias | None


class _Piece(NamedTuple):
    policy: Policy
    dynamics: Dynamics | _Draw
    varied: Mapping[str, Array]
    seed: int
    push: float
    stretch: Array
    desired_values: Array | None

    def of(self, rows: slice) -> "_Piece":
        """Return the piece that holds some of the candidates."""
        varied = {name: values[rows] for name, values in self.varied.items()}
        return self._replace(varied=varied, stretch=self.stretch[rows])


@dataclass(frozen=True)
class Scorer:
    """Noise and pushes depend on the seed and the variant alone, so no score depends on how candidates are split."""

    rollouts: Rollouts
    workers: Workers = HERE
    bias: Bias | None = None

    def draw(self, count: int, random: np.random.Generator) -> Dynamics:
        """Draw robots from the bias, such that a worker can draw them again. The nominal model is only one."""
        if self.bias is None:
            return NOMINAL
        draw = _Draw(count, copy.deepcopy(random))
        return _Drawn(**vars(self.bias.sample(count, random)), draw=draw)

    @cached_property
    def _simulator(self) -> _Simulator:
        return _Simulator(self.rollouts, self.bias)

    def run(
        self,
        policy: Policy,
        dynamics: Dynamics,
        varied: Mapping[str, Array] | None = None,
        *,
        seed: int = 0,
        push: float = 0.0,
        stretch: Array | None = None,
        desired_values: Array | None = None,
    ) -> Scores:
        """Simulate candidates on some robots, and score each run.

        Args:
            policy: Gives the task, the controller and whatever is not varied.
            dynamics: The robots.
            varied: The candidates' parameters, shape (candidates,).
            seed: Picks noise and pushes.
            push: As for `Rollouts.run` [m/s].
            stretch: Multiplies each candidate's distances, shape (candidates,).
            desired_values: Places in the policy's range. Each run is then scored as if it stood at each of them, and
                they are the cost's last axis.
        """
        varied = varied or {}
        candidates = max(map(len, varied.values()), default=1)
        stretch = np.ones(candidates) if stretch is None else stretch
        workers = self.workers if candidates > 1 else HERE  # What cannot be split is quicker on the local threads.
        draw = dynamics.draw if isinstance(dynamics, _Drawn) and workers.is_remote else None
        whole = _Piece(policy, draw or dynamics, varied, seed, push, stretch, desired_values)
        pieces = [whole.of(rows) for rows in workers.cut(candidates, dynamics.count)]
        return _joined(workers.map(_score_in_lanes, self._simulator, pieces))


def scorer_of(robot: Robot, bias: Bias | None, workers: Workers = HERE) -> Scorer:
    """Return what simulates a robot under the conditions of a bias's logs, or without one as described."""
    if bias is None:
        return Scorer(Rollouts(robot, robot.voltage), workers)
    return Scorer(Rollouts(robot, bias.voltage, bias.read_ages, bias.camera_age, bias.readings), workers, bias)


def _score_in_lanes(simulator: _Simulator, piece: _Piece) -> Scores:
    """Give each of several threads some candidates, so that one can tick in Python while the others step MuJoCo."""
    rollouts, bias = simulator
    dynamics = piece.dynamics
    if isinstance(dynamics, _Draw):
        assert bias is not None
        dynamics = dynamics.repeat(bias)
    candidates = len(piece.stretch)
    lanes = 1
    if rollouts.is_mostly_compiled(piece.policy, dynamics):
        # Python serves one lane at a time, and a tick takes it as long as a few simulations take MuJoCo.
        lanes = min(thread_count(), candidates, max(math.isqrt(candidates * dynamics.count // _TICK_COST), 1))
    while math.ceil(candidates / lanes) * lanes > _MOST_IMBALANCE * candidates:
        lanes -= 1
    pieces = [piece.of(rows) for rows in even_slices(candidates, lanes)]
    return _joined(in_threads(partial(_score, rollouts, dynamics), pieces))


def _joined(parts: list[Scores]) -> Scores:
    """Return the scores of several lots of candidates as those of one."""
    return Scores(*map(np.concatenate, zip(*parts, strict=True)))


def _score(rollouts: Rollouts, dynamics: Dynamics, piece: _Piece) -> Scores:
    policy = piece.policy
    variants = dynamics.count
    needs_planner = policy.controller == "mpc"
    if needs_planner and variants > 1:  # Each robot needs a planner of its own.
        per_variant = [_score(rollouts, dynamics.take(np.array([index])), piece) for index in range(variants)]
        return Scores(*map(np.hstack, zip(*per_variant, strict=True)))

    robot = rollouts.robot
    planner = InStep(Service(robot)) if needs_planner else None
    outcome = rollouts.run(policy, dynamics, piece.varied, seed=piece.seed, push=piece.push, planner=planner)
    outcome = replace(outcome, distance=outcome.distance * np.repeat(piece.stretch, variants))
    task = get_task(policy.task)
    if piece.desired_values is None:
        cost = task.score(robot, policy, outcome).cost
    else:
        cost = np.column_stack(
            [task.score(robot, policy.at(desired), outcome).cost for desired in piece.desired_values]
        )
    failed = np.array([*task.failures(robot, policy, outcome).values()])
    failure_bits = (1 << np.arange(len(failed))) @ failed
    fields = cost, outcome.distance, outcome.fell, failure_bits
    return Scores(*(values.reshape(-1, variants, *values.shape[1:]) for values in fields))
