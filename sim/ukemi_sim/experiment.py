"""An experiment's folder: every policy, trial and bias of one transfer or comparison."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from ukemi_control.deploy import TrialResult, score_trial, trial_policy
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_core.files import (
    Document,
    PathLike,
    explained,
    read_json,
    validate,
    validate_stored,
    write_json,
)
from ukemi_core.trial import Trial, load_trial

MANIFEST = "experiment.json"
SUMMARY = "summary.json"
REPORT = "report.html"

_OWN_NAMES = (SUMMARY, REPORT, "policies", "trials", "biases")


class Plan(Document):
    """What a comparison runs."""

    policies: tuple[str, ...]
    """Their names. The others are compared with the first."""
    sha256: tuple[str, ...]
    """Of each policy."""
    order: tuple[str, ...]
    """One name for each round, in blocks that hold every policy once."""

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        size = len(self.policies) or 1
        blocks = [sorted(self.order[start : start + size]) for start in range(0, len(self.order), size)]
        if not blocks or any(block != sorted(self.policies) for block in blocks):
            raise ValueError("order must consist of blocks that name every policy once")
        return self


class Manifest(Document):
    """What the experiment is of, and which trials count. A trial that was cut short stays on disk but is not listed."""

    format: Literal["ukemi.experiment"] = "ukemi.experiment"
    version: Literal[1] = 1
    task: str
    robot: str
    joints: tuple[str, ...]
    unit: int | None
    """The virtual unit, or None for a robot on a device, whose path may change."""
    trials: tuple[str, ...] = ()
    """Folder names under `trials/`, one for each round."""
    plan: Plan | None = None
    """None in a transfer."""

    def __str__(self) -> str:
        where = "a device" if self.unit is None else f"virtual:{self.unit}"
        return f"{self.task} with {self.robot} on {where}" + (f": {', '.join(self.plan.policies)}" if self.plan else "")


def read_manifest(folder: PathLike) -> Manifest:
    """Read an experiment's manifest."""
    path = Path(folder, MANIFEST)
    return validate_stored(Manifest, read_json(path), path)


def first_policy_in(folder: PathLike) -> Policy | None:
    """Return the policy that a transfer began with, if it has begun."""
    first = min(Path(folder, "policies").glob("policy_*.json"), default=None)
    return None if first is None else load_policy(first)


def check_same_kind(folder: PathLike, first: Policy) -> None:
    """Refuse to go on with a range where a transfer began with one value, or the other way round."""
    if (earlier := first_policy_in(folder)) and bool(earlier.range) != bool(first.range):
        began = "a range" if earlier.range else "one value"
        raise InputError(f"{folder} began with a policy for {began}. Repeat its --method, or change --out.")


@dataclass(frozen=True)
class Round:
    """One policy, and how it did on the robot."""

    number: int
    policy_path: Path
    trial: Trial
    result: TrialResult

    @property
    def policy_was_edited(self) -> bool:
        """Whether the policy's file now holds something else than what the trial ran. Its `origin` does not count."""
        if not self.policy_path.exists() or self.trial.header.policy is None:
            return False
        ran = validate(Policy, self.trial.header.policy, self.trial.path)
        return load_policy(self.policy_path).model_copy(update={"origin": ran.origin}) != ran


