"""The side that orders work."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError
from ukemi_core.parcels import ParcelStore
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial
from ukemi_core.types import Progress
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.bias.model import Source
from ukemi_sim.jobs.orders import Job, JobReport

Result = TypeVar("Result")


class RemoteLearner:
    """`learn` and `refine` as `transfer` calls them, done by a workshop.

    Args:
        shelf: From which the workshop fetches a job's files.
        see_through: Has a job done, leaves its result at a path if there is one, and returns the last report.
    """

    def __init__(self, shelf: ParcelStore, see_through: Callable[[Job, Path, Progress], JobReport]) -> None:
        self._shelf = shelf
        self._see_through = see_through

    def learn(
        self, trials: Sequence[Trial], *, robot: Robot, start: Path | None, progress: Progress, **options: Any
    ) -> Bias:
        """Return the bias, with the paths that its trials have here."""
        parcels = tuple(self._shelf.offer_trial(trial.path) for trial in trials)
        guess = self._shelf.offer(start) if start else None
        job = Job(kind="learn", robot=robot.digest, trials=parcels, bias=guess, **options)
        bias = self._result(job, load_bias, progress)
        bias.check_fits(robot)
        logs = tuple(Source(path=str(trial.path), digest=trial.digest) for trial in trials)
        return bias.model_copy(update={"logs": logs})

    def refine(
        self, task: str, *, robot: Robot, bias: Path | None, start: Path | None, progress: Progress, **options: Any
    ) -> Policy:
        """Return the policy, once it is known to run on the robot."""
        model, first = (self._shelf.offer(path) if path else None for path in (bias, start))
        job = Job(kind="refine", robot=robot.digest, task=task, bias=model, start=first, **options)
        return self._result(job, lambda path: load_policy(path, robot), progress)

    def _result(self, job: Job, load: Callable[[Path], Result], progress: Progress) -> Result:
        with tempfile.TemporaryDirectory() as folder:
            report = self._see_through(job, path := Path(folder, f"{job.name}.json"), progress)
            if report.state != "done":
                raise (NothingToLearn if report.state == "nothing_to_learn" else InputError)(report.reason)
            return load(path)
