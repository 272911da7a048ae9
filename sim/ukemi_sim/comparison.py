"""An experiment that follows a protocol, and what its trials say about each policy."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ukemi_control.bodies import registered
from ukemi_control.deploy import TrialResult
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_sim import intervals
from ukemi_sim.bodies.experiment import BodyExperiment
from ukemi_sim.experiment import Experiment, Plan, Round, first_policy_in, read_manifest
from ukemi_sim.falling.experiment import FallExperiment
from ukemi_sim.intervals import CONFIDENCE, Interval
from ukemi_sim.range_experiment import RangeExperiment


@dataclass(frozen=True, kw_only=True)
class Standing:
    """How one policy did."""

    name: str
    trials: int
    fell: Interval
    met: Interval
    cost: Interval
    figures: dict[str, Interval]
    """The task's own, over the trials without a fall."""
    cost_difference: Interval
    """Its cost less the first policy's in the same block."""


class Comparison(Experiment):
    """The folder of `ukemi compare`. It has a transfer's layout, with one policy for each name and no bias."""

    @property
    def plan(self) -> Plan:
        """What is run."""
        if self.manifest.plan is None or len(self.manifest.trials) > len(self.manifest.plan.order):
            raise InputError(f"{self.folder} holds no comparison, or more trials than it planned.")
        return self.manifest.plan

    def policy_path(self, number: int) -> Path:
        return self.path_of(self.plan.order[number - 1])

    def path_of(self, name: str) -> Path:
        """Return where the policy of that name belongs."""
        return super().policy_path(self.plan.policies.index(name) + 1)

    @property
    def best(self) -> Round:
        """The best trial of the policy with the lowest mean cost."""
        winner = min(self.standings(), key=lambda one: math.inf if one.cost.mean is None else one.cost.mean)
        return min(self._rounds_of(winner.name), key=lambda done: done.result.cost)

    @property
    def finished(self) -> bool:
        """Whether every planned trial has run."""
        return len(self.rounds) == len(self.plan.order)

    def standings(self) -> list[Standing]:
        """Return each policy's figures with their intervals, in the protocol's order."""
        results = {name: [done.result for done in self._rounds_of(name)] for name in self.plan.policies}
        first = next(iter(results.values()))

        def standing(name: str, own: list[TrialResult]) -> Standing:
            upright = [result.figures for result in own if not result.fell]
            differences = [mine.cost - other.cost for mine, other in zip(own, first, strict=False) if own is not first]
            return Standing(
                name=name,
                trials=len(own),
                fell=intervals.of_share([result.fell for result in own]),
                met=intervals.of_share([result.met for result in own]),
                cost=intervals.of_mean([result.cost for result in own]),
                figures={key: intervals.of_mean([figures[key] for figures in upright]) for key in self.task.shown},
                cost_difference=intervals.of_mean(differences, among=len(results) - 1),
            )

        return [standing(name, own) for name, own in results.items()]

    def table(self) -> list[dict[str, str]]:
        """Return one row for each round, for people."""
        named = zip(self.rounds, self.plan.order, strict=False)
        return [{"trial": str(done.number), "policy": name, **done.result.describe()} for done, name in named]

    def findings(self) -> list[dict[str, str]]:
        """Return one row for each policy, for people."""
        return [
            {
                "policy": one.name,
                "trials": str(one.trials),
                "fell": one.fell.describe(0, 0.01, " %"),
                "goal met": one.met.describe(0, 0.01, " %"),
                **{
                    key.replace("_", " "): one.figures[key].describe(self.task.decimals, size, unit)
                    for key, (unit, size) in self.task.shown.items()
                },
                "cost": one.cost.describe(2),
            }
            for one in self.standings()
        ]

    def verdict(self) -> str:
        first, *others = self.standings()
        count = str(len(self.rounds)) + f" of {len(self.plan.order)}" * (not self.finished)
        lines = [f"{count} trials {self.where}; brackets hold {CONFIDENCE * 100:g} % confidence intervals."]
        for one in others:
            _, low, high = difference = one.cost_difference
            if low is not None and high is not None:
                how = "does better than" if high < 0 else "does worse than" if low > 0 else "cannot be told from"
                lines.append(f"{one.name} {how} {first.name}: the cost differs by {difference.describe(2)}.")
        return "\n".join(lines)

    def summary(self) -> dict[str, Any]:
        """Return a transfer's keys and `comparison`. `reached` means that the best policy met the goal every time."""
        summary = super().summary()
        worst = max(done.result.confirmed_miss for done in self._rounds_of(self.plan.order[self.best.number - 1]))
        summary["trials"] = [
            entry | {"name": name} for entry, name in zip(summary["trials"], self.plan.order, strict=False)
        ]
        compared = [
            {"name": one.name, "policy": str(self.path_of(one.name).absolute()), "trials": one.trials}
            | {key: getattr(one, key)._asdict() for key in ("fell", "met", "cost", "cost_difference")}
            | {key: interval._asdict() for key, interval in one.figures.items()}
            for one in self.standings()
        ]
        verdicts = {"reached": worst <= 1, "with_margin": worst <= self.task.margin, "complete": self.finished}
        return summary | verdicts | {"confidence": CONFIDENCE, "comparison": compared}

    def _rounds_of(self, name: str) -> list[Round]:
        return [done for done, planned in zip(self.rounds, self.plan.order, strict=False) if planned == name]


def open_experiment(folder: PathLike) -> Experiment:
    """Read a folder that `transfer` or `compare` left."""
    manifest = read_manifest(folder)
    if (manifest.robot, manifest.task) in registered():
        return BodyExperiment(folder)
    if manifest.plan:
        return Comparison(folder)
    if (first := first_policy_in(folder)) and first.range:
        return RangeExperiment(folder)
    return (FallExperiment if manifest.task == "fall" else Experiment)(folder)
