"""Limit cycles of chapter 4: the 2D problem beside its grid, and the planar walker on firm ground."""

import time
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.optimal_control.spring import NODES, from_random, grid_policy, spring_ring
from benchmarks.transfer import SCORING_SEED
from ukemi_control.body_registry import get_body
from ukemi_core.types import Array
from ukemi_sim.planning.cycle import feedback, nearest
from ukemi_sim.planning.value import InfiniteMpc, fit_value

NEAR, MATCH = 0.25, 0.15
"""The policy matches if, within this distance of the cycle, its RMS difference is this share of the grid's control."""
FAR = 1.0
STARTS = 15
RUNS = 20


def spring(seed: int, quick: bool) -> dict[str, Any]:
    """Compare policies at random states around the cheapest cycle of some random starts."""
    random = np.random.default_rng(seed)
    ring = spring_ring()
    began = time.process_time()
    loops = [from_random(ring, random) for _ in range(2 if quick else STARTS)]
    costs = np.array([ring.costs(loop).sum() for loop in loops])
    seconds = time.process_time() - began
    loop = loops[costs.argmin()]
    began = time.process_time()
    cycle = feedback(ring, loop)
    seconds = seconds / len(loops) + time.process_time() - began
    began = time.process_time()
    truth, entries = grid_policy(101 if quick else 201)
    grid_seconds = time.process_time() - began
    mpc = InfiniteMpc(ring, cycle, fit_value(ring, loop), 12, 5)

    def planned(state: Array) -> Array:
        mpc.plan = None
        return mpc.update(0.0, state).path.controls[0]

    laws = {
        "feedback": lambda state: cycle.control(ring, state),
        "no gains": lambda state: cycle.controls[nearest(ring, cycle.states, state)],
        "infinite-horizon MPC": planned,
    }
    errors: dict[str, list[float]] = {name: [] for name in laws}
    for radius in (NEAR, FAR):
        count = 10 if quick else 400
        away = radius * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
        states = (cycle.states[random.integers(NODES, size=count)] + np.c_[away.real, away.imag]).clip(-4, 4)
        for name, law in laws.items():
            difference = np.concatenate([law(state) for state in states]) - truth(states)
            errors[name].append(float(np.linalg.norm(difference) / np.linalg.norm(truth(states))))
    found = f"{(costs < 1.01 * costs.min()).sum()} of {len(loops)}"
    return {"errors": errors, "seconds": seconds, "grid_seconds": grid_seconds, "entries": entries, "found": found}


def walker(task: str, seed: int, quick: bool) -> dict[str, Any]:
    """Design a gait, and run it from the shoves that the seed picks."""
    body = get_body("walker", task)
    began = time.process_time()
    policy = body.refine(generations=1 if quick else 12, seed=seed)
    seconds = time.process_time() - began
    desired_values = body.desired_by(policy)
    randoms = [np.random.default_rng([SCORING_SEED, seed, index]) for index in range(1 if quick else RUNS)]
    verdicts = [body.perform(policy, desired_values, random) for random in randoms]
    blind = policy.with_settings({"gains": np.zeros(np.shape(policy.settings["gains"])).tolist()})
    return {
        "seconds": seconds,
        "wanted": desired_values["speed"],
        "helper_force": policy.origin["helper_force"],
        "falls": sum(one.fell for one in verdicts),
        "speeds": [one.run.speed for one in verdicts],
        "flights": [one.run.flight for one in verdicts],
        "penetration": max(float(-one.run.heights.min()) for one in verdicts),
        "open_loop": float(body.perform(blind, desired_values, randoms[0]).run.time[-1]),
    }


def _part(job: tuple[str, int, bool]) -> dict[str, Any]:
    return spring(*job[1:]) if job[0] == "spring" else walker(*job)


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the starts, the states and the shoves. Times are those of one core."""
    names = ("spring", "walk", "jog")
    result = Result(details=dict(zip(names, in_processes(_part, [(name, seed, quick) for name in names]), strict=True)))
    plane, walk, jog = result.details.values()
    off = [max(abs(speed / gait["wanted"] - 1) for speed in gait["speeds"]) for gait in (walk, jog)]
    result.checks = [
        Check("2D problem: difference from the grid's policy near the cycle", plane["errors"]["feedback"][0], MATCH),
        Check("2D problem: time of a cycle over the grid's", plane["seconds"] / plane["grid_seconds"], 1),
        Check("walker: falls", walk["falls"] + jog["falls"], 0),
        Check("walker: worst error of speed at 2 m/s", off[0], 0.1),
        Check("walker: most time in flight at 2 m/s", max(walk["flights"]), 0.02),
        Check("walker: worst error of speed at 4 m/s", off[1], 0.1),
        Check("walker: least time in flight at 4 m/s", min(jog["flights"]), 0.1, True),
    ]
    published = {"feedback": "valid only close to the cycle", "infinite-horizon MPC": "equal almost everywhere"}
    rows = [
        ("time of a cycle with its gains", f"{plane['seconds']:.2f} s", "0.3 s"),
        ("time of the grid", f"{plane['grid_seconds']:.1f} s", "86 s"),
        ("entries of the grid's matrix", f"{plane['entries'] / 1e6:.1f} million", "1.2 million"),
        ("random starts that reach the best cycle", plane["found"], "15 of 15"),
        *(
            (f"{name}: difference within {NEAR:g}, and {FAR:g}", f"{near:.1%}, {far:.1%}", published.get(name, ""))
            for name, (near, far) in plane["errors"].items()
        ),
    ]
    result.tables["The 2D problem"] = [dict(zip(("figure", "measured", "published"), row, strict=True)) for row in rows]
    result.tables["The planar walker, under its feedback on firm ground"] = [
        {
            "gait": name,
            "speed": f"{min(gait['speeds']):.2f} to {max(gait['speeds']):.2f} m/s",
            "published": f"{gait['wanted']:g} m/s wanted",
            "falls": f"{gait['falls']} of {len(gait['speeds'])}",
            "flight": f"{np.mean(gait['flights']):.0%}",
            "deepest": f"{gait['penetration'] * 100:.0f} cm",
            "lasts without gains": f"{gait['open_loop']:.1f} s",
            "design": f"{gait['seconds']:.0f} s",
            "published design": about,
        }
        for name, gait, about in (("walk", walk, "60 s"), ("run", jog, "not given"))
    ]
    return result
