"""The usual schedule of a transfer: it claims the goal only when trials and simulator together support that."""

import math
from typing import Any

from ukemi_control.policy import Policy
from ukemi_core.files import read_json, validate_stored
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.experiments.schedules.base import Rows, Schedule
from ukemi_sim.problems import Forecast, Problem

MOST_RISK = 0.05
"""A goal is not claimed for a policy that is likelier than this to fall in a run."""
MOST_RUNS = 3
"""A policy gets so many trials after a fall. One that would need more to be believed is refined instead."""

_FORECAST_WORTH = 4.0  # A forecast counts as much as so many trials.
_SURPRISING_COST = 1.0  # Above that of every simulated run.


class GoalSchedule(Schedule):
    """A policy that meets the goal with the task's margin runs again until it is believed, if the robot can fall."""

    def __init__(self, folder: Folder, problem: Problem, first: Policy | None) -> None:
        super().__init__(folder, problem, first)
        self._found_again: Round | None = None

    # What runs next.

    def awaits_forecast(self) -> Round | None:
        if self.rounds and self.best.result.met and self.problem.can_fall and self._forecast(self.best) is None:
            return self._runs_of(self.best)[0]
        return None

    @property
    def goes_on_unchanged(self) -> bool:
        last = self.rounds[-1]
        runs = self._runs_of(last)
        is_promising = min(run.result.miss for run in runs) <= self.task.margin
        needs_more = len(_conclusive(runs)) < self._runs_needed(last) <= MOST_RUNS
        return is_promising and needs_more and all(run.result.miss <= 1 for run in runs)

    def is_worth_a_trial(self, policy: Policy) -> bool:
        self._found_again = next((done for done in _conclusive(self.rounds) if done.ran(policy)), None)
        return self._found_again is None

    # How it stands.

    @property
    def best(self) -> Round:
        """A policy counts by its worst trial, and the goal counts before the cost. Its first trial speaks for it."""
        return min(self.rounds, key=self._rank)

    @property
    def miss(self) -> float:
        misses = [run.result.miss for run in _conclusive(self._runs_of(self.best))]
        if not misses or (max(misses) <= 1 and len(misses) < self._runs_needed(self.best)):
            return math.inf
        return max(misses) if max(misses) > 1 else min(misses)

    @property
    def fall_risk(self) -> float | None:
        """The chance that the kept policy falls in a run, by its forecast and its trials. None without a forecast."""
        forecast = self._forecast(self.best)
        if forecast is None:
            return None
        runs = self._runs_of(self.best)
        falls = _FORECAST_WORTH * forecast.fall_probability + sum(run.result.fell for run in runs)
        return falls / (_FORECAST_WORTH + len(runs))

    # For people.

    def table(self) -> Rows:
        rows = super().table()
        for row, done in zip(rows, self.rounds, strict=True):
            if self._runs_of(done)[0] is not done:
                row["policy"] = "the same"
        return rows

    def verdict(self) -> str:
        sentences = [self._standing(), self._risk(), self._disagreement()]
        if self._found_again:
            sentences.append(
                f"The search found the policy of trial {self._found_again.number} again, so no further trial was run. "
                "If that policy misses the goal, the task's cost may disagree with its goal. Otherwise, search for "
                "longer with --generations."
            )
        return "\n".join(filter(None, sentences))

    def completed(self, summary: dict[str, Any]) -> dict[str, Any]:
        return summary if self.fall_risk is None else summary | {"fall_risk": self.fall_risk}

    def _standing(self) -> str:
        where = self.folder.where
        runs = _conclusive(self._runs_of(self.best))
        needed = self._runs_needed(self.best)
        if runs and len(runs) < needed and all(run.result.met for run in runs):
            doubt = "the simulator expects it to fall too often"
            if needed <= MOST_RUNS:
                doubt = f"it takes {needed} trials to confirm that, after {self._cause_of_doubt(self.best)}"
            return (
                f"Goal not confirmed {where}: trial {runs[0].number} met it, but {doubt}. "
                "Run again with more --max-trials to go on."
            )
        if self.finished and len(runs) > 1:
            return f"Goal reached {where} in trials {', '.join(str(run.number) for run in runs)}, by one policy."
        return super().verdict()

    def _risk(self) -> str:
        forecast = self._forecast(self.best)
        if forecast is None:
            return ""
        runs = self._runs_of(self.best)
        return (
            f"Risk of a fall: about {self.fall_risk:.0%} in each run, if the simulator is right. The policy fell "
            f"in {sum(run.result.fell for run in runs)} of {len(runs)} on the robot, and in {forecast.falls} of "
            f"{forecast.runs} with light shoves in simulation."
        )

    def _disagreement(self) -> str:
        best = self.best
        cheapest = min(_conclusive(self.rounds), key=lambda done: done.result.cost, default=best)
        if cheapest.result.met or not best.result.met or cheapest.ran(best.policy):
            return ""
        return (
            f"Trial {cheapest.number} had a lower cost, yet missed the goal. So the task's cost disagrees with its "
            "goal, and searches may lead away from it."
        )

    # One policy's record.

    def _runs_of(self, done: Round) -> list[Round]:
        return [other for other in self.rounds if other.ran(done.policy)]

    def _rank(self, done: Round) -> tuple[bool, bool, bool, float, bool]:
        runs = self._runs_of(done)
        misses = [run.result.miss for run in _conclusive(runs)] or [math.inf]
        has_missed = max(misses) > 1
        is_doubted = self._runs_needed(done) > MOST_RUNS
        lacks_margin = has_missed or min(misses) > self.task.margin
        cost = max(run.result.cost for run in runs)
        return has_missed, has_missed or is_doubted, lacks_margin, cost, not done.result.conclusive

    def _forecast(self, done: Round) -> Forecast | None:
        path = self.folder.forecast_path(self._runs_of(done)[0].number)
        return validate_stored(Forecast, read_json(path), path) if path.exists() else None

    def _runs_needed(self, done: Round) -> int:
        """Return how many good trials it takes to believe a round's policy."""
        forecast = self._forecast(done)
        if forecast is None:
            return 1
        for_risk = math.ceil(_FORECAST_WORTH * (forecast.fall_probability / MOST_RISK - 1))
        is_first_policy = self._runs_of(done)[0].number == 1  # No search has seen it on this robot.
        if self._follows_a_fall(done) or (is_first_policy and forecast.falls):
            return max(for_risk, MOST_RUNS)
        is_surprise = self._runs_of(done)[0].result.cost > forecast.highest_cost + _SURPRISING_COST
        return max(for_risk, 2 if is_surprise else 1)

    def _follows_a_fall(self, done: Round) -> bool:
        return any(other.result.fell for other in self.rounds[: self._runs_of(done)[0].number])

    def _cause_of_doubt(self, done: Round) -> str:
        return "a fall" if self._follows_a_fall(done) else "a forecast that leaves doubt"


def _conclusive(rounds: list[Round]) -> list[Round]:
    return [done for done in rounds if done.result.conclusive]
