"""The folder of a body's transfer."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from ukemi_control.bodies import get_body
from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike
from ukemi_core.trial import load_body_trial, new_trial_path
from ukemi_core.types import Progress
from ukemi_sim.bodies.base import Body
from ukemi_sim.bodies.trials import record, score_body_trial, unit_of
from ukemi_sim.experiment import Experiment, Manifest, Round, read_manifest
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
        cls, body: Body, out: PathLike, port: str, start: Policy | PathLike | None, progress: Progress
    ) -> Iterator[Self]:
        """Begin or resume the experiment, with `start` as its first policy if given. Afterwards write its report."""
        from ukemi_sim.report import write_report

        first = body.resolve(start)
        wanted = Manifest(task=body.task, robot=body.name, joints=first.joints, unit=unit_of(body, port))
        with cls.claim(out, wanted) as experiment:
            if start is not None and not (path := experiment.policy_path(1)).exists():
                first.save(path)
            elif start is not None and load_policy(path) != first:
                raise InputError(f"{out} began with another policy. Drop --start, or change --out.")
            progress(f"Goal: {body.goal(first)}")
            if experiment.rounds:
                progress(f"Resuming after trial {len(experiment.rounds)}")
            yield experiment
            experiment.save_summary()
            write_report(experiment)

    def run_next(self, policy: Policy, seed: int, progress: Progress) -> None:
        """Run a policy once and count the trial. One that was cut short is run again, with the same result."""
        number, port = len(self.rounds) + 1, f"virtual:{self.manifest.unit}"
        trial: Any = record(self.body, policy, port, round_seed(seed, number), new_trial_path(self.trials_folder))
        self.add(trial)
        progress(f"Trial {number}: {self.rounds[-1].result}")
        self.save_summary()

    def table(self) -> list[dict[str, str]]:
        return [row | {"policy": done.policy_path.stem} for row, done in zip(super().table(), self.rounds, strict=True)]

    def _append(self, trial: Any) -> None:
        number = len(self.rounds) + 1
        self.rounds.append(Round(number, self.policy_path(number), trial, score_body_trial(trial)))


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
    """Search and try in turn, each search going on from the best policy so far, until a trial meets the goal."""
    with BodyExperiment.conduct(body, out, port, start, progress) as experiment:
        while not experiment.finished and (number := len(experiment.rounds) + 1) <= max_trials:
            if not (path := experiment.policy_path(number)).exists():
                progress(f"Policy {number}: searching")
                best = experiment.best.policy_path if experiment.rounds else None
                body.refine(start=best, seed=round_seed(seed, number), progress=progress, **search).save(path)
            experiment.run_next(body.resolve(path), seed, progress)
    return experiment
