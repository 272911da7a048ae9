"""An experiment: every policy, trial and bias of one transfer or comparison, and what they show."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

from ukemi_control.policy import Policy
from ukemi_control.results import trial_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, write_json
from ukemi_core.trial import new_trial_path
from ukemi_core.types import Progress
from ukemi_sim.bias import Diagnosis
from ukemi_sim.experiments.folder import (
    MANIFEST,
    SUMMARY,
    Folder,
    Manifest,
    Round,
    TrialOrder,
    claimed,
    first_policy_in,
)
from ukemi_sim.experiments.schedules import Rows, schedule_for
from ukemi_sim.problems import Problem, round_seed, stored_problem


class Experiment(Folder):
    """Reads and extends the folder. Every step is a file of its own, so work resumes at whichever is missing.

    Its `schedule` decides which round is the best, and when it has finished.

    Args:
        folder: One that `transfer` or `compare` has begun.
        problem: What it is of. By default that is looked up by the names in the folder.

    Raises:
        InputError: If the folder holds no experiment, a trial is damaged, or the task's code is not at hand.
    """

    def __init__(self, folder: PathLike, problem: Problem | None = None) -> None:
        super().__init__(folder)
        self.problem = problem or stored_problem(self.manifest.task, self.manifest.robot)
        self.task = self.problem.task
        self.schedule = schedule_for(self, self.problem, first_policy_in(folder))
        for name in self.manifest.trials:
            self._append(self.problem.load_trial(self.trials_folder / name))

    @classmethod
    @contextlib.contextmanager
    def claim(cls, folder: PathLike, wanted: Manifest, problem: Problem | None = None) -> Iterator[Self]:
        """Begin or resume an experiment, and keep other processes out of it meanwhile.

        Args:
            folder: Where it is, or belongs.
            wanted: What it must be of, with no trials.
            problem: As for the constructor.

        Raises:
            InputError: If the folder is in use, or holds something else.
        """
        with claimed(Path(folder), wanted):
            yield cls(folder, problem)

    @classmethod
    @contextlib.contextmanager
    def conduct(
        cls, folder: PathLike, problem: Problem, first: Policy, progress: Progress, plan: TrialOrder | None = None
    ) -> Iterator[Self]:
        """Do as `claim` for a problem whose trials have a place, once its robot is known to answer.

        Args:
            folder: Where the experiment is, or belongs.
            problem: What it is of.
            first: The policy that it begins with, unless it has begun already.
            progress: Hears what the user should know of the robot.
            plan: For a comparison.
        """
        problem.greet(is_new=not Path(folder, MANIFEST).exists(), progress=progress)
        wanted = Manifest(
            task=problem.task.name, robot=problem.robot_name, joints=first.joints, unit=problem.unit, plan=plan
        )
        with cls.claim(folder, wanted, problem) as experiment:
            experiment.schedule = schedule_for(experiment, problem, first_policy_in(folder) or first)
            yield experiment

    def policy_path(self, number: int) -> Path:
        """Return where a policy, counted from 1, belongs."""
        return self.policy_file(number)

    @property
    def best(self) -> Round:
        """The round that speaks for the kept policy: usually the one with the lowest cost on the robot."""
        return self.schedule.best

    @property
    def kept_policy(self) -> Path:
        """The policy to use."""
        return self.schedule.kept_policy

    @property
    def kept_was_edited(self) -> bool:
        """Whether the kept policy's file is no longer what the best trial ran."""
        return self.kept_policy == self.best.policy_path and self.best.policy_was_edited

    @property
    def miss(self) -> float:
        """How far the kept policy is from the goal, which it meets up to 1."""
        return self.schedule.miss

    @property
    def finished(self) -> bool:
        """Whether no more trials are needed: the goal is met with the task's margin, or a comparison is complete."""
        return self.schedule.finished

    @property
    def goes_on_unchanged(self) -> bool:
        """Whether the next trial runs the last one's policy without a search."""
        return self.schedule.goes_on_unchanged

    def placed(self, policy: Policy) -> Policy:
        """Return a new policy as it should be stored for the next round."""
        return self.schedule.placed(policy)

    def run_next(
        self, policy: Policy, seed: int, label: str, progress: Progress, weigh: Callable[[], None] | None = None
    ) -> None:
        """Run a policy once and count the trial, unless an interruption left such a trial uncounted.

        Args:
            policy: As it is stored.
            seed: The experiment's.
            label: Begins each line for `progress`.
            progress: Hears of the start and of the result.
            weigh: Gathers whatever else the verdict rests on, before the summary is written.
        """
        progress(f"{label}: running on the robot")
        policy = self.schedule.as_run(policy)
        trial = self.uncounted_trial(policy)
        if trial is None:
            path = new_trial_path(self.trials_folder)
            trial = self.problem.attempt(policy, path, round_seed(seed, len(self.rounds) + 1))
        self.add(trial)
        progress(f"{label}: {self.rounds[-1].result}")
        if weigh:
            weigh()
        self.save_summary()

    def add(self, trial: Any) -> None:
        """Count a finished trial, which lies in `trials_folder`, as the next round's."""
        self._append(trial)
        self.manifest = self.manifest.model_copy(update={"trials": (*self.manifest.trials, trial.path.name)})
        write_json(self.folder / MANIFEST, self.manifest.model_dump(mode="json"))

    def uncounted_trial(self, policy: Policy) -> Any:
        """Return a finished trial of the policy that an interruption kept from being counted, or None."""
        for path in sorted(self.trials_folder.glob("trial_*")):
            if path.name in self.manifest.trials:
                continue
            with contextlib.suppress(InputError):
                trial = self.problem.load_trial(path)
                if trial.event("end") and trial_policy(trial) == policy:
                    return trial
        return None

    def table(self) -> Rows:
        """Return one row for each round, for people. The first is the before, and the kept one the after."""
        return self.schedule.table()

    def findings(self) -> Rows:
        """Return the table that sums the experiment up."""
        return self.schedule.findings()

    def verdict(self) -> str:
        """Say for people how the experiment stands."""
        if self.kept_was_edited:
            return (
                f"{self.kept_policy} has been changed since trial {self.best.number}, so this policy has not run, and "
                "the results are not its own. Try it with `ukemi run`, or with --start and another --out."
            )
        return self.schedule.verdict()

    def diagnosis(self) -> Diagnosis | None:
        """Say what the latest bias shows of the robot, or return None without one."""
        return self.problem.diagnosis(self.latest_bias) if self.latest_bias else None

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`. Its paths are absolute."""
        was_edited = self.kept_was_edited
        summary = {
            "format": "ukemi.summary",
            "version": 1,
            "task": self.task.name,
            "robot": self.manifest.robot,
            "reached": self.miss <= 1 and not was_edited,
            "with_margin": self.finished and not was_edited,
            "policy": _absolute(self.kept_policy),
            "bias": _absolute(self.latest_bias),
            "report": _absolute(self.report_path),
            "trials": [
                done.result.to_json() | {"log": _absolute(done.result.log), "policy": _absolute(done.policy_path)}
                for done in self.rounds
            ],
        }
        if diagnosis := self.diagnosis():
            summary |= diagnosis.to_json()
        if was_edited:
            summary["policy_has_not_run"] = True
        return self.schedule.completed(summary)

    def save_summary(self) -> None:
        """Write `summary.json`."""
        write_json(self.folder / SUMMARY, self.summary())

    def _append(self, trial: Any) -> None:
        number = len(self.rounds) + 1
        policy_path = self.policy_file(self.schedule.policy_number(number))
        self.rounds.append(Round(number, policy_path, trial, self.problem.score(trial)))


def _absolute(path: Path | None) -> str | None:
    return str(path.absolute()) if path else None
