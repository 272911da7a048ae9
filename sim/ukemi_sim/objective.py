"""What a search minimises: a task's cost on robots drawn from the bias."""

import numpy as np

from ukemi_control.controllers import controller_class
from ukemi_control.policy import Policy
from ukemi_control.tasks import Task, get_task
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.scoring import Runs, Scorer
from ukemi_sim.space import Space

FINAL_SAMPLES = 16
"""How many robots are drawn for a figure that should owe little to luck."""

_PUSH = 0.06  # m/s
_STRAYING = 0.3  # Going this far, over all parameters, from a policy that stayed up costs 1.
_GAP_REACH = 0.15  # How far away an attempt still tells how much the simulator's distance is off.
_SPAN_LENGTH = 0.5  # How far apart the ends of the task's span count as lying.
_LARGEST_GAP = 0.4
_MOST_WAYS = 16


def space_of(task: Task, robot: Robot, policy: Policy) -> Space:
    """Return what a search from a policy varies."""
    return Space(controller_class(policy.controller).parameters, task.searched_in(robot, policy))


def scorer_of(robot: Robot, bias: Bias | None, workers: Workers = HERE) -> Scorer:
    """Return what simulates a robot under the conditions of a bias's logs."""
    conditions = (bias.voltage, bias.read_ages, bias.camera_age) if bias else (robot.voltage, None, None)
    return Scorer(Rollouts(robot, *conditions), workers)


class Objective:
    """Scores candidates of its `space`.

    If the start covers a range, each candidate has a *wish*: its place in that range, shape (candidates,).
    """

    def __init__(
        self, robot: Robot, start: Policy, bias: Bias | None, random: np.random.Generator, workers: Workers = HERE
    ) -> None:
        self.task, self.start, self._bias, self._random = get_task(start.task), start, bias, random
        self.scorer, self.space = scorer_of(robot, bias, workers), space_of(self.task, robot, start)
        if not (searched := self.space.searched):
            raise InputError(f"The controller {start.controller} has no parameter to search for. Give it one.")
        self._scaling = self.task.distance_parameter if self.task.distance_parameter in searched else None
        alike = start.task, start.controller
        attempts = [one for one in (bias.attempts if bias else ()) if (one.policy.task, one.policy.controller) == alike]
        self.proven = any(not attempt.fell and self._is_start(attempt.policy) for attempt in attempts)
        """Whether the start has stayed up on the robot."""
        # A replay within a third of a degree can still leave the distance well off, so the gap is measured.
        measured = [attempt for attempt in attempts if attempt.distance is not None][-4:]
        self._gap_points = np.array(
            [self._place(one.policy, self.space.scaled(one.policy)[None])[0] for one in measured]
        )
        self._gaps = np.array([self._gap(attempt.policy, attempt.distance or 0.0) for attempt in measured])

    def draw(self, count: int) -> Dynamics:
        """Draw robots to score on. The nominal model is only one."""
        return self._bias.sample(count, self._random) if self._bias else NOMINAL

    def run(
        self,
        candidates: Array,
        dynamics: Dynamics,
        pushed: bool,
        wish: Array | None = None,
        *,
        across: Array | None = None,
        seed: int | None = None,
    ) -> Runs:
        """Simulate, and correct the distances by the gaps found nearby. `across` is the `wishes` of `Scorer.run`."""
        push = _PUSH if pushed and self._bias else 0.0
        seed, stretch = int(self._random.integers(2**31)) if seed is None else seed, None
        if len(self._gaps):
            distances = np.linalg.norm(self._place(self.start, candidates, wish)[:, None] - self._gap_points, axis=2)
            weights = 1 / (1 + (distances / _GAP_REACH) ** 2) ** 2
            stretch = np.exp(weights @ self._gaps / weights.sum(axis=1))
        varied = self.space.values(candidates)
        if self.start.range and wish is not None:
            varied[self.start.range.parameter] = wish
        return self.scorer.run(self.start, dynamics, varied, seed=seed, push=push, stretch=stretch, wishes=across)

    def cost(self, candidates: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """Return each candidate's mean cost, shape (candidates,)."""
        return self.run(candidates, dynamics, pushed).cost.mean(axis=1)

    def judge(self, candidates: Array, dynamics: Dynamics, seed: int | None = None) -> tuple[Array, Array]:
        """Return mean costs with straying, and the ways of failing of each candidate that failed on half the robots."""
        runs = self.run(candidates, dynamics, pushed=True, seed=seed)
        ways = np.bitwise_or.reduce(runs.failures, axis=1) * ((runs.failures > 0).mean(axis=1) >= 0.5)
        return runs.cost.mean(axis=1) + self.straying(candidates), ways[:, None] >> np.arange(_MOST_WAYS) & 1

    def cost_of(self, policy: Policy, dynamics: Dynamics) -> float:
        """Return the mean cost of a policy that may differ from the start in its settings too."""
        return float(self.scorer.run(policy, dynamics).cost.mean())

    def straying(self, candidates: Array, origin: Array | None = None) -> Array:
        """The bias is only known to be right near what the robot has done, so a proven start is left unwillingly."""
        if not (self.proven and self._scaling):
            return np.zeros(candidates.shape[:-1])
        moved = candidates - (self.space.scaled(self.start) if origin is None else origin)
        moved[..., self.space.searched.index(self._scaling)] /= 3
        return (moved**2).sum(axis=-1) / _STRAYING**2

    def trim(self, candidates: Array, dynamics: Dynamics, wish: Array | None = None) -> Array:
        """Scale the parameter that sets the distance, so that each candidate covers the wanted one on average."""
        policies = [self.start] if wish is None else map(self.start.at, wish)
        wanted = np.array([self.task.wanted_distance(policy) for policy in policies])
        if self._scaling is None or not wanted.all():
            return candidates
        runs, power = self.run(candidates, dynamics, False, wish), self.task.distance_power
        upright = ~runs.fell
        covered = (runs.distance * upright).sum(axis=1) / np.maximum(upright.sum(axis=1), 1)
        ratio = np.where(upright.any(axis=1), np.clip(covered / wanted, 0.8**power, 1.25**power) ** (-1 / power), 1.0)
        values = self.space.values(candidates)
        return self.space.candidates(values | {self._scaling: values[self._scaling] * ratio}).clip(0, 1)

    def _is_start(self, policy: Policy) -> bool:
        if self.start.range and policy.range == self.start.range:
            return True
        return np.allclose(self.space.scaled(policy), self.space.scaled(self.start))

    def _place(self, policy: Policy, candidates: Array, wish: Array | None = None) -> Array:
        """Return candidates with what is wanted of them as one more column."""
        if (span := self.task.span) is None:
            return candidates
        wish = np.full(len(candidates), policy.value(span.parameter)) if wish is None else wish
        return np.column_stack([candidates, wish * _SPAN_LENGTH / (span.highest - span.lowest)])

    def _gap(self, policy: Policy, distance: float) -> float:
        """Return the logarithm of the measured distance over the simulated one, or 0 if they cannot be compared."""
        runs, largest = self.scorer.run(policy, self.draw(FINAL_SAMPLES)), _LARGEST_GAP * self.task.distance_power
        simulated = runs.distance[~runs.fell]
        if not len(simulated) or simulated.mean() * distance <= 0:
            return 0.0
        return float(np.clip(np.log(distance / simulated.mean()), -largest, largest))
