"""The folder of `ukemi transfer fall`."""

from functools import cached_property
from pathlib import Path
from typing import Any

from ukemi_sim.bias import load_bias
from ukemi_sim.experiment import Experiment, Round
from ukemi_sim.falling.estimate import Estimate, can_estimate, estimate_impact


class FallExperiment(Experiment):
    """Each push differs and nothing measures its impact, so the trials do not rank the libraries.

    The simulator does: a library replaces only those plans of the one before that it beats there.
    """

    @property
    def best(self) -> Round:
        """The last round."""
        return self.rounds[-1]

    @property
    def kept_policy(self) -> Path:
        """The library that was refined after the last trial, or else the one that it ran."""
        return next(filter(Path.exists, [self.policy_path(len(self.rounds) + 1)]), self.best.policy_path)

    def table(self) -> list[dict[str, str]]:
        rows = [
            {"trial": str(done.number), **done.result.describe(), **(estimate.describe() if estimate else {})}
            for done, estimate in zip(self.rounds, self._estimates(), strict=True)
        ]
        return [{heading: "-" for other in rows for heading in other} | row for row in rows]

    def _standing(self) -> str:
        falls = sum(done.result.fell for done in self.rounds)
        return (
            f"{falls} of {len(self.rounds)} pushes {self.where} ended in a fall. The library was refined on them.\n"
            "Impacts are estimates from replays in the corrected simulator, in % of holding the pose."
        )

    def summary(self) -> dict[str, Any]:
        summary = super().summary()
        for entry, estimate in zip(summary["trials"], self._estimates(), strict=True):
            entry["impact"] = estimate and estimate.to_json()
        return summary

    def _estimates(self) -> list[Estimate | None]:
        path = self.latest_bias
        for done in self.rounds:
            if (done.number, path) not in self._known and can_estimate(done.trial):
                self._known[done.number, path] = estimate_impact(done.trial, load_bias(path) if path else None)
        return [self._known.get((done.number, path)) for done in self.rounds]

    @cached_property
    def _known(self) -> dict[tuple[int, Path | None], Estimate]:
        return {}
