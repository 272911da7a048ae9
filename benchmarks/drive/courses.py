"""`transfer drive` on used units, then random courses and a long drive by `cmd_vel`, beside the tuned gait."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.drive.steering import STRETCH_TIME, Steered, steer
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.policy import Policy, load_policy
from ukemi_control.representations.courses import random_courses
from ukemi_control.tasks import get_task
from ukemi_control.tasks.drive import misses, wanted_twists
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.types import Array
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.transfer import transfer

TASKS = {"drive": "Ukemi", "walk": "the gait"}

_STRETCHES = 4  # Of a course of 20 s.
_PARTS = "forwards", "sideways", "turning"


@dataclass(frozen=True)
class Size:
    """How much of everything is done."""

    units: tuple[tuple[str, int], ...] = ("bioloid_gp", 2), ("x_humanoid", 1)
    courses: int = 20
    """On each unit."""
    baseline_courses: int = 5
    trials: int = 4
    generations: int = GENERATIONS
    long_drive: float = 600.0
    """On each Bioloid [s]."""


class _Unit(NamedTuple):
    robot: str
    number: int
    task: str


def measure(seed: int, quick: bool) -> Result:
    """Run both tasks on the units that the seed picks."""
    size = Size((("bioloid_gp", 1), ("x_humanoid", 1)), 1, 1, 1, 1, STRETCH_TIME) if quick else Size()
    first = FIRST_UNIT + 10 * seed
    units = [
        _Unit(robot, first + index, task) for task in TASKS for robot, count in size.units for index in range(count)
    ]
    return _summarise(dict(zip(units, in_processes(partial(_try_unit, size, seed), units), strict=True)))


def _twists(robot: str, count: int, stretches: int, random: np.random.Generator) -> Array:
    """Return random courses over all that the task drive wants of a robot, shape (count, stretches, 3)."""
    goal = get_task("drive").first_policy(load_robot(robot))
    return wanted_twists(goal.with_settings({"courses": random_courses(count, stretches, random)}), count)


def _try_unit(size: Size, seed: int, unit: _Unit) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        experiment = transfer(
            unit.task,
            Path(folder),
            robot=unit.robot,
            port=f"virtual:{unit.number}+used",
            max_trials=size.trials,
            generations=size.generations,
            seed=seed,
        )
        policy = load_policy(experiment.kept_policy)
        record: dict[str, Any] = {
            "trials": [str(done.result) for done in experiment.rounds],
            "trial_falls": sum(done.result.fell for done in experiment.rounds),
            "claimed": experiment.summary()["reached"],
        }
    courses = _twists(unit.robot, size.courses, _STRETCHES, np.random.default_rng([seed, unit.number]))
    record |= _on_courses(unit, policy, courses[: size.courses if unit.task == "drive" else size.baseline_courses])
    if unit.robot == "bioloid_gp":
        record["long"] = _long_drive(unit, policy, size.long_drive, np.random.default_rng([seed, unit.number, 1]))
    progress(f"{unit}: { ({key: value for key, value in record.items() if key not in ('misses', 'errors')}) }")
    return record


def _on_courses(unit: _Unit, policy: Policy, courses: Array) -> dict[str, Any]:
    robot = load_robot(unit.robot)
    runs = [steer(robot, policy, unit.number, SCORING_SEED + index, twists) for index, twists in enumerate(courses)]
    wanted = np.concatenate([twists[: len(run.velocities)] for twists, run in zip(courses, runs, strict=True)])
    velocities = np.concatenate([run.velocities for run in runs])
    moving = wanted.any(axis=1)
    return {
        "courses": len(runs),
        "falls": sum(run.fell for run in runs),
        "stops": sum(bool(run.fault) for run in runs),
        "misses": misses(velocities, wanted)[moving].round(2).tolist(),
        "errors": (velocities - wanted)[moving].round(4).tolist(),
        "hip_yaw": max(run.hip_yaw for run in runs),
    }


def _long_drive(unit: _Unit, policy: Policy, duration: float, random: np.random.Generator) -> dict[str, Any]:
    """Drive without a pause. A fall ends the drive, and counts as not lasting."""
    stretches = round(duration / STRETCH_TIME)
    twists = np.concatenate(_twists(unit.robot, 2 * stretches + 10, 1, random))
    twists = twists[twists[:, ::2].any(axis=1)][:stretches]
    run: Steered = steer(load_robot(unit.robot), policy, unit.number, SCORING_SEED, twists)
    return {
        "lasted": run.lasted / duration,
        "fell": run.fell,
        "fault": run.fault,
        "hottest": run.hottest,
        "share": run.share,
    }


def _summarise(records: dict[_Unit, dict[str, Any]]) -> Result:
    result = Result(details={"units": [unit._asdict() | record for unit, record in records.items()]})
    rows = []
    for robot in dict.fromkeys(unit.robot for unit in records):
        for task, method in TASKS.items():
            own = [record for unit, record in records.items() if (unit.robot, unit.task) == (robot, task)]
            off = np.reshape([miss for record in own for miss in record["misses"]] or [9.0] * 3, (-1, 3))
            errors = np.reshape([error for record in own for error in record["errors"]] or [9.0] * 3, (-1, 3))
            courses = sum(record["courses"] for record in own)
            falls = sum(record["falls"] for record in own)
            typical = np.median(np.abs(errors), axis=0) * [100, 100, 1]
            rows.append(
                {
                    "robot": robot,
                    "method": method,
                    **{
                        f"{part} within": f"{share:.0%}"
                        for part, share in zip(_PARTS, (off <= 1).mean(axis=0), strict=True)
                    },
                    "median errors": "{:.1f} cm/s, {:.1f} cm/s, {:.3f} rad/s".format(*typical),
                    "falls": f"{falls} in {courses}",
                    "falls in trials": str(sum(record["trial_falls"] for record in own)),
                }
            )
            if task == "drive":
                worst = float(np.percentile(off, 90, axis=0).max())
                result.checks += [
                    Check(f"{robot}: velocity's error over its tolerance, 90th percentile of the worst part", worst, 1),
                    Check(f"{robot}: falls in 100 courses", 100 * falls / courses, 1),
                ]
                if load_robot(robot).hip_yaw_names:
                    result.checks.append(Check(f"{robot}: hip yaws' travel [rad]", own[0]["hip_yaw"], 0.05, True))
    long_drives = {unit: record["long"] for unit, record in records.items() if "long" in record}
    lasted = [drive["lasted"] for unit, drive in long_drives.items() if unit.task == "drive"]
    result.checks.append(
        Check("share of the long drive that the median unit lasts", round(np.median(lasted), 2), 1, True)
    )
    result.tables["Random courses of 20 s"] = rows
    result.tables["A long drive without a pause"] = [
        {
            "unit": str(unit.number),
            "method": TASKS[unit.task],
            "lasted": f"{drive['lasted']:.0%}",
            "ended in": "a fall" if drive["fell"] else drive["fault"] or "a stand",
            "hottest": f"{drive['hottest']:.0f} °C",
            "speed left by easing": f"{drive['share']:.0%}",
        }
        for unit, drive in long_drives.items()
    ]
    return result
