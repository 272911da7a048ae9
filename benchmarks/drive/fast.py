"""`transfer walk` at 25 cm/s on used units, beside domain randomisation at that speed."""

import math
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.robots import in_lockstep
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks.walk import DURATION, TOLERANCE
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.rotations import roll_pitch_yaw
from ukemi_dynamixel.chain import Chain
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer

SPEED = 0.25
"""[m/s]"""
STRAIGHT = math.radians(5)
START = Path(__file__).resolve().parents[2] / "examples/fast_walk.json"
"""Both methods set out from this."""

_BASELINE_SEARCHES = 6  # As many as a transfer usually makes.


@dataclass(frozen=True)
class Size:
    """How much of everything is done."""

    units: int = 10
    scoring_runs: int = 6
    trials: int = 5
    generations: int = GENERATIONS


def measure(seed: int, quick: bool, size: Size | None = None) -> Result:
    """Run both methods on the units that the seed picks."""
    size = size or (Size(1, 1, 1, 1) if quick else Size())
    start = load_policy(START)
    progress("Searching the randomised policy")
    randomised = refine(
        "walk", start=start, generations=size.generations * (1 if quick else _BASELINE_SEARCHES), seed=seed
    )
    first = FIRST_UNIT + Size.units * seed
    units = in_processes(partial(_try_unit, size, start, randomised, seed), range(first, first + size.units))
    rows = []
    for method in ("Ukemi", "randomised"):
        own = [unit[method] for unit in units]
        speeds = [record["speed"] for record in own if record["speed"]]
        rows.append(
            {
                "method": method,
                "units at the goal": f"{sum(record['reached'] for record in own)} of {len(own)}",
                "falls": f"{sum(record['falls'] for record in own)} in {size.scoring_runs * len(own)}",
                "median speed": f"{np.median(speeds or [0]) * 100:.1f} cm/s",
            }
        )
    checks = [
        Check("share of units at the goal", float(np.mean([unit["Ukemi"]["reached"] for unit in units])), 0.8, True),
        Check("share of transfers with a fall", float(np.mean([unit["trial_falls"] > 0 for unit in units])), 0.2),
    ]
    return Result(checks, {"A walk at 25 cm/s": rows}, {"units": units})


def _try_unit(size: Size, start: Policy, randomised: Policy, seed: int, unit: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"max_trials": size.trials, "generations": size.generations, "seed": seed}
        experiment = transfer("walk", Path(folder), port=f"virtual:{unit}+used", start=start, **options)
        record = {
            "unit": unit,
            "trials": [f"{done.policy.value('speed'):.3g}: {done.result}" for done in experiment.rounds],
            "trial_falls": sum(done.result.fell for done in experiment.rounds),
            "claimed": experiment.summary()["reached"],
            "Ukemi": _score(load_policy(experiment.kept_policy), unit, size.scoring_runs),
            "randomised": _score(randomised, unit, size.scoring_runs),
        }
    progress(str(record))
    return record


def _score(policy: Policy, unit: int, count: int) -> dict[str, Any]:
    """The goal is no fall, the mean speed within its tolerance, and the median run within `STRAIGHT`, by the truth."""
    robot = load_robot()
    upright = []
    for run in range(count):
        with in_lockstep(robot, unit, SCORING_SEED + run, ("used",)) as (virtual, bus, _):
            plant = virtual.plant
            heading = roll_pitch_yaw(plant.data.qpos[3:7])[2]
            if not ControlLoop(Chain(robot, bus)).run(policy.build(robot), DURATION):
                upright.append((plant.measure_distance() / DURATION, roll_pitch_yaw(plant.data.qpos[3:7])[2] - heading))
    if not upright:
        return {"reached": False, "falls": count, "speed": None, "heading": None}
    speeds, headings = np.transpose(upright)
    speed = float(speeds.mean())
    heading = float(np.median(np.abs(headings)))
    reached = len(upright) == count and abs(speed / SPEED - 1) <= TOLERANCE and heading <= STRAIGHT
    return {"reached": reached, "falls": count - len(upright), "speed": speed, "heading": heading}
