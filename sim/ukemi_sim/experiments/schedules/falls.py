"""The schedule of `ukemi transfer fall`."""

from pathlib import Path
from typing import Any

from ukemi_control.policy import Policy
from ukemi_sim.bias import load_bias
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.experiments.schedules.base import Rows, Schedule
from ukemi_sim.falling.estimate import Estimate, can_estimate, estimate_impact
from ukemi_sim.problems import Problem


class FallSchedule(Schedule):
    """Each push differs and nothing measures its impact, so the trials do not rank the libraries.

    The simulator does: a library replaces only those plans of the one before that it beats there.
    """

    searches_before_first_trial = False
    refines_after_last_trial = True

    def __init__(self, folder: Folder, problem: Problem, first: Policy | None) -> None:
        super().__init__(folder, problem, first)
        self._estimates_by_bias: dict[tuple[int, Path | None], Estimate] = {}

    @classmethod
    def suits(cls, folder: Folder, problem: Problem, first: Policy | None) -> bool:
        return not problem.task.has_score

    @property
    def best(self) -> Round:
        """The last round."""
        return self.rounds[-1]

    @property
    def kept_policy(self) -> Path:
        """The library that was refined after the last trial, or else the one that it ran."""
        refined = self.folder.policy_file(len(self.rounds) + 1)
        return refined if refined.exists() else self.best.policy_path

    def table(self) -> Rows:
        rows = []
        for done in self.rounds:
            estimate = self._estimate(done)
            impacts = estimate.describe() if estimate else {}
            rows.append({"trial": str(done.number), **done.result.describe(), **impacts})
        blank = {heading: "-" for row in rows for heading in row}
        return [blank | row for row in rows]

    def verdict(self) -> str:
        falls = sum(done.result.fell for done in self.rounds)
        return (
            f"{falls} of {len(self.rounds)} pushes {self.folder.where} ended in a fall. "
            "The library was refined on them.\n"
            "Impacts are estimates from replays in the corrected simulator, in % of holding the pose."
        )

    def completed(self, summary: dict[str, Any]) -> dict[str, Any]:
        for entry, done in zip(summary["trials"], self.rounds, strict=True):
            estimate = self._estimate(done)
            entry["impact"] = estimate.to_json() if estimate else None
        return summary

    def _estimate(self, done: Round) -> Estimate | None:
        """Return a round's impact by the latest bias."""
        bias = self.folder.latest_bias
        key = done.number, bias
        if key not in self._estimates_by_bias and can_estimate(done.trial):
            self._estimates_by_bias[key] = estimate_impact(done.trial, load_bias(bias) if bias else None)
        return self._estimates_by_bias.get(key)
