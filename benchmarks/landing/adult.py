"""The adult's landings: the eight starts of Table 2 beside a rag doll, other attitudes, no planner, and shoves."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import Check, Result, in_processes
from benchmarks.transfer import SCORING_SEED
from ukemi_sim.bodies.adult.landing.character import STRATEGIES
from ukemi_sim.bodies.adult.landing.fall import Faller
from ukemi_sim.bodies.adult.landing.land import RELIEF
from ukemi_sim.bodies.adult.landing.planner import PERIOD
from ukemi_sim.bodies.adult.landing.starts import PUBLISHED, Shove, Start
from ukemi_sim.bodies.adult.landing.table import CONDITION, table_of
from ukemi_sim.bodies.adult.landing.verdict import stress_of, verdict_of

STATED = "stated attitudes"
UNPLANNED = "stated attitudes, no planner"
ANY = "any attitude"
ANY_UNPLANNED = "any attitude, no planner"
SHOVED = "shoved"
BLIND = "shoved, no plan after the shove"
COUNTS = {STATED: 10, UNPLANNED: 5, ANY: 10, ANY_UNPLANNED: 10, SHOVED: 5, BLIND: 5}
"""Runs from each start. Those with the same number meet the same scatter, attitude and shove."""
SHOVE_TIME, SHOVE_SPEED, SHOVE_SPIN = 0.2, 1.0, 2.0
"""A shove adds that speed [m/s] forward or backward, and that spin [rad/s] about y, either way."""
PUBLISHED_CONDITIONS = (-0.01, -0.06, -0.03, 0.45), (-0.01, -0.06, -0.03, 3.08)


class Job(NamedTuple):
    """One fall."""

    kind: str
    start: int
    seed: tuple[int, ...]


@cache
def _faller() -> Faller:
    faller = Faller()
    faller.fall(table_of({}), Start(height=2.0))  # Loading compiled code is no part of a plan's time.
    return faller


def start_of(job: Job) -> Start:
    """Return a published start, scattered and changed as the job's kind says."""
    random = np.random.default_rng(job.seed)
    start = PUBLISHED[job.start].scattered(random)
    if job.kind in (ANY, ANY_UNPLANNED):
        attitude = Rotation.from_quat(random.normal(size=4)).as_euler("xyz", degrees=True)
        return start.model_copy(update={"attitude_degrees": tuple(attitude), "strategy": "auto"})
    if job.kind in (SHOVED, BLIND):
        speed, spin = random.choice([-1, 1], 2) * [SHOVE_SPEED, SHOVE_SPIN]
        return start.model_copy(update={"shove": Shove(time=SHOVE_TIME, velocity=(speed, 0, 0), spin=(0, spin, 0))})
    return start


def one_fall(job: Job) -> dict[str, Any]:
    """Return the figures of a fall, and of the rag doll's from its start."""
    faller = _faller()
    start = start_of(job)
    planned = job.kind not in (UNPLANNED, ANY_UNPLANNED)
    doll = stress_of(faller.drop(start).notes)
    fall = faller.fall(table_of({}), start, planned, SHOVE_TIME - PERIOD / 2 if job.kind == BLIND else math.inf)
    verdict = verdict_of(faller.model, fall.notes, fall.limb)
    figures: dict[str, Any] = {
        "landed": verdict.landed,
        "doll": doll,
        "relief": doll / verdict.stress,
        "error": fall.angle_error,
    }
    figures |= {"start": job.start, "strategy": STRATEGIES[fall.limb], "torque": float(np.abs(fall.notes.ctrl).max())}
    return verdict._asdict() | figures | {"floor": float(fall.notes.support.sum(axis=1).max()), "seconds": fall.seconds}


def _column(runs: list[dict[str, Any]], key: str) -> np.ndarray:
    return np.array([run[key] for run in runs])


def _row(runs: list[dict[str, Any]]) -> dict[str, str]:
    landed = _column(runs, "landed")
    relief = _column(runs, "relief")
    return {
        "rolled and stood": f"{landed.sum()} of {len(runs)}",
        "angle error, median": f"{np.degrees(np.median(_column(runs, 'error'))):.0f}°",
        "stress, median": f"{np.median(_column(runs, 'stress')) / 1e3:.1f} kN",
        "rag doll's": f"{np.median(_column(runs, 'doll')) / 1e3:.1f} kN",
        "times lower: median, least": f"{np.median(relief):.1f}, {relief.min():.1f}",
        "head touched": str((_column(runs, "head") > 0).sum()),
    }


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the scatter of the starts, the attitudes and the shoves. The controller is the shipped one."""
    jobs = [
        Job(kind, start, (SCORING_SEED, seed, start, index))
        for kind, count in COUNTS.items()
        for start in (range(len(PUBLISHED)) if kind == STATED or not quick else (1,))
        for index in range(1 if quick else count)
    ]
    runs: dict[str, list[dict[str, Any]]] = {}
    for job, run in zip(jobs, in_processes(one_fall, jobs), strict=True):
        runs.setdefault(job.kind, []).append(run)
    seconds = [one for each in runs.values() for run in each for one in run.pop("seconds")]
    by_start = [[run for run in runs[STATED] if run["start"] == start] for start in range(len(PUBLISHED))]
    share = {kind: float(_column(each, "landed").mean()) for kind, each in runs.items()}
    result = Result(details={"runs": runs, "plan_seconds": np.percentile(seconds, [50, 99, 100]).tolist()})
    result.checks = [
        Check("adult: share of Table 2's falls that roll and stand", share[STATED], 1.0, True),
        Check("adult: least times lower stress than a rag doll's", _column(runs[STATED], "relief").min(), RELIEF, True),
        Check("adult: longest plan [s]", max(seconds), PERIOD),
    ]
    published = dict.fromkeys(_row(runs[STATED]), "") | {
        "rolled and stood": "all",
        "times lower: median, least": "-, 4",
    }
    rows = [
        {"start": f"{number}: {start.strategy} first from {start.height:g} m"} | _row(each)
        for number, (start, each) in enumerate(zip(PUBLISHED, by_start, strict=True), 1)
    ]
    result.tables["The adult: Table 2"] = [*rows, {"start": "published"} | published]
    result.tables["The adult: what the planner is worth"] = [
        {"falls": kind} | _row(each) for kind, each in runs.items()
    ]
    result.tables["The adult: landing conditions"] = [
        {"strategy": name, "a, b, c, d": str(table_of({})[limb, CONDITION].tolist()), "published": str(list(theirs))}
        for limb, (name, theirs) in enumerate(zip(STRATEGIES, PUBLISHED_CONDITIONS, strict=True))
    ]
    return result
