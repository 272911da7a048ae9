"""The schedule of a comparison, and what its trials say about each policy."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_sim.experiments import intervals
from ukemi_sim.experiments.folder import Folder, Round, TrialOrder
from ukemi_sim.experiments.intervals import CONFIDENCE, Interval
from ukemi_sim.experiments.schedules.base import Rows, Schedule
from ukemi_sim.problems import Problem


@dataclass(frozen=True, kw_only=True)
class Standing:
    """How one policy did."""

    name: str
    """As the protocol gives it."""
    trials: int
    """How many it has had."""
    fell: Interval
    """The share of them in which it fell."""
    met: Interval
    """The share in which it met the goal."""
    cost: Interval
    """Its mean cost."""
    figures: dict[str, Interval]
    """The task's own, over the trials without a fall."""
    cost_difference: Interval
    """Its cost less the first policy's in the same block."""


class BlockSchedule(Schedule):
    """Runs fixed policies in the order of a protocol, in blocks that hold each once."""

    @classmethod
    def suits(cls, folder: Folder, problem: Problem, first: Policy | None) -> bool:
        return folder.manifest.plan is not None

    @property
    def plan(self) -> TrialOrder:
        """What is run."""
        manifest = self.folder.manifest
        if manifest.plan is None or len(manifest.trials) > len(manifest.plan.order):
            raise InputError(f"{self.folder.folder} holds no comparison, or more trials than it planned.")
        return manifest.plan

    def policy_number(self, round_number: int) -> int:
        return self.plan.policies.index(self.plan.order[round_number - 1]) + 1

    def path_of(self, name: str) -> Path:
        """Return where the policy of that name belongs."""
        return self.folder.policy_file(self.plan.policies.index(name) + 1)

    @property
    def best(self) -> Round:
        """The best trial of the policy with the lowest mean cost."""
        winner = min(self.standings(), key=_mean_cost)
        return min(self._rounds_of(winner.name), key=lambda done: done.result.cost)

    @property
    def finished(self) -> bool:
        """Whether every planned trial has run."""
        return len(self.rounds) == len(self.plan.order)

    def standings(self) -> list[Standing]:
        """Return each policy's figures with their intervals, in the protocol's order."""
        return [self._standing_of(name) for name in self.plan.policies]

    def table(self) -> Rows:
        return [
            {"trial": str(done.number), "policy": name, **done.result.describe()}
            for done, name in zip(self.rounds, self.plan.order, strict=False)
        ]

    def findings(self) -> Rows:
        """Return one row for each policy."""
        rows = []
        for standing in self.standings():
            row = {
                "policy": standing.name,
                "trials": str(standing.trials),
                "fell": standing.fell.describe(0, 0.01, " %"),
                "goal met": standing.met.describe(0, 0.01, " %"),
            }
            for figure, (unit, size) in self.task.shown.items():
                row[figure.replace("_", " ")] = standing.figures[figure].describe(self.task.decimals, size, unit)
            rows.append(row | {"cost": standing.cost.describe(2)})
        return rows

    def verdict(self) -> str:
        baseline, *others = self.standings()
        count = str(len(self.rounds)) if self.finished else f"{len(self.rounds)} of {len(self.plan.order)}"
        lines = [f"{count} trials {self.folder.where}; brackets hold {CONFIDENCE * 100:g} % confidence intervals."]
        for standing in others:
            difference = standing.cost_difference
            if difference.low is None or difference.high is None:
                continue
            if difference.high < 0:
                relation = "does better than"
            elif difference.low > 0:
                relation = "does worse than"
            else:
                relation = "cannot be told from"
            lines.append(f"{standing.name} {relation} {baseline.name}: the cost differs by {difference.describe(2)}.")
        return "\n".join(lines)

    def completed(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Add `comparison`. `reached` means that the best policy met the goal every time."""
        winner = self.plan.order[self.best.number - 1]
        worst = max(done.result.confirmed_miss for done in self._rounds_of(winner))
        for entry, name in zip(summary["trials"], self.plan.order, strict=False):
            entry["name"] = name
        return summary | {
            "reached": worst <= 1,
            "with_margin": worst <= self.task.margin,
            "complete": self.finished,
            "confidence": CONFIDENCE,
            "comparison": [self._to_json(standing) for standing in self.standings()],
        }

    def _to_json(self, standing: Standing) -> dict[str, Any]:
        named = {
            "fell": standing.fell,
            "met": standing.met,
            "cost": standing.cost,
            "cost_difference": standing.cost_difference,
            **standing.figures,
        }
        entry = {
            "name": standing.name,
            "policy": str(self.path_of(standing.name).absolute()),
            "trials": standing.trials,
        }
        return entry | {key: interval._asdict() for key, interval in named.items()}

    def _standing_of(self, name: str) -> Standing:
        baseline, *others = self.plan.policies
        results = [done.result for done in self._rounds_of(name)]
        differences = []
        if name != baseline:
            pairs = zip(results, self._rounds_of(baseline), strict=False)
            differences = [result.cost - in_same_block.result.cost for result, in_same_block in pairs]
        upright = [result.figures for result in results if not result.fell]
        return Standing(
            name=name,
            trials=len(results),
            fell=intervals.of_share([result.fell for result in results]),
            met=intervals.of_share([result.met for result in results]),
            cost=intervals.of_mean([result.cost for result in results]),
            figures={
                figure: intervals.of_mean([figures[figure] for figures in upright if figure in figures])
                for figure in self.task.shown
            },
            cost_difference=intervals.of_mean(differences, among=len(others)),
        )

    def _rounds_of(self, name: str) -> list[Round]:
        return [done for done, planned in zip(self.rounds, self.plan.order, strict=False) if planned == name]


def _mean_cost(standing: Standing) -> float:
    return math.inf if standing.cost.mean is None else standing.cost.mean
