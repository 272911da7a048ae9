"""The schedule that gives each policy several trials in a row.

It is Algorithm 5 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
"""

import math

from ukemi_control.policy import Policy, load_policy
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.experiments.schedules.base import Rows, Schedule
from ukemi_sim.problems import Problem


class RepeatSchedule(Schedule):
    """A policy must meet the goal in all its trials. Those of a range are one at each of its places."""

    ends_with_a_bias = False

    @classmethod
    def suits(cls, folder: Folder, problem: Problem, first: Policy | None) -> bool:
        return problem.repeats is not None

    @property
    def repeats(self) -> int:
        """How many trials each policy gets."""
        if self.first and self.first.range:
            return len(self.first.range.places)
        return self.problem.repeats or 1

    def policy_number(self, round_number: int) -> int:
        return (round_number - 1) // self.repeats + 1

    def as_run(self, policy: Policy) -> Policy:
        if policy.range is None:
            return policy
        return policy.at(policy.range.places[len(self.rounds) % self.repeats])

    @property
    def goes_on_unchanged(self) -> bool:
        return False

    def rounds_to_learn_from(self) -> list[Round]:
        """The trials before a search that failed have misled it, and are forgotten."""
        first = 0
        for done in self.rounds[self.repeats :: self.repeats]:
            if load_policy(done.policy_path).origin.get("cost", 0.0) > self.problem.failing_cost:
                first = done.number - 1
        return self.rounds[first:]

    @property
    def best(self) -> Round:
        """The worst round of the policy whose worst is best, among those that have had all their trials."""
        size = self.repeats
        groups = [self.rounds[start : start + size] for start in range(0, len(self.rounds), size)]
        whole = [group for group in groups if len(group) == size] or groups
        return min((max(group, key=_badness) for group in whole), key=_badness)

    @property
    def miss(self) -> float:
        return self.best.result.miss if len(self.rounds) >= self.repeats else math.inf

    def table(self) -> Rows:
        return [
            {
                "trial": str(done.number),
                "policy": str(self.policy_number(done.number)),
                **done.result.describe(),
                "kept": "yes" if done.policy_path == self.kept_policy else "",
            }
            for done in self.rounds
        ]

    def verdict(self) -> str:
        if self.finished and self.repeats > 1:
            number = self.policy_number(self.best.number)
            return f"Goal reached {self.folder.where} by policy {number}, in all its trials."
        return super().verdict()


def _badness(done: Round) -> tuple[bool, float]:
    return done.result.miss > 1, done.result.cost