class Experiment:
    """Reads and extends the folder. Every step is a file of its own, so work resumes at whichever is missing."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.manifest = read_manifest(folder)
        self.task = get_task(self.manifest.task)
        self.rounds: list[Round] = []
        for name in self.manifest.trials:
            self._append(load_trial(self.trials_folder / name))

    @classmethod
    @contextlib.contextmanager
    def claim(cls, folder: PathLike, wanted: Manifest) -> Iterator[Self]:
        """Begin or resume an experiment, and keep other processes out of it meanwhile."""
        folder = Path(folder)
        with explained("create", folder):
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"Another transfer or comparison is working in {folder}. Wait, or choose another --out."
                ) from None
            if not (folder / MANIFEST).exists():
                if taken := [name for name in _OWN_NAMES if (folder / name).exists()]:
                    raise InputError(f"{folder} is no experiment, but holds {taken[0]}. Choose another --out.")
                write_json(folder / MANIFEST, wanted.model_dump(mode="json"))
            held = read_manifest(folder)
            if held.plan != wanted.plan:
                kind = "a comparison by another protocol" if wanted.plan else "a comparison"
                raise InputError(f"{folder} holds {kind if held.plan else 'a transfer'}. Choose another --out.")
            if held.model_copy(update={"trials": ()}) != wanted:
                raise InputError(
                    f"{folder} holds an experiment of {held}, not of {wanted}. "
                    "Repeat its task, --robot and --port to resume it, or choose another --out."
                )
            yield cls(folder)
        finally:
            os.close(descriptor)

    @property
    def trials_folder(self) -> Path:
        """Holds every trial, counted or not."""
        return self.folder / "trials"

    @property
    def report_path(self) -> Path:
        """Where the report belongs."""
        return self.folder / REPORT

    def policy_path(self, number: int) -> Path:
        """Return where the policy of a round, counted from 1, belongs."""
        return self.folder / "policies" / f"policy_{number:03}.json"

    def bias_path(self, trials: int) -> Path:
        """Return where the bias learned from the first so many trials belongs."""
        return self.folder / "biases" / f"bias_{trials:03}.json"

    @property
    def latest_bias(self) -> Path | None:
        """The bias that was learned from the most trials."""
        return next(filter(Path.exists, map(self.bias_path, range(len(self.rounds), 0, -1))), None)

    @property
    def best(self) -> Round:
        """The round with the lowest cost on the robot. One that could confirm nothing yields to one that did."""
        cheapest = min(self.rounds, key=lambda done: done.result.cost)
        confirmed = [] if cheapest.result.conclusive else [done for done in self.rounds if done.result.met]
        return min(confirmed, key=lambda done: done.result.cost, default=cheapest)

    @property
    def kept_policy(self) -> Path:
        """The policy to use."""
        return self.best.policy_path

    @property
    def miss(self) -> float:
        """How far the kept policy is from the goal, which it meets up to 1."""
        return self.best.result.confirmed_miss

    @property
    def goes_on_unchanged(self) -> bool:
        """Whether the next trial runs the last one's policy without a search: it did well, but was not conclusive."""
        last = self.rounds[-1].result
        return not last.conclusive and last.miss <= self.task.margin

    def placed(self, policy: Policy) -> Policy:
        """Return a policy as the next round should run it."""
        return policy

    @property
    def finished(self) -> bool:
        """Whether the best trial meets the goal with the task's margin."""
        return bool(self.rounds) and self.miss <= self.task.margin

    def add(self, trial: Trial) -> None:
        """Count a finished trial as the next round's."""
        self._append(trial)
        self.manifest = self.manifest.model_copy(update={"trials": (*self.manifest.trials, trial.path.name)})
        write_json(self.folder / MANIFEST, self.manifest.model_dump(mode="json"))

    def uncounted_trial(self, policy: Policy) -> Trial | None:
        """Return a finished trial of the policy that an interruption kept from being counted."""
        for path in sorted(self.trials_folder.glob("trial_*")):
            with contextlib.suppress(InputError):
                trial = None if path.name in self.manifest.trials else load_trial(path)
                if trial and trial.event("end") and trial_policy(trial) == policy:
                    return trial
        return None

    def table(self) -> list[dict[str, str]]:
        """Return one row for each round, for people. The first is the before, and the kept one the after."""
        return [
            {
                "trial": str(done.number),
                "policy": "corrected" if done.number > 1 else "first try",
                **done.result.describe(),
                "kept": "yes" if done is self.best else "",
            }
            for done in self.rounds
        ]

    def findings(self) -> list[dict[str, str]]:
        """Return the table that sums the experiment up."""
        return self.table()

    @property
    def where(self) -> str:
        """What the trials ran on, for people."""
        return "on the robot" if self.manifest.unit is None else f"on virtual unit {self.manifest.unit}"

    def verdict(self) -> str:
        """Say for people how the experiment stands."""
        if self.kept_was_edited:
            return (
                f"{self.kept_policy} has been changed since trial {self.best.number}, so this policy has not run, and "
                "the results are not its own. Try it with `ukemi run`, or with --start and another --out."
            )
        return self._standing()

    @property
    def kept_was_edited(self) -> bool:
        """Whether the kept policy's file is no longer what the best trial ran."""
        return self.kept_policy == self.best.policy_path and self.best.policy_was_edited

    def _standing(self) -> str:
        where, best = self.where, self.best
        if best.result.miss <= 1 and not best.result.conclusive:
            return (
                f"Goal not confirmed {where}: trial {best.number} came within it, but is not conclusive "
                f"({'; '.join(best.result.remarks())}). Mend that, and run again with more --max-trials."
            )
        if self.finished:
            return f"Goal reached {where} in trial {self.best.number}."
        state = "reached only narrowly" if self.miss <= 1 else "not reached"
        return f"Goal {state} {where}; trial {self.best.number} did best. Run again with more --max-trials to go on."

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`. Its paths are absolute."""

        def whole(path: Path | None) -> str | None:
            return str(path.absolute()) if path else None

        edited = self.kept_was_edited
        return {
            "format": "ukemi.summary",
            "version": 1,
            "task": self.task.name,
            "robot": self.manifest.robot,
            "reached": self.miss <= 1 and not edited,
            "with_margin": self.finished and not edited,
            **({"policy_has_not_run": True} if edited else {}),
            "policy": whole(self.kept_policy),
            "bias": whole(self.latest_bias),
            "report": whole(self.report_path),
            "trials": [
                done.result.to_json() | {"log": whole(done.result.log), "policy": whole(done.policy_path)}
                for done in self.rounds
            ],
        }

    def save_summary(self) -> None:
        """Write `summary.json`."""
        write_json(self.folder / SUMMARY, self.summary())

    def _append(self, trial: Trial) -> None:
        number = len(self.rounds) + 1
        self.rounds.append(Round(number, self.policy_path(number), trial, score_trial(trial)))
