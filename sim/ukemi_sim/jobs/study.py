"""Making a better policy from whatever trials a robot has recorded, outside any experiment."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from ukemi_control.deploy import score_trial, trial_policy
from ukemi_core.errors import InputError
from ukemi_core.parcels import ParcelStore
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial, load_trial
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.jobs.orders import Job
from ukemi_sim.jobs.workshop import Workshop

MOST_STUDIED = 10


def study(
    workshop: Workshop, robot: Robot, paths: Sequence[Path], draft: Path, generations: int, seed: int
) -> tuple[Path, Path]:
    """Learn from the latest trials, and refine the best policy that was after the same goal as the last.

    Args:
        workshop: Does the work.
        robot: The description.
        paths: Trials, oldest first. Those cut short, or of another robot or port than the last, are left out.
        draft: Where the policy to start from may be written.
        generations: Of the search.
        seed: Makes the result repeatable.

    Returns:
        The files of the bias and of the policy.
    """
    trials = [trial for path in paths if (trial := _finished(path)) and trial.robot.digest == robot.digest]
    if not trials:
        raise NothingToLearn(f"No trial of {robot.name} has run to its end. Record one: `ukemi ros trial start`.")
    trials = [trial for trial in trials if trial.header.port == trials[-1].header.port][-MOST_STUDIED:]
    tried = [(policy, score_trial(trial).cost) for trial in trials if (policy := trial_policy(trial))]
    last = tried[-1][0]
    alike = [entry for entry in tried if (entry[0].task, entry[0].settings) == (last.task, last.settings)]
    min(alike, key=lambda entry: entry[1])[0].save(draft)
    shelf = ParcelStore()
    shared = Job(kind="learn", robot=robot.digest, seed=seed)
    parcels = tuple(shelf.offer_trial(trial.path) for trial in trials)
    bias = workshop.run(shared.model_copy(update={"trials": parcels}), shelf.chunk)
    search = {"kind": "refine", "task": last.task, "generations": generations}
    files = {"bias": shelf.offer(bias), "start": shelf.offer(draft)}
    return bias, workshop.run(shared.model_copy(update=search | files), shelf.chunk)


def _finished(path: Path) -> Trial | None:
    with contextlib.suppress(InputError):
        if (trial := load_trial(path)).event("end") and trial_policy(trial):
            return trial
    return None
