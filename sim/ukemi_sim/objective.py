"""What a search minimises: a task's cost on robots drawn from the bias."""

from collections.abc import Mapping

import numpy as np

from ukemi_control.controllers import controller_class
from ukemi_control.policy import Policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.cluster import HERE, Workers
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.scoring import Runs, Scorer

FINAL_SAMPLES = 16
"""How many robots are drawn for a figure that should owe little to luck."""

_PUSH = 0.06  # m/s
_STRAYING = 0.3  # Going this far, over all parameters, from a policy that stayed up costs 1.
_GAP_REACH = 0.15  # How far away an attempt still tells how much the simulator's distance is off.
_LARGEST_GAP = 0.4


class Objective:
    """Scores candidates, given as rows of the searched parameters scaled to run from 0 to 1."""

    def __init__(
        self, robot: Robot, start: Policy, bias: Bias | None, random: np.random.Generator, workers: Workers = HERE
    ) -> None:
        self.task, self._start, self._bias, self._random = get_task(start.task), start, bias, random
        conditions = (bias.voltage, bias.read_ages, bias.camera_age) if bias else (robot.voltage, None, None)
        self.scorer = Scorer(Rollouts(robot, *conditions), workers)
        parameters, self.searched = controller_class(start.controller).parameters, self.task.searched_in(robot, start)
        if not self.searched:
            raise InputError(f"The controller {start.controller} has no parameter to search for. Give it one.")
        self._scaling = self.task.distance_parameter if self.task.distance_parameter in self.searched else None
        self._lowest, self._highest = np.array([parameters[name][1:] for name in self.searched]).T
        alike = start.task, start.controller
        attempts = [one for one in (bias.attempts if bias else ()) if (one.policy.task, one.policy.controller) == alike]
        self.proven = any(not a.fell and np.allclose(self.scaled(a.policy), self.scaled(start)) for a in attempts)
        """Whether the start has stayed up on the robot."""
        # A replay within a third of a degree can still leave the distance well off, so the gap is measured.
        measured = [attempt for attempt in attempts if attempt.distance is not None][-4:]
        self._gap_points = np.array([self.scaled(attempt.policy) for attempt in measured])
        self._gaps = np.array([self._gap(attempt.policy, attempt.distance or 0.0) for attempt in measured])

    def scaled(self, policy: Policy) -> Array:
        """Return a policy as a candidate."""
        values = np.array([policy.value(name) for name in self.searched])
        return (values - self._lowest) / (self._highest - self._lowest)

    def values(self, candidates: Array) -> Mapping[str, Array]:
        """Return the parameters of candidates by name."""
        values = np.clip(self._lowest + candidates * (self._highest - self._lowest), self._lowest, self._highest)
        return dict(zip(self.searched, values.T, strict=True))

    def draw(self, count: int) -> Dynamics:
        """Draw robots to score on. The nominal model is only one."""
        return self._bias.sample(count, self._random) if self._bias else NOMINAL

    def run(self, candidates: Array, dynamics: Dynamics, pushed: bool) -> Runs:
        """Simulate, and correct the distances by the gaps found nearby."""
        push = _PUSH if pushed and self._bias else 0.0
        seed, stretch = int(self._random.integers(2**31)), None
        if len(self._gaps):
            distances = np.linalg.norm(candidates[:, None] - self._gap_points, axis=2)
            weights = 1 / (1 + (distances / _GAP_REACH) ** 2) ** 2
            stretch = np.exp(weights @ self._gaps / weights.sum(axis=1))
        return self.scorer.run(self._start, dynamics, self.values(candidates), seed=seed, push=push, stretch=stretch)

    def cost(self, candidates: Array, dynamics: Dynamics, pushed: bool = True) -> Array:
        """Return each candidate's mean cost, shape (candidates,)."""
        return self.run(candidates, dynamics, pushed).cost.mean(axis=1)

    def cost_of(self, policy: Policy, dynamics: Dynamics) -> float:
        """Return the mean cost of a policy that may differ from the start in its settings too."""
        return float(self.scorer.run(policy, dynamics).cost.mean())

    def straying(self, candidates: Array) -> Array:
        """The bias is only known to be right near what the robot has done, so a proven start is left unwillingly."""
        if not (self.proven and self._scaling):
            return np.zeros(len(candidates))
        moved = candidates - self.scaled(self._start)
        moved[:, self.searched.index(self._scaling)] /= 3
        return (moved**2).sum(axis=1) / _STRAYING**2

    def trim(self, candidates: Array, dynamics: Dynamics) -> Array:
        """Scale the parameter that sets the distance, so that each candidate covers the wanted one on average."""
        name, wanted = self._scaling, self.task.wanted_distance(self._start)
        if name is None or not wanted:
            return candidates
        runs = self.run(candidates, dynamics, pushed=False)
        upright = ~runs.fell
        covered = (runs.distance * upright).sum(axis=1) / np.maximum(upright.sum(axis=1), 1)
        ratio = np.where(upright.any(axis=1), 1 / np.clip(covered / wanted, 0.8, 1.25), 1.0)
        index, trimmed = self.searched.index(name), candidates.copy()
        span = self._highest[index] - self._lowest[index]
        trimmed[:, index] += self.values(candidates)[name] * (ratio - 1) / span
        return trimmed.clip(0, 1)

    def _gap(self, policy: Policy, distance: float) -> float:
        """Return the logarithm of the measured distance over the simulated one, or 0 if they cannot be compared."""
        runs = self.scorer.run(policy, self.draw(FINAL_SAMPLES))
        simulated = runs.distance[~runs.fell]
        if not len(simulated) or simulated.mean() * distance <= 0:
            return 0.0
        return float(np.clip(np.log(distance / simulated.mean()), -_LARGEST_GAP, _LARGEST_GAP))
