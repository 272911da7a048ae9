"""Other people's robots, motions and logs, and how the work grows with a log's length."""

import math
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes, real_data
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.deploy import run
from ukemi_control.motions.importing import import_motions
from ukemi_control.tasks.walk import TOLERANCE
from ukemi_core.options import progress
from ukemi_core.trial import Trial, load_trial
from ukemi_sim.bias import learn
from ukemi_sim.logs import LogOptions, export, load_logs
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.replay import replay
from ukemi_sim.robots.new import new_robot
from ukemi_sim.transfer import transfer

PAGES = ("f_r1", "rt", "l_b_kick", "r_attack")
GROWTH = 12.0
"""About ten, with room for the noise of timing."""


@dataclass(frozen=True)
class Size:
    """How much of everything is done."""

    units: int = 5
    pages: int = len(PAGES)
    trials: int = 3
    """With none, the untuned policies are scored."""
    runs: int = 5
    generations: int = GENERATIONS
    long_log: float = 3600.0
    """[s]"""
    logged_robot: str = "bioloid_gp"


def measure(seed: int, quick: bool) -> Result:
    """Run all four parts, on the units that the seed picks."""
    size = Size(1, 1, 0, 1, 1, 10.0, "pendulum") if quick else Size()
    result = Result()
    first = FIRST_UNIT + Size.units * seed
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        imported = new_robot(real_data("bioloid_gp") / "BioloidGP.URDF", folder / "bioloid_urdf").path
        motions = import_motions(real_data("user_files") / "bio_gp_humanoid_kr.mtn", folder, only=PAGES[: size.pages])
        robots = {"the Bioloid's URDF": str(imported), "x_humanoid": "x_humanoid"}
        jobs = [partial(_walk, robot, unit) for robot in robots.values() for unit in range(first, first + size.units)]
        jobs += [partial(_motion, one.path, first + place) for place, one in enumerate(motions)]
        records = in_processes(partial(_do, size, seed), jobs)
        for place, robot in enumerate(robots):
            _report_walks(result, robot, records[place * size.units :][: size.units], size)
        _report_motions(result, records[len(robots) * size.units :])
        _widowx(result, seed)
        _growth(result, folder, first, size)
    return result


