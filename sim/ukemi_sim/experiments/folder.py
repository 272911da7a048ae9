"""An experiment's folder: every policy, trial and bias of one transfer or comparison."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from ukemi_control.policy import Policy, load_policy
from ukemi_control.results import TrialResult, trial_policy
from ukemi_core.errors import InputError
from ukemi_core.files import (
    Document,
    PathLike,
    explained,
    read_json,
    validate_stored,
    write_json,
)

MANIFEST = "experiment.json"
SUMMARY = "summary.json"
REPORT = "report.html"

_OWN_NAMES = (SUMMARY, REPORT, "policies", "trials", "biases", "forecasts")


class TrialOrder(Document):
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
    plan: TrialOrder | None = None
    """None in a transfer."""

    def __str__(self) -> str:
        where = "a device" if self.unit is None else f"virtual:{self.unit}"
        subject = f"{self.task} with {self.robot} on {where}"
        return f"{subject}: {', '.join(self.plan.policies)}" if self.plan else subject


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
    earlier = first_policy_in(folder)
    if earlier and bool(earlier.range) != bool(first.range):
        began = "a range" if earlier.range else "one value"
        raise InputError(f"{folder} began with a policy for {began}. Repeat its --method, or change --out.")


@contextlib.contextmanager
def claimed(folder: Path, wanted: Manifest) -> Iterator[None]:
    """Begin or resume an experiment in a folder, and keep other processes out of it meanwhile.

    Raises:
        InputError: If the folder is in use, or holds something else.
    """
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
            for name in _OWN_NAMES:
                if (folder / name).exists():
                    raise InputError(f"{folder} is no experiment, but holds {name}. Choose another --out.")
            write_json(folder / MANIFEST, wanted.model_dump(mode="json"))
        _check_holds(folder, wanted)
        yield
    finally:
        os.close(descriptor)


def _check_holds(folder: Path, wanted: Manifest) -> None:
    held = read_manifest(folder)
    if held.plan != wanted.plan:
        if held.plan is None:
            kind = "a transfer"
        else:
            kind = "a comparison by another protocol" if wanted.plan else "a comparison"
        raise InputError(f"{folder} holds {kind}. Choose another --out.")
    if held.model_copy(update={"trials": ()}) != wanted:
        raise InputError(
            f"{folder} holds an experiment of {held}, not of {wanted}. "
            "Repeat its task, --robot and --port to resume it, or choose another --out."
        )


@dataclass(frozen=True)
class Round:
    """One policy, and how it did on the robot."""

    number: int
    """Counted from 1."""
    policy_path: Path
    trial: Any
    """A `Trial`, or for a body a `BodyTrial`."""
    result: TrialResult

    @cached_property
    def policy(self) -> Policy:
        """What the trial ran."""
        policy = trial_policy(self.trial)
        assert policy is not None  # A trial without one has no result.
        return policy

    def ran(self, policy: Policy) -> bool:
        """Tell whether the trial ran a policy, whatever its `origin`."""
        return policy.model_copy(update={"origin": self.policy.origin}) == self.policy

    @property
    def policy_was_edited(self) -> bool:
        """Whether the policy's file now holds something else than what the trial ran.

        Its `origin` does not count, nor where in its range it stands.
        """
        if not self.policy_path.exists():
            return False
        stored = load_policy(self.policy_path).model_copy(update={"origin": self.policy.origin})
        if stored.range and stored.range == self.policy.range:
            stored = stored.at(self.policy.value(stored.range.parameter))
        return stored != self.policy


class Folder:
    """Where the files of an experiment belong, and the rounds that it has counted.

    Args:
        folder: One that holds a manifest.
    """

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.manifest = read_manifest(folder)
        self.rounds: list[Round] = []

    @property
    def trials_folder(self) -> Path:
        """Holds every trial, counted or not."""
        return self.folder / "trials"

    @property
    def report_path(self) -> Path:
        """Where the report belongs."""
        return self.folder / REPORT

    def policy_file(self, number: int) -> Path:
        """Return where a policy belongs. They count from 1, and number 0 is where the first search set out."""
        return self.folder / "policies" / f"policy_{number:03}.json"

    def bias_path(self, trials: int) -> Path:
        """Return where the bias learned from the first so many trials belongs."""
        return self.folder / "biases" / f"bias_{trials:03}.json"

    def forecast_path(self, trial: int) -> Path:
        """Return where the forecast belongs that was made for a policy once it had met the goal in some trial."""
        return self.folder / "forecasts" / f"forecast_{trial:03}.json"

    @property
    def latest_bias(self) -> Path | None:
        """The bias that was learned from the most trials."""
        newest_first = (self.bias_path(trials) for trials in range(len(self.rounds), 0, -1))
        return next(filter(Path.exists, newest_first), None)

    @property
    def where(self) -> str:
        """What the trials ran on, for people."""
        return "on the robot" if self.manifest.unit is None else f"on virtual unit {self.manifest.unit}"
