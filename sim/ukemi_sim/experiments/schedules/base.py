"""What a schedule is, and the plainest one: trial after trial, until one meets the goal."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

from ukemi_control.policy import Policy
from ukemi_core.types import Progress
from ukemi_sim.experiments.folder import Folder, Round
from ukemi_sim.problems import Problem

Rows = list[dict[str, str]]
"""A table for people: each row's cells by heading."""
Search = Callable[[Policy, int], Policy]
"""Returns a better policy than a start. Each number, from 0, gives another search."""


class Schedule:
    """Decides what an experiment runs next, which policy it keeps, and when it has finished.

    This one gives each policy one trial, and ends at the first that meets the goal with the task's margin. The other
    schedules say how they differ.

    Args:
        folder: The experiment's, whose rounds grow.
        problem: What the experiment is of.
        first: The policy that it begins with, once there is one.
    """

    searches_before_first_trial: ClassVar[bool] = True
    """Whether the first policy is searched for even without a bias. Otherwise the untuned one is tried."""
    searches_from_start: ClassVar[bool] = False
    """Whether a policy that the user gave is only where the first search sets out. Otherwise it is tried as it is."""
    refines_after_last_trial: ClassVar[bool] = False
    """Whether one more policy is made in the end, which never runs."""
    ends_with_a_bias: ClassVar[bool] = True
    """Whether a bias is learned even if no policy needed one. The report and later searches do."""

    def __init__(self, folder: Folder, problem: Problem, first: Policy | None) -> None:
        self.folder = folder
        self.rounds = folder.rounds
        self.problem = problem
        self.task = problem.task
        self.first = first

    @classmethod
    def suits(cls, folder: Folder, problem: Problem, first: Policy | None) -> bool:
        """Tell whether an experiment follows this schedule. The arguments are the constructor's."""
        return True

    # What runs next.

    def policy_number(self, round_number: int) -> int:
        """Return the number of the policy that a round runs. Both count from 1."""
        return round_number

    def opening(self, policy: Policy) -> Policy:
        """Return a policy that the user gave as it should be stored for the first round."""
        return policy

    def refined(self, problem: Problem, start: Policy, search: Search, progress: Progress) -> Policy:
        """Return the next round's policy.

        Args:
            problem: With the simulator as the trials so far have corrected it.
            start: The best policy so far.
            search: Searches that simulator.
            progress: Hears what is decided.
        """
        return search(start, 0)

    def placed(self, policy: Policy) -> Policy:
        """Return a new policy as it should be stored for the next round."""
        return policy

    def as_run(self, policy: Policy) -> Policy:
        """Return a stored policy as the next round should run it."""
        return policy

    @property
    def goes_on_unchanged(self) -> bool:
        """Whether the next trial runs the last one's policy without a search: it did well, but was not conclusive."""
        last = self.rounds[-1].result
        return not last.conclusive and last.miss <= self.task.margin

    def awaits_forecast(self) -> Round | None:
        """Return the round whose policy the corrected simulator should now be asked about, if there is one."""
        return None

    def is_worth_a_trial(self, policy: Policy) -> bool:
        """Tell whether a search's result should run. If not, the transfer ends, and the verdict says why."""
        return True

    def rounds_to_learn_from(self) -> list[Round]:
        """Return the rounds whose trials make the next bias."""
        return self.rounds

    # How it stands.

    @property
    def best(self) -> Round:
        """The round with the lowest cost on the robot. One that could confirm nothing yields to one that did."""
        cheapest = min(self.rounds, key=_cost)
        if cheapest.result.conclusive:
            return cheapest
        confirmed = [done for done in self.rounds if done.result.met]
        return min(confirmed, key=_cost, default=cheapest)

    @property
    def kept_policy(self) -> Path:
        """The policy to use."""
        return self.best.policy_path

    @property
    def miss(self) -> float:
        """How far the kept policy is from the goal, which it meets up to 1."""
        return self.best.result.confirmed_miss

    @property
    def finished(self) -> bool:
        """Whether no more trials are needed."""
        return bool(self.rounds) and self.miss <= self.task.margin

    # For people.

    def table(self) -> Rows:
        """Return one row for each round."""
        return [
            {
                "trial": str(done.number),
                "policy": "corrected" if done.number > 1 else "first try",
                **done.result.describe(),
                "kept": "yes" if done is self.best else "",
            }
            for done in self.rounds
        ]

    def findings(self) -> Rows:
        """Return the table that sums the experiment up."""
        return self.table()

    def verdict(self) -> str:
        """Say how the experiment stands."""
        where = self.folder.where
        best = self.best
        if best.result.miss <= 1 and not best.result.conclusive:
            return (
                f"Goal not confirmed {where}: trial {best.number} came within it, but is not conclusive "
                f"({'; '.join(best.result.remarks())}). Mend that, and run again with more --max-trials."
            )
        if self.finished:
            return f"Goal reached {where} in trial {best.number}."
        state = "reached only narrowly" if self.miss <= 1 else "not reached"
        return f"Goal {state} {where}; trial {best.number} did best. Run again with more --max-trials to go on."

    def completed(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Return the content of `summary.json`, given the keys that every experiment has."""
        return summary


def _cost(done: Round) -> float:
    return done.result.cost
