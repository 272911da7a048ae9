"""The energy of the Bioloid's designed walk beside that of its hand-shaped one, when both are tuned to save it.

Both gaits get the same cost, which is the walk's own plus the energy that the servos' readings imply. They get the same
long search on the prior, and the same transfers to the same unseen units. The hidden truth gives the energy in the end.
"""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.optimal_control.gait import GAITS, RUNS, SPEEDS, judge
from benchmarks.transfer import FIRST_UNIT
from ukemi_control.heat import Windings
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import Outcome, Score, Walk
from ukemi_control.tasks.walk import DURATION, TOLERANCE
from ukemi_core.options import progress
from ukemi_core.robot import Robot
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer

UNITS = 6
FIRST_GENERATIONS = 48
PRICE = 30.0
"""So much energy adds 1 to the cost [J/m]."""


@contextlib.contextmanager
def _pricing_energy() -> Iterator[None]:
    """Add energy to the task `walk` itself, since the designed gait serves no other task."""
    usual = Walk.score_upright

    def score_upright(task: Walk, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        assert outcome.load is not None and outcome.velocity is not None
        stall_current = [motor_of(joint.servo).stall_current for joint in robot.joints]
        current = Windings(robot).current(outcome.load, outcome.velocity) * stall_current
        power = robot.voltage * np.maximum(outcome.load * current, 0).sum(axis=2).mean(axis=1)
        score = usual(task, robot, policy, outcome)
        return replace(score, cost=score.cost + power * DURATION / task.wanted_distance(policy) / PRICE)

    with mock.patch.object(Walk, "score_upright", score_upright):
        yield


def _first_policy(seed: int, quick: bool, gait: str) -> Policy:
    with _pricing_energy():
        return refine("walk", method=GAITS[gait], generations=1 if quick else FIRST_GENERATIONS, seed=seed)


def _transferred(seed: int, quick: bool, case: tuple[str, Policy, int]) -> dict[str, Any]:
    gait, first, unit = case
    size: dict = {"max_trials": 1, "gaussian_process": False} if quick else {}
    with _pricing_energy(), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        done = transfer(
            "walk", folder / "walk", port=f"virtual:{unit}", start=first, method=GAITS[gait], seed=seed, **size
        )
        found = judge(load_policy(done.kept_policy), unit, seed, 1 if quick else RUNS, folder)
    progress(f"Unit {unit}, {gait}: {found}")
    return {"gait": gait, "unit": unit, "trials": len(done.rounds), **found}


def measure(seed: int, quick: bool) -> Result:
    """Compare on the units that the seed picks."""
    units = range(first := FIRST_UNIT + UNITS * seed, first + (1 if quick else UNITS))
    firsts = in_processes(partial(_first_policy, seed, quick), GAITS)
    cases = [(gait, policy, unit) for unit in units for gait, policy in zip(GAITS, firsts, strict=True)]
    found = in_processes(partial(_transferred, seed, quick), cases)
    designed, shaped = ([one["energy"] or np.nan for one in found if one["gait"] == gait] for gait in GAITS)
    ratios = np.divide(designed, shaped)
    missed = [one for one in found if one["falls"] or abs(one["speed"] / SPEEDS[0] - 1) > TOLERANCE]
    rows = [
        {
            **{key: str(one[key]) for key in ("unit", "gait", "trials", "falls")},
            "speed": f"{one['speed'] * 100:.1f} cm/s",
            "energy": f"{one['energy']:.0f} J/m" if one["energy"] else "-",
        }
        for one in found
    ]
    checks = [
        Check("designed walk's energy over the hand-shaped one's, median unit", float(np.nanmedian(ratios)), 1),
        Check("thrifty walks that fall or miss their speed", len(missed), 0),
    ]
    return Result(checks, {f"Both gaits at 10 cm/s, with energy in the cost, {RUNS} runs each": rows}, {"units": found})
