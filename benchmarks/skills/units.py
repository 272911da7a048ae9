"""One policy for a range, after at most four trials on a virtual unit: judged by runs that no search ever sees."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.deploy import run
from ukemi_control.policy import load_policy
from ukemi_control.tasks import get_task
from ukemi_core.options import progress
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.transfer import transfer

UNITS = 2
MOST_TRIALS = 4
GOALS = {"walk": (5, 0.10), "kick": (3, 0.15)}
"""At how many places across its range each policy is tried, and how far off it may be."""


class Case(NamedTuple):
    """One transfer."""

    task: str
    unit: int
    seed: int
    quick: bool


def measure_unit(case: Case) -> dict[str, Any]:
    """Transfer a linear policy, and run it once at each place."""
    span = get_task(case.task).span
    port = f"virtual:{case.unit}"
    assert span is not None
    desired_values = np.linspace(span.lowest, span.highest, 1 if case.quick else GOALS[case.task][0])
    size: dict = (
        {"max_trials": 1, "generations": 1} if case.quick else {"max_trials": MOST_TRIALS, "generations": GENERATIONS}
    )
    with tempfile.TemporaryDirectory() as folder:
        experiment = transfer(case.task, Path(folder, "experiment"), port=port, method="linear", seed=case.seed, **size)
        policy = load_policy(experiment.kept_policy)
        runs = [
            run(policy, at=desired, port=port, out=folder, seed=SCORING_SEED + index)[0]
            for index, desired in enumerate(desired_values)
        ]
    errors = [one.figures[span.parameter] / desired - 1 for one, desired in zip(runs, desired_values, strict=True)]
    progress(f"{case.task} on unit {case.unit}: worst error {max(map(abs, errors)):.1%}")
    return {"trials": len(experiment.rounds), "falls": sum(one.fell for one in runs), "errors": errors} | {
        "falls_in_transfer": sum(done.result.fell for done in experiment.rounds),
        "unit": case.unit,
        "task": case.task,
    }


def measure(seed: int, quick: bool) -> Result:
    """Do both tasks on the units that the seed picks."""
    units = range(first := FIRST_UNIT + UNITS * seed, first + (1 if quick else UNITS))
    found = in_processes(measure_unit, [Case(task, unit, seed, quick) for task in GOALS for unit in units])
    result = Result(details={"units": found})
    for task, (_, tolerance) in GOALS.items():
        own = [one for one in found if one["task"] == task]
        worst = max(abs(error) for one in own for error in one["errors"])
        result.checks.append(Check(f"{task}: worst error across the range", worst, tolerance))
        result.checks.append(Check(f"{task}: falls across the range", sum(one["falls"] for one in own), 0))
    result.tables["One policy across its range on unseen units (the paper's hardware walked up to 10 cm/s)"] = [
        {key.replace("_", " "): str(one[key]) for key in ("task", "unit", "trials", "falls_in_transfer", "falls")}
        | {"errors, lowest first": " ".join(f"{error:+.1%}" for error in one["errors"])}
        for one in found
    ]
    return result
