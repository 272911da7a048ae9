"""A recorded trial's score, and what may be concluded from it."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ukemi_control.policy import Policy
from ukemi_control.tasks import Outcome, find_task, get_task
from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_core.trial import Trial

LEAST_RATE = 0.9
"""A trial that kept a smaller share of its rate did not run its policy as it was meant, so it confirms no goal."""

_SLACK_ADVICE = "a transfer takes slack up, and so does `ukemi calibrate tendons`"
_NOTABLE_RATE = 0.95  # A trial that kept a smaller share of its rate gets a remark.


@dataclass(frozen=True, kw_only=True)
class TrialResult:
    """A trial's score. `miss` and `figures` are those of its task's `Score`."""

    log: Path
    task: str
    fell: bool
    cost: float
    miss: float
    figures: dict[str, float]
    distance: float
    """How far the robot or its prop got [m]. It is zero after a fall, or if the task measures none."""
    ticks_kept: float
    """The loop's rate over the robot's. It falls below 1 when the bus or the computer is too slow."""
    estimated: bool = False
    """Whether nobody measured the distance. It then came from leg odometry, and a prop's is zero."""
    slack: tuple[str, ...] = ()
    """The tendons that carried no load at some time."""
    stalled: float = 0.0
    """For how long the host stood still during the run [s]."""
    unmeasured: bool = False
    """Whether the score rests on a distance that was neither measured nor could be estimated."""

    @property
    def conclusive(self) -> bool:
        """Whether the trial can confirm a goal: it kept its rate without a stall, and its distance is known."""
        return self.ticks_kept >= LEAST_RATE and not self.stalled and not self.unmeasured

    @property
    def confirmed_miss(self) -> float:
        """The `miss` of a trial that is `conclusive`, and otherwise infinity."""
        return self.miss if self.conclusive else math.inf

    @property
    def met(self) -> bool:
        """Whether the trial shows that its policy meets the goal."""
        return self.confirmed_miss <= 1

    def to_json(self) -> dict[str, Any]:
        """Return the entry that `--json` prints."""
        entry = {"log": str(self.log), "fell": self.fell, "cost": self.cost, "met": self.met, **self.figures}
        entry["ticks_kept"] = self.ticks_kept
        if not self.conclusive:
            entry["inconclusive"] = self.remarks()
        if self.slack:
            entry["slack"] = list(self.slack)
        if get_task(self.task).distance_parameter or self.estimated or self.distance:
            entry["distance_estimated"] = self.estimated
        return entry

    def remarks(self) -> list[str]:
        """Return a phrase for each thing that qualifies the score."""
        remarks = []
        if self.unmeasured:
            remarks.append(f"{get_task(self.task).measured} not measured")
        elif self.estimated:
            remarks.append("distance estimated")
        if self.slack:
            remarks += [f"slack: {', '.join(self.slack)}", _SLACK_ADVICE]
        if self.stalled:
            remarks.append(f"the host stalled for {self.stalled:.1f} s")
        if self.ticks_kept < _NOTABLE_RATE:
            remarks.append(f"loop at {math.floor(100 * self.ticks_kept)}% of its rate")
        return remarks

    def describe(self) -> dict[str, str]:
        """Return table cells for people, by heading."""
        task = get_task(self.task)
        remarks = [f"({remark})" for remark in self.remarks()]
        if not task.has_score:
            return {"result": " ".join(["fell" if self.fell else "stayed up", *remarks])}
        cells = task.describe(self.figures)
        if self.fell:
            cells = dict.fromkeys(cells, "-")
        return {"result": " ".join([self._verdict(), *remarks]), **cells, "cost": f"{self.cost:.2f}"}

    def __str__(self) -> str:
        cells = self.describe()
        return ", ".join([cells.pop("result"), *(f"{name} {text}" for name, text in cells.items() if text != "-")])

    def _verdict(self) -> str:
        if self.fell:
            return "fell"
        if self.miss > 1:
            return "goal missed"
        return "goal met" if self.met else "goal not confirmed"


def trial_policy(trial: Trial) -> Policy | None:
    """Return the policy that made a trial, or None for a log from other software."""
    return validate(Policy, trial.header.policy, trial.path) if trial.header.policy else None


def is_scored(trial: Trial) -> bool:
    """Tell whether a trial ran to its end or to a fall, in a task whose code is at hand."""
    policy = trial_policy(trial)
    return bool(policy and trial.event("end") and find_task(policy.task))


def score_trial(trial: Trial) -> TrialResult:
    """Score a trial that ran to its end or to a fall. Raises `InputError` for one that did not."""
    policy = trial_policy(trial)
    if policy is None or trial.event("end") is None:
        raise InputError(f"{trial.path} did not run a task to its end, so it has no score. It can still be replayed.")
    task = get_task(policy.task)
    outcome = Outcome.of(trial)
    estimated = trial.event("distance") is None and not trial.fell and task.measures_distance(trial.robot, policy)
    estimate = task.estimate_distance(trial) if estimated else None
    if estimate is not None:
        outcome.distance[:] = estimate
    score = task.score(trial.robot, policy, outcome)
    return TrialResult(
        log=trial.path,
        task=task.name,
        fell=trial.fell,
        cost=float(score.cost[0]),
        miss=float(score.miss[0]),
        figures={name: float(values[0]) for name, values in score.figures.items()},
        distance=float(outcome.distance[0]),
        ticks_kept=(len(trial.time) - 1) / trial.duration / trial.robot.rate,
        estimated=estimated,
        slack=tuple(str(event.details.get("tendon")) for event in trial.events if event.kind == "slack"),
        stalled=sum(float(event.details.get("duration", 0)) for event in trial.events if event.kind == "stall"),
        unmeasured=estimated and estimate is None,
    )
