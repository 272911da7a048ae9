"""The hopper of chapter 5 on firm ground: infinite-horizon MPC, beside its parts alone."""

import time
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.transfer import SCORING_SEED
from ukemi_control.policy import Policy
from ukemi_core.types import Array
from ukemi_sim.bodies.planar.hopper import PLANNING, TICK, Hop, replanning
from ukemi_sim.planning.mpc import Mpc

OURS = "infinite-horizon MPC"
PLAIN = "plain MPC"
VALUELESS = "no value, same warm starts"
FEEDBACK = "cycle's feedback"
CASES = {"steady": {}, "long": {"top_link": 0.8}, "tossed": {"toss": 2.0}}
COUNTS = {OURS: (10, 10, 100), PLAIN: (3, 3, 20), VALUELESS: (3, 3, 20), FEEDBACK: (10, 10, 100)}
"""Runs of each case. All controllers meet the same ones."""


class Job(NamedTuple):
    """One run."""

    kind: str
    case: str
    policy: Policy
    seed: tuple[int, ...]
    duration: float


def one_run(job: Job) -> dict[str, Any]:
    """Return the figures of a run, and the time that one core took for each update [s]."""
    body = Hop()
    policy = job.policy
    times = []
    body.duration, desired_values = job.duration, {**body.desired_by(policy), **CASES[job.case]}
    if job.kind == VALUELESS:
        zeros = {key: np.zeros(np.shape(policy.settings[key])).tolist() for key in ("levels", "gradients", "hessians")}
        policy = policy.with_settings(zeros)
    controller, start = body.controller(policy, desired_values)
    if job.kind == PLAIN:
        ring = body.ring(desired_values)
        controller = replanning(Mpc(ring.model, ring.cost, **PLANNING))

    def timed(tick: int, state: Array) -> Array:
        began = time.process_time()
        control = controller(tick, state)
        times.append(time.process_time() - began)
        return control

    verdict = body.under(timed, start, desired_values, np.random.default_rng(job.seed))
    recovery = verdict.figures.get("recovery", np.nan)
    good = np.isfinite(recovery) if desired_values["toss"] else not verdict.fell and not any(verdict.failed.values())
    figures = {"speed": verdict.judged.speed, "flight": verdict.judged.flight, "times": times[1:]}
    return figures | {"good": bool(good), "recovery": recovery, "down": bool((verdict.run.heights[:, :2] < 0).any())}


def _designed(job: tuple[str, int, int]) -> tuple[Policy, float]:
    began = time.monotonic()
    return Hop().refine(method=job[0], generations=job[1], seed=job[2]), time.monotonic() - began


def _summary(runs: list[dict[str, Any]]) -> dict[str, Any]:
    good = [run for run in runs if run["good"]]
    lists = {key: [run[key] for run in good if np.isfinite(run[key])] for key in ("speed", "flight", "recovery")}
    return {"runs": len(runs), "good": len(good), "down": sum(run["down"] for run in runs), **lists}


def _cell(case: dict[str, Any]) -> str:
    text = f"{case['good']} of {case['runs']}"
    speeds = case["speed"]
    times = case["recovery"]
    if times:
        return f"{text}, after {np.median(times):.1f} s (at most {max(times):.1f})"
    return f"{text}, at {min(speeds):.2f} to {max(speeds):.2f} m/s" if speeds else text


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the shoves and the tosses. The offline time includes the runs by which `refine` checks itself."""
    methods = [(method, 1 if quick else 12, seed) for method in Hop.methods[: 1 if quick else 2]]
    designs = in_processes(_designed, methods)
    (policy, offline) = designs[0]
    duration = 1.0 if quick else Hop.duration
    jobs = [
        Job(kind, case, designs[-1][0] if kind == FEEDBACK else policy, (SCORING_SEED, seed, index), duration)
        for kind, counts in ({OURS: (1, 1, 1), PLAIN: (1, 1, 1)} if quick else COUNTS).items()
        for case, count in zip(CASES, counts, strict=True)
        for index in range(count)
    ]
    runs: dict[str, dict[str, list[dict[str, Any]]]] = {}
    for job, run in zip(jobs, in_processes(one_run, jobs), strict=True):
        runs.setdefault(job.kind, {}).setdefault(job.case, []).append(run)
    details = {kind: {case: _summary(each) for case, each in cases.items()} for kind, cases in runs.items()}
    updates = {
        kind: np.percentile([one for each in cases.values() for run in each for one in run["times"]], [50, 99]).tolist()
        for kind, cases in runs.items()
    }
    (steady, long, tossed) = details[OURS].values()
    off = max(abs(run["speed"] - 1) for run in runs[OURS]["steady"])
    result = Result(details=details | {"offline_seconds": offline, "update_seconds": updates})
    result.checks = [
        Check("hopper: runs that fail to hop", steady["runs"] - steady["good"], 0),
        Check("hopper: worst error of speed [m/s]", off, 0.1),
        Check("hopper: share of tosses recovered", tossed["good"] / tossed["runs"], 0.95, True),
        Check("hopper: runs that fail to hop with a top link 60 % longer", long["runs"] - long["good"], 0),
        Check("hopper: offline time [s]", offline, 120),
        Check("hopper: 99th percentile of an update's time [s]", updates[OURS][1], TICK),
    ]
    headings = ("controller", "hops for 10 s", "with a longer top link", "recovers", "update: median, 99 %", "offline")
    took = {PLAIN: "", FEEDBACK: f"{designs[-1][1]:.0f} s"}
    rows = [
        (
            kind,
            *map(_cell, cases.values()),
            ", ".join(f"{one * 1e3:.1f}" for one in updates[kind]) + " ms",
            took.get(kind, f"{offline:.0f} s"),
        )
        for kind, cases in details.items()
    ]
    rows.append(("published", "1 m/s wanted", "hops", "from any perturbation", "real time, at 20 ms", "65 min"))
    result.tables["The hopper"] = [dict(zip(headings, row, strict=True)) for row in rows]
    return result
