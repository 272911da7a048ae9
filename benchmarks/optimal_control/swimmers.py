"""The swimmers of chapter 3 go round moving obstacles to a moving target, by MPC and by a library of laws.

Each course is also swum blind: MPC without the obstacles' cost, and the library with no berth.
"""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from ukemi_control.body_registry import get_body
from ukemi_sim.bodies.swimmer.course import OBSTACLE_RADIUS
from ukemi_sim.bodies.swimmer.model import TIMESTEP
from ukemi_sim.bodies.swimmer.rollout import NEAR
from ukemi_sim.problems import round_seed

BODIES = {
    "library": ("swimmer_10", "swimmer_5", "swimmer_3"),
    "mpc": ("swimmer_10", "swimmer_3d", "swimmer_5", "swimmer_3"),
}
COURSES = {"library": 20, "mpc": 5}
BLINDED_BY = {"library": "berth", "mpc": "obstacle_cost"}
PUBLISHED = {"library": "reaches; no obstacles", "mpc": "reaches and avoids; 10 to 30 ms"}


class Job(NamedTuple):
    """One swimmer's policy by one method, on some courses."""

    method: str
    body: str
    seed: int
    courses: int
    generations: int


def _swim(job: Job) -> dict[str, Any]:
    body = get_body(job.body, "swim")
    if job.method == "library":
        policy = body.refine(method="library", generations=job.generations, seed=job.seed)
    else:
        policy = body.first_policy()
    alone = policy.with_settings({"obstacles": 0})
    body.swims(alone, body.values(alone), job.seed)  # Compiled code is loaded before anything is timed.
    both = body.values(policy, {(name := BLINDED_BY[job.method]): np.array([policy.parameters[name], 0.0])})
    seeing, blind = zip(
        *(body.swims(policy, both, round_seed(job.seed, 1 + n)) for n in range(job.courses)), strict=True
    )
    updates = np.concatenate([one.updates for one in seeing])
    return job._asdict() | {
        "states": seeing[0].states.shape[1],
        "met": [not one.diverged and one.gap <= NEAR and one.clearance >= OBSTACLE_RADIUS for one in seeing],
        "gaps": [one.gap for one in seeing],
        "clearances": [one.clearance for one in seeing],
        "blind hits": [one.clearance < OBSTACLE_RADIUS for one in blind],
        "median update": float(np.median(updates)),
        "slowest update": float(updates.max()),
    }


def measure(seed: int, quick: bool) -> Result:
    """Swim courses that no library has practised on."""
    if quick:
        found = [_swim(Job(method, "swimmer_3", seed, 1, 1)) for method in BODIES]
    else:
        jobs = [Job(method, body, seed, COURSES[method], 12) for method, bodies in BODIES.items() for body in bodies]
        found = in_processes(_swim, sorted(jobs, key=lambda job: BODIES["mpc"].index(job.body)))
    rows = [
        {
            "method": one["method"],
            "body (states)": f"{one['body']} ({one['states']})",
            "reach and avoid": f"{sum(one['met'])} of {one['courses']}",
            "blind: hit": f"{sum(one['blind hits'])} of {one['courses']}",
            "worst gap": f"{max(one['gaps']):.2f} m",
            "least clearance": f"{min(one['clearances']):.2f} m",
            "update: median, slowest": f"{1e3 * one['median update']:.1f}, {1e3 * one['slowest update']:.1f} ms",
            "paper": PUBLISHED[one["method"]],
        }
        for one in sorted(found, key=lambda one: (one["method"], one["states"]))
    ]
    result = Result(tables={"Swimmers: two moving obstacles before a moving target": rows}, details={"swims": found})
    for method in BODIES:
        for key, what, target in (
            ("met", "courses reached without a hit", 0.95),
            ("blind hits", "blind swims that hit", 0.5),
        ):
            share = float(np.mean([each for one in found if one["method"] == method for each in one[key]]))
            result.checks.append(Check(f"swimmers by {method}: share of {what}", share, target, at_least=True))
    slowest = max(one["slowest update"] for one in found if one["method"] == "mpc")
    result.checks.append(Check("swimmers by mpc: slowest update [ms]", 1e3 * slowest, 1e3 * TIMESTEP))
    return result