def _do(size: Size, seed: int, job: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        record = job(size, seed, Path(name))
    progress(str(record))
    return record


def _transferred(task: str, folder: Path, size: Size, **given: Any) -> tuple[Path | str, int]:
    """Return the policy that a transfer keeps, and how many trials it took."""
    if not size.trials:
        return given.get("motion", task), 0
    done = transfer(task, folder, max_trials=size.trials, generations=size.generations, **given)
    return done.best.policy_path, len(done.rounds)


def _walk(robot: str, unit: int, size: Size, seed: int, folder: Path) -> dict[str, Any]:
    where: dict[str, Any] = {"robot": robot, "port": f"virtual:{unit}"}
    kept, trials = _transferred("walk", folder, size, **where, seed=seed)
    runs = run(kept, **where, repeat=size.runs, out=folder / "scoring", seed=SCORING_SEED + seed)
    speed = float(np.mean([one.figures["speed"] for one in runs]))
    falls = sum(one.fell for one in runs)
    reached = not falls and abs(speed / 0.1 - 1) <= TOLERANCE
    return {"unit": unit, "trials": trials, "speed": speed, "falls": falls, "reached": reached}


def _report_walks(result: Result, robot: str, records: list[dict[str, Any]], size: Size) -> None:
    name = f"units of {robot} at the walking goal within {size.trials} trials"
    result.checks.append(Check(name, sum(one["reached"] for one in records), size.units, at_least=True))
    result.details[robot] = records
    result.tables[f"Walking: {robot}"] = [
        {**{key: str(one[key]) for key in ("unit", "trials", "falls")}, "speed": f"{one['speed'] * 100:.1f} cm/s"}
        for one in records
    ]


def _motion(policy: Path, unit: int, size: Size, seed: int, folder: Path) -> dict[str, Any]:
    port = f"virtual:{unit}"
    record = dict[str, Any](motion=policy.stem, unit=unit)
    kept, _ = _transferred(
        "track", folder, replace(size, trials=min(2, size.trials)), motion=policy, port=port, seed=seed
    )
    for name, played in (("imported", policy), ("refined", kept)):
        runs = run(played, port=port, repeat=size.runs, out=folder / "scoring", seed=SCORING_SEED + seed)
        errors = [one.figures["error"] for one in runs if not one.fell]
        record[name] = {"falls": len(runs) - len(errors), "error": float(np.mean(errors)) if errors else None}
    return record


def _report_motions(result: Result, records: list[dict[str, Any]]) -> None:
    def cell(falls: int, error: float | None) -> str:
        return f"{falls} falls" + ("" if error is None else f", {math.degrees(error):.1f}°")

    result.checks.append(Check("falls of refined motions", sum(one["refined"]["falls"] for one in records), 0))
    result.details["motions"] = records
    result.tables["Stock motions"] = [
        {"motion": one["motion"], **{name: cell(**one[name]) for name in ("imported", "refined")}} for one in records
    ]


def _widowx(result: Result, seed: int) -> None:
    log = load_logs(real_data("widowx_arm") / "waist_diagnostics.bag", options=LogOptions(servo="XM430"))[0]
    early, late = (
        load_logs(log, options=half)
        for half in (LogOptions(until=log.duration / 2), LogOptions(since=log.duration / 2))
    )
    bias = learn(early, seed=seed)
    before, after = (replay(late, bias=one)[0].error for one in (None, bias))
    result.checks.append(Check("WidowX waist, second half: learned over nominal error", after / before, 1))
    result.details["widowx"] = {"nominal": before, "learned": after, "delay": float(bias.dynamics()["delay"][0])}
    result.tables["WidowX waist, second half"] = [
        {"nominal": f"{math.degrees(before):.1f}°", "learned": f"{math.degrees(after):.1f}°"}
    ]


def _growth(result: Result, folder: Path, unit: int, size: Size) -> None:
    """A robot's exercise ends as it begins, so a long log can be made of it. Each is a CSV file."""
    trial = load_trial(run("track", robot=size.logged_robot, port=f"virtual:{unit}", out=folder)[0].log)
    rows = []
    lengths = 1.0, size.long_log / 10, size.long_log
    warm_up, *logs = (
        export(_repeated(trial, seconds), folder / f"{place}.csv") for place, seconds in enumerate(lengths)
    )
    for work in ("read", "replay", "learn"):
        costs = []
        for log in logs:
            progress(f"{work}: {log.stat().st_size / 1e6:.0f} MB of CSV")
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                costs.append(pool.submit(_cost, work, warm_up, log).result())
        (short_time, short_memory), (long_time, long_memory) = costs
        result.checks.append(Check(f"{work}: time for ten times the log", long_time / short_time, GROWTH))
        result.checks.append(Check(f"{work}: memory for ten times the log", long_memory / short_memory, GROWTH))
        rows.append(
            {
                "work": work,
                **{f"{s:g} s": f"{t:.1f} s, {m / 1e6:.0f} MB" for s, (t, m) in zip(lengths[1:], costs, strict=True)},
            }
        )
        result.details[work] = costs
    result.tables["Time and peak memory, by the length of the log"] = rows


def _repeated(trial: Trial, seconds: float) -> Trial:
    ticks = np.arange(round(seconds * trial.robot.rate) + 1)
    arrays: dict[str, Any] = {
        field.name: values[ticks % len(values)]
        for field in fields(trial)
        if isinstance(values := getattr(trial, field.name), np.ndarray)
    }
    arrays["time"] = ticks / trial.robot.rate
    return replace(trial, **arrays)


def _cost(work: str, warm_up: Path, log: Path) -> tuple[float, float]:
    """Return the time [s] without that of compiling, and the process's peak memory [bytes]."""
    function: Any = {"read": load_logs, "replay": replay, "learn": learn}[work]
    (load_logs if work == "read" else replay)(warm_up)
    start = time.perf_counter()
    function(log)
    return time.perf_counter() - start, 1024.0 * int(
        Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    )
