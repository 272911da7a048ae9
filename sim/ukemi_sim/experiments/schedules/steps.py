"""The schedule of a hard goal, such as a fast walk: the robot gets there in steps that the simulator trusts."""

import math
from typing import NamedTuple

from ukemi_control.policy import Policy
from ukemi_control.tasks import Task
from ukemi_core.types import Progress
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.experiments.schedules.base import Rows, Search
from ukemi_sim.experiments.schedules.goal import GoalSchedule
from ukemi_sim.problems import Problem

TRUSTED_RISK = 0.1
"""A policy runs on the robot if no larger share of its simulations falls. Those are shoved, and so fall more."""

_STEP = 0.25  # Of one search, as a share of the way from an easy goal to the wanted one.
_LONGEST_STRIDE = 0.5  # No trial goes further beyond the last that stayed up, since the bias knows nothing there.
_MOST_SEARCHES = 3  # Between two trials.


class _Found(NamedTuple):
    policy: Policy
    share: float
    risk: float


class StepSchedule(GoalSchedule):
    """Trials at easier goals teach the bias, and never count as reaching the goal. The goal is the first policy's."""

    task: Task
    searches_from_start = True

    @classmethod
    def suits(cls, folder: Folder, problem: Problem, first: Policy | None) -> bool:
        began_without_steps = folder.policy_file(1).exists() and not folder.policy_file(0).exists()
        if first is None or began_without_steps or not isinstance(problem.task, Task):
            return False
        return problem.task.eased(first, first, 0.0) is not None

    # What runs next.

    def refined(self, problem: Problem, start: Policy, search: Search, progress: Progress) -> Policy:
        """Search ever nearer to the goal, for as long as the results seldom fall in simulation."""
        proven = [self._share(done.policy) for done in self.rounds if not done.result.fell]
        furthest = min(max(proven, default=0.0) + _LONGEST_STRIDE, 1.0)
        share = min(self._share(start) + _STEP, furthest) if proven else _STEP

        def weighed(policy: Policy) -> _Found:
            forecast = problem.forecast(policy, len(self.rounds))
            progress(f"For {self.task.step_name(policy)}, {forecast.falls} of {forecast.runs} simulated runs fall")
            return _Found(policy, self._share(policy), forecast.fall_probability)

        for untuned_share in () if self.rounds else (1.0, _LONGEST_STRIDE, _STEP):  # The first trial only teaches.
            untuned = self._eased(start, untuned_share) if untuned_share < 1 else start
            if weighed(untuned).risk <= TRUSTED_RISK:
                return untuned
        found: list[_Found] = []
        for attempt in range(_MOST_SEARCHES):
            found.append(weighed(search(self._eased(found[-1].policy if found else start, share), attempt)))
            if found[-1].risk <= TRUSTED_RISK:
                if share == furthest:
                    break
                share = min(share + _STEP, furthest)
        if trusted := [one for one in found if one.risk <= TRUSTED_RISK]:
            return trusted[-1].policy
        safest = min(found, key=lambda one: one.risk)
        easier = weighed(self._eased(safest.policy, max(safest.share - _STEP, 0.0)))
        safest = min(safest, easier, key=lambda one: one.risk)
        if safest.risk > TRUSTED_RISK:
            progress(f"Warning: even the safest policy found falls in {safest.risk:.0%} of its simulations. Stand by.")
        return safest.policy

    def awaits_forecast(self) -> Round | None:
        return super().awaits_forecast() if self.rounds and self._is_at_goal(self.best) else None

    @property
    def goes_on_unchanged(self) -> bool:
        return self._is_at_goal(self.rounds[-1]) and super().goes_on_unchanged

    # How it stands.

    @property
    def best(self) -> Round:
        """Among the policies that never fell, those nearest to the goal come first."""
        upright = [done for done in self.rounds if not any(run.result.fell for run in self._runs_of(done))]
        return min(upright or self.rounds, key=lambda done: (-self._share(done.policy), self._rank(done)))

    @property
    def miss(self) -> float:
        return super().miss if self._is_at_goal(self.best) else math.inf

    # For people.

    def table(self) -> Rows:
        rows = super().table()
        for row, done in zip(rows, self.rounds, strict=True):
            if not self._is_at_goal(done):
                row["policy"] = f"step to {self.task.step_name(done.policy)}"
                row["result"] = row["result"].replace("goal", "step")
        return rows

    def _standing(self) -> str:
        if self._is_at_goal(self.best):
            return super()._standing()
        return (
            f"Goal not reached {self.folder.where}: the policy that is kept is a step on the way, for "
            f"{self.task.step_name(self.best.policy)}. Run again with more --max-trials to go on."
        )

    def _disagreement(self) -> str:
        return super()._disagreement() if all(map(self._is_at_goal, self.rounds)) else ""

    # The way to the goal.

    def _eased(self, policy: Policy, share: float) -> Policy:
        assert self.first is not None
        return self.task.eased(policy, self.first, share) or policy

    def _share(self, policy: Policy) -> float:
        """Return how far along the way a policy's own goal lies."""
        for steps in range(round(1 / _STEP)):
            if self._eased(policy, steps * _STEP).parameters == policy.with_parameters({}).parameters:
                return steps * _STEP
        return 1.0

    def _is_at_goal(self, done: Round) -> bool:
        return self._share(done.policy) == 1
