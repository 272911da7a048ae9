"""The folder of a body's transfer."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from ukemi_control.bodies import get_body
from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.trial import load_body_trial, new_trial_path
from ukemi_core.types import Progress
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.bodies.base import Body
from ukemi_sim.bodies.searching import prepared
from ukemi_sim.bodies.trials import record, score_body_trial, unit_of
from ukemi_sim.experiment import Experiment, Manifest, Round, check_same_kind, first_policy_in, read_manifest
from ukemi_sim.rounds import round_seed


class _Task(NamedTuple):
    """What an experiment asks of its task."""

    name: str
    margin: float


class BodyExperiment(Experiment):
    """An experiment whose rounds hold `BodyTrial`s."""

    def __init__(self, folder: PathLike) -> None:
        self.folder, self.manifest = Path(folder), read_manifest(folder)
        self.body: Body = get_body(self.manifest.robot, self.manifest.task)
        self.task: Any = _Task(self.body.task, self.body.margin)
        self.rounds = []
        for name in self.manifest.trials:
            self._append(load_body_trial(self.trials_folder / name))

    @classmethod
    @contextlib.contextmanager
    def conduct(
        cls, body: Body, out: PathLike, port: str, first: Policy, tried: bool, progress: Progress
    ) -> Iterator[Self]:
        """Begin or resume the experiment, and afterwards write its report. If `tried`, `first` runs as it is."""
        from ukemi_sim.report import write_report

        wanted = Manifest(task=body.task, robot=body.name, joints=first.joints, unit=unit_of(body, port))
        with cls.claim(out, wanted) as experiment:
            if tried and not (path := experiment.policy_path(1)).exists():
                first.save(path)
            elif tried and load_policy(path) != first:
                raise InputError(f"{out} began with another policy. Drop --start, or change --out.")
            progress(f"Goal: {body.goal(first_policy_in(out) or first)}")
            if experiment.rounds:
                progress(f"Resuming after trial {len(experiment.rounds)}")
            yield experiment
            experiment.save_summary()
            write_report(experiment)

    def run_next(self, policy: Policy, seed: int, progress: Progress) -> None:
        """Run a policy once and count the trial. One that was cut short is run again, with the same result."""
        number, port = len(self.rounds) + 1, f"virtual:{self.manifest.unit}"
        policy = policy.at(policy.range.places[(number - 1) % self.repeats]) if policy.range else policy
        trial: Any = record(self.body, policy, port, round_seed(seed, number), new_trial_path(self.trials_folder))
        self.add(trial)
        progress(f"Trial {number}: {self.rounds[-1].result}")
        self.save_summary()

    @cached_property
    def repeats(self) -> int:
        """How many trials each policy gets. Those of a range are one at each of its places."""
        first = first_policy_in(self.folder)
        return len(first.range.places) if first and first.range else self.body.repeats

    def iteration(self, number: int) -> int:
        """Return the number of the policy that a round runs."""
        return 1 if number == 1 else (number - 1) // self.repeats + 1

    @property
    def best(self) -> Round:
        """The worst round of the policy whose worst is best, among those that have had all their trials."""
        size = self.repeats
        groups = [self.rounds[start : start + size] for start in range(0, len(self.rounds), size)]
        whole = [group for group in groups if len(group) == size] or groups
        return min((max(group, key=_rank) for group in whole), key=_rank)

    @property
    def miss(self) -> float:
        return self.best.result.miss if len(self.rounds) >= self.repeats else math.inf

    def _standing(self) -> str:
        if self.finished and self.repeats > 1:
            return f"Goal reached {self.where} by policy {self.iteration(self.best.number)}, in all its trials."
        return super()._standing()

    def table(self) -> list[dict[str, str]]:
        return [
            row | {"policy": str(self.iteration(done.number)), "kept": "yes" * (done.policy_path == self.kept_policy)}
            for row, done in zip(super().table(), self.rounds, strict=True)
        ]

    def learned(self, seed: int, progress: Progress) -> Path | None:
        """Return the bias of the trials since the last failed search, or None if they were too short to learn from."""
        if not (path := self.bias_path(len(self.rounds))).exists():
            first, size = 0, self.repeats
            for done in self.rounds[size::size]:
                if load_policy(done.policy_path).origin.get("cost", 0.0) > self.body.failing_cost:
                    first = done.number - 1
            trials: list[Any] = [done.trial for done in self.rounds[first:]]
            try:
                bias = self.body.learn(trials, round_seed(seed, len(self.rounds)))
            except NothingToLearn:
                return None
            bias.save(path)
            progress(f"Bias from trials {first + 1} to {len(self.rounds)}: replay error {' to '.join(bias.errors())}")
        return path

    def _append(self, trial: Any) -> None:
        number = len(self.rounds) + 1
        self.rounds.append(Round(number, self.policy_path(self.iteration(number)), trial, score_body_trial(trial)))


def _rank(done: Round) -> tuple[bool, float]:
    return done.result.miss > 1, done.result.cost


def transfer(
    body: Body,
    out: PathLike,
    port: str,
    start: Policy | PathLike | None,
    max_trials: int,
    seed: int,
    progress: Progress,
    search: Mapping[str, Any],
) -> BodyExperiment:
    """Search, try and learn in turn, until a policy meets the goal in all its trials.

    This is Algorithm 5 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
    """
    first = prepared(body, body.resolve(start), search.get("method"), search.get("span"))[1]
    if search.get("method") or search.get("span"):
        check_same_kind(out, first)
    if search.get("bias") is not None:
        body.corrected(search["bias"])  # A wrong one leaves no folder behind.
    with BodyExperiment.conduct(body, out, port, first, start is not None, progress) as experiment:
        while not experiment.finished and len(experiment.rounds) < max_trials:
            number = experiment.iteration(len(experiment.rounds) + 1)
            if not (path := experiment.policy_path(number)).exists():
                own = {"start": experiment.best.policy_path} if experiment.rounds else {}
                learned = {"bias": experiment.learned(seed, progress)} if experiment.rounds and body.learns else {}
                progress(f"Policy {number}: searching" + " the corrected simulator" * bool(learned.get("bias")))
                body.refine(seed=round_seed(seed, number), progress=progress, **{**search, **own, **learned}).save(path)
            experiment.run_next(body.resolve(path), seed, progress)
    return experiment
