"""Microban's and Open Duck's networks on used virtual units: as it came, adapted on the prior, and transferred."""

import math
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.networks.owners import imported
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED, learned_from
from ukemi_control.deploy import run
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks.walk import TOLERANCE
from ukemi_core.options import progress
from ukemi_core.robot import Robot
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer

METHODS = ("as it came", "adapted on the prior", "Ukemi")
ROBOTS = {"microban": ("Microban", 10), "open_duck": ("Open Duck", 5)}
"""Each robot's title, and its number of units. Nine in ten should reach the goal."""

_STRAIGHT = math.radians(10)


@dataclass(frozen=True)
class Size:
    """How much of everything is done."""

    most_units: int = 10
    scoring_runs: int = 20
    baseline_runs: int = 3
    trials: int = 4
    generations: int = GENERATIONS


def measure(seed: int, quick: bool) -> Result:
    """Run every method on the units that the seed picks."""
    size = Size(most_units=1, scoring_runs=1, baseline_runs=1, trials=1, generations=1) if quick else Size()
    result = Result()
    for name in ROBOTS:
        add_robot(result, name, size, seed)
    return result


def add_robot(result: Result, name: str, size: Size, seed: int) -> None:
    """Add the checks, the table and the details of one of `ROBOTS`."""
    title, count = ROBOTS[name]
    with tempfile.TemporaryDirectory() as folder:
        _, _, robot, policy = imported(name, Path(folder))
        began = time.perf_counter()
        on_prior = refine("walk", robot=robot, start=policy, generations=size.generations, seed=seed)
        seconds = time.perf_counter() - began
        first_unit = FIRST_UNIT + Size.most_units * seed
        job = partial(_on_unit, size, robot, policy, on_prior, seed)
        units = in_processes(job, range(first_unit, first_unit + min(count, size.most_units)))

    def column(method: str, key: str) -> list[Any]:
        return [unit[method][key] for unit in units]

    # A unit that misses the goal counts as needing more trials than it was given.
    needed = [unit["Ukemi"]["learned_from"] if unit["Ukemi"]["reached"] else Size.trials for unit in units]
    result.details[name] = {"units": units, "seconds": seconds}
    result.checks += [
        Check(f"{title}: units at the goal", sum(column("Ukemi", "reached")), math.ceil(0.9 * count), at_least=True),
        Check(f"{title}: most trials learned from", max(needed), 3),
        Check(f"{title}: seconds for an adaptation", seconds, 180),
    ]
    result.tables[title] = [
        {
            "method": method,
            "units at the goal": f"{sum(column(method, 'reached'))} of {len(units)}",
            "units with a fall": str(sum(map(bool, column(method, "falls")))),
            "falls": f"{sum(column(method, 'falls'))} of {sum(column(method, 'runs'))}",
            "median speed error": f"{np.median(column(method, 'speed_error')):.0%}",
            "median heading": f"{math.degrees(np.median(column(method, 'heading'))):.1f}°",
        }
        for method in METHODS
    ]


def _on_unit(size: Size, robot: Robot, policy: Policy, on_prior: Policy, seed: int, unit: int) -> dict[str, Any]:
    """Return each method's record on one used unit. The transfer starts from the network as it came."""
    port = f"virtual:{unit}+used"
    with tempfile.TemporaryDirectory() as name:

        def scored(policy: Policy, count: int) -> dict[str, Any]:
            runs = run(
                policy, robot=robot, port=port, repeat=count, out=Path(name, "scoring"), seed=SCORING_SEED + seed
            )
            upright = [one.figures for one in runs if not one.fell] or [{"speed": 0.0, "heading": math.pi}]
            speed_error = abs(float(np.mean([one["speed"] for one in upright])) / policy.value("speed") - 1)
            heading = float(np.mean([abs(one["heading"]) for one in upright]))
            falls = sum(one.fell for one in runs)
            reached = not falls and speed_error <= TOLERANCE and heading <= _STRAIGHT
            return {"reached": reached, "falls": falls, "runs": count, "speed_error": speed_error, "heading": heading}

        experiment = transfer(
            "walk",
            Path(name, "experiment"),
            robot=robot,
            port=port,
            start=policy,
            max_trials=size.trials,
            generations=size.generations,
            seed=seed,
        )
        record = {
            "unit": unit,
            "as it came": scored(policy, size.baseline_runs),
            "adapted on the prior": scored(on_prior, size.baseline_runs),
            "Ukemi": scored(load_policy(experiment.kept_policy), size.scoring_runs)
            | {"learned_from": learned_from(experiment), "claimed": experiment.summary()["reached"]},
        }
    progress(str(record))
    return record
