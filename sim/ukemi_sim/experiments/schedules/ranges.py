"""The schedule of a transfer whose policy covers a range."""

import math

from ukemi_control.policy import Policy
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.experiments.schedules.base import Rows, Schedule
from ukemi_sim.problems import Problem


class RangeSchedule(Schedule):
    """Trials take place at the range's ends, and for a cubic curve in its middle too.

    Curves that meet the goal at one place go on unchanged to the next. The transfer ends once they have at all.
    """

    @classmethod
    def suits(cls, folder: Folder, problem: Problem, first: Policy | None) -> bool:
        return bool(first and first.range)

    def opening(self, policy: Policy) -> Policy:
        return policy.at(policy.range.lowest) if policy.range else policy

    def placed(self, policy: Policy) -> Policy:
        """Choose a place where these curves have not been: a new one, lowest first, or else the last to miss most."""
        assert policy.range is not None
        parameter = policy.range.parameter
        last_misses = {done.policy.value(parameter): done.result.miss for done in self.rounds}
        shown_at = {
            done.policy.value(parameter)
            for done in self.rounds
            if done.result.conclusive and done.policy.range == policy.range
        }

        def urgency(place: float) -> tuple[bool, float]:
            return place not in shown_at, last_misses.get(place, math.inf)

        return policy.at(max(policy.range.places, key=urgency))

    @property
    def goes_on_unchanged(self) -> bool:
        return self.rounds[-1].result.miss <= self.task.margin

    @property
    def best(self) -> Round:
        """The last round whose curves never fell, since those know of the most trials; or else the cheapest."""
        for done in reversed(self.rounds):
            if not any(other.result.fell for other in self._with_same_curves(done)):
                return done
        return super().best

    @property
    def miss(self) -> float:
        """The worst of the kept curves' trials. It is infinite until they have been tried at every place."""
        curves = self.best.policy.range
        assert curves is not None
        conclusive = [done for done in self._with_same_curves(self.best) if done.result.conclusive]
        places = {done.policy.value(curves.parameter) for done in conclusive}
        if len(places) < len(curves.places):
            return math.inf
        return max(done.result.miss for done in conclusive)

    def table(self) -> Rows:
        kept = {done.number for done in self._with_same_curves(self.best)}
        return [
            {
                "trial": str(done.number),
                "wanted": self.task.wanted(done.policy),
                "policy": "corrected" if self._with_same_curves(done)[0].number > 1 else "first try",
                **done.result.describe(),
                "kept": "yes" if done.number in kept else "",
            }
            for done in self.rounds
        ]

    def verdict(self) -> str:
        where = self.folder.where
        tried = self._with_same_curves(self.best)
        places = " and ".join(self.task.wanted(done.policy) for done in tried)
        if self.miss <= 1:
            narrowly = "" if self.finished else ", but only narrowly"
            return f"Goal reached {where} by one policy at {places}{narrowly}."
        if all(done.result.met for done in tried):
            state = "meets"
        elif all(done.result.miss <= 1 for done in tried):
            state = "had no conclusive trial of"
        else:
            state = "misses"
        return (
            f"Goal not yet shown over the range {where}: the kept policy {state} it at {places}. "
            "Run again with more --max-trials to go on."
        )

    def _with_same_curves(self, done: Round) -> list[Round]:
        return [other for other in self.rounds if other.policy.range == done.policy.range]
