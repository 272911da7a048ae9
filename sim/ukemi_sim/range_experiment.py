"""The folder of a transfer whose policy covers a range."""

import math

from ukemi_control.deploy import trial_policy
from ukemi_control.policy import Policy
from ukemi_core.files import PathLike
from ukemi_core.trial import Trial
from ukemi_sim.experiment import Experiment, Round


class RangeExperiment(Experiment):
    """Trials take place at the range's ends, and for a cubic curve in its middle too.

    Curves that meet the goal at one place go on unchanged to the next. The transfer ends once they have at all.
    """

    def __init__(self, folder: PathLike) -> None:
        self._policies: list[Policy] = []
        super().__init__(folder)

    def placed(self, policy: Policy) -> Policy:
        """Choose a place where these curves have not been: a new one, lowest first, or else the last to miss most."""
        assert policy.range is not None
        name, places = policy.range.parameter, policy.range.places
        misses = {self._policy(done).value(name): done.result.miss for done in self.rounds}
        counted = [self._policy(done) for done in self.rounds if done.result.conclusive]
        been = {one.value(name) for one in counted if one.range == policy.range}
        return policy.at(max(places, key=lambda place: (place not in been, misses.get(place, math.inf))))

    @property
    def goes_on_unchanged(self) -> bool:
        return self.rounds[-1].result.miss <= self.task.margin

    @property
    def best(self) -> Round:
        """The last round whose curves never fell, since those know of the most trials; or else the cheapest."""
        upright = [done for done in self.rounds if not any(one.result.fell for one in self._alike(done))]
        return upright[-1] if upright else super().best

    @property
    def miss(self) -> float:
        """The worst of the kept curves' trials. It is infinite until they have been tried at every place."""
        tried = [done for done in self._alike(self.best) if done.result.conclusive]
        covered = self._policy(self.best).range
        assert covered is not None
        everywhere = len({self._policy(done).value(covered.parameter) for done in tried}) >= len(covered.places)
        return max(done.result.miss for done in tried) if everywhere else math.inf

    def table(self) -> list[dict[str, str]]:
        kept = self._alike(self.best)
        return [
            {"trial": row.pop("trial"), "wanted": self.task.wanted(self._policy(done))}
            | row
            | {"policy": "corrected" if self._alike(done)[0].number > 1 else "first try"}
            | {"kept": "yes" if any(done is one for one in kept) else ""}
            for row, done in zip(super().table(), self.rounds, strict=True)
        ]

    def _standing(self) -> str:
        tried, where = self._alike(self.best), self.where
        places = " and ".join(self.task.wanted(self._policy(done)) for done in tried)
        if self.miss <= 1:
            narrowly = "" if self.finished else ", but only narrowly"
            return f"Goal reached {where} by one policy at {places}{narrowly}."
        state = "meets" if all(done.result.met for done in tried) else "misses"
        if all(done.result.miss <= 1 for done in tried) and not all(done.result.conclusive for done in tried):
            state = "had no conclusive trial of"
        return (
            f"Goal not yet shown over the range {where}: the kept policy {state} it at {places}. "
            "Run again with more --max-trials to go on."
        )

    def _alike(self, done: Round) -> list[Round]:
        """Return the rounds that ran the same curves as one."""
        return [one for one in self.rounds if self._policy(one).range == self._policy(done).range]

    def _policy(self, done: Round) -> Policy:
        return self._policies[done.number - 1]

    def _append(self, trial: Trial) -> None:
        super()._append(trial)
        policy = trial_policy(trial)
        assert policy is not None
        self._policies.append(policy)
