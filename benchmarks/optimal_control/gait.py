"""The Bioloid's designed walk beside its hand-shaped one, after the same transfers to the same unseen units.

Each gait is transferred at 10 cm/s, and then climbs a ladder of wanted speeds: every rung is a `refine` on that
transfer's bias, from the policy of the rung below. Rungs are judged by runs that no search sees, and the first with a
fall ends the climb. The top speed is the highest mean of a rung below that.
"""

import tempfile
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.robots import in_lockstep
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.loop import ControlLoop
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks.walk import DURATION, TOLERANCE
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.trial import new_trial_path
from ukemi_dynamixel.chain import Chain
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer
from ukemi_sim.virtual.plant import TIMESTEP, Plant

UNITS = 2
RUNS = 5
SPEEDS = 0.10, 0.20, 0.23, 0.26, 0.29
"""Wanted, from a stand to a stand [m/s]. A policy may ask for 0.3 at most."""
GAITS = {"designed": "inverse-dynamics", "hand-shaped": None}


class Case(NamedTuple):
    """One gait on one unit."""

    gait: str
    unit: int
    seed: int
    quick: bool


class MeteredLoop(ControlLoop):
    """Adds up what the unit's motors draw from the supply while the controller runs [J]. Electronics are left out."""

    def __init__(self, chain: Chain, plant: Plant) -> None:
        super().__init__(chain)
        self._plant = plant
        self.energy = 0.0

    def run(self, controller: Any, *arguments: Any, **options: Any) -> bool:
        reset = controller.reset

        def begin(observation: Any) -> None:
            self._note(self._plant.time + DURATION)
            reset(observation)

        controller.reset = begin
        return super().run(controller, *arguments, **options)

    def _note(self, end: float) -> None:
        plant = self._plant
        self.energy += plant.voltage * TIMESTEP * np.maximum(plant.servos["winding"] * plant.servos["duty"], 0).sum()
        if plant.time < end:
            plant.later(plant.time + TIMESTEP / 2, lambda: self._note(end))


def judge(policy: Policy, unit: int, seed: int, count: int, folder: Path) -> dict[str, Any]:
    """Run a policy through the bus. Return its falls, and the other runs' mean speed [m/s] and energy [J/m]."""
    robot = load_robot()
    upright = []
    for index in range(count):
        with in_lockstep(robot, unit, SCORING_SEED + RUNS * seed + index) as (virtual, bus, operator):
            loop = MeteredLoop(chain := Chain(robot, bus), virtual.plant)
            trial = record_trial(Connection(f"virtual:{unit}", chain, operator), policy, new_trial_path(folder), loop)
        if not trial.fell:
            upright.append((score_trial(trial).figures["speed"], loop.energy))
    speed, energy = np.mean(upright, axis=0).tolist() if upright else (0.0, 0.0)
    return {"falls": count - len(upright), "speed": speed, "energy": energy / DURATION / speed if speed > 0 else None}


def climb(case: Case) -> dict[str, Any]:
    """Return the record of the transfer, and of each rung."""
    method = GAITS[case.gait]
    rungs: list[dict[str, Any]] = []
    size: dict = {"max_trials": 1, "generations": 1, "gaussian_process": False} if case.quick else {}
    with tempfile.TemporaryDirectory() as folder:
        port = f"virtual:{case.unit}"
        experiment = transfer("walk", Path(folder, "experiment"), port=port, method=method, seed=case.seed, **size)
        policy = load_policy(experiment.kept_policy)
        for wanted in SPEEDS[: 1 if case.quick else None]:
            if rungs:
                start = policy.with_parameters({"speed": wanted})
                policy = refine("walk", bias=experiment.latest_bias, start=start, method=method, seed=case.seed)
            rungs.append(judge(policy, case.unit, case.seed, 1 if case.quick else RUNS, Path(folder)))
            progress(f"Unit {case.unit}, {case.gait}, {wanted * 100:g} cm/s wanted: {_cell(rungs[-1])}")
            if rungs[-1]["falls"]:
                break
    return {
        "gait": case.gait,
        "unit": case.unit,
        "trials": len(experiment.rounds),
        "falls_in_transfer": sum(done.result.fell for done in experiment.rounds),
        "rungs": rungs,
        "top_speed": max((rung["speed"] for rung in rungs if not rung["falls"]), default=0.0),
    }


def _cell(rung: dict[str, Any]) -> str:
    parts = [f"{rung['speed'] * 100:.1f} cm/s, {rung['energy']:.0f} J/m"] if rung["energy"] else []
    return ", ".join(parts + ([f"{rung['falls']} fell"] if rung["falls"] else []))


def measure(seed: int, quick: bool) -> Result:
    """Climb with both gaits on the units that the seed picks. A smoke run has the designed gait alone."""
    units = range(first := FIRST_UNIT + UNITS * seed, first + (1 if quick else UNITS))
    gaits = list(GAITS)[: 1 if quick else None]
    found = in_processes(climb, [Case(gait, unit, seed, quick) for unit in units for gait in gaits])
    transferred = [one["rungs"][0] for one in found if one["gait"] == "designed"]
    result = Result(details={"units": found})
    error = max(abs(rung["speed"] / SPEEDS[0] - 1) for rung in transferred)
    result.checks = [
        Check("designed walk: falls after transfer", sum(rung["falls"] for rung in transferred), 0),
        Check("designed walk: worst error of speed after transfer", error, TOLERANCE),
    ]
    result.tables[f"The Bioloid's walk on unseen units, {RUNS} runs at each wanted speed (the thesis has no robot)"] = [
        {"unit": str(one["unit"]), "gait": one["gait"], "trials": f"{one['trials']}, {one['falls_in_transfer']} fell"}
        | {f"{speed * 100:g} cm/s": _cell(rung) if rung else "-" for speed, rung in zip_longest(SPEEDS, one["rungs"])}
        | {"top speed": f"{one['top_speed'] * 100:.1f} cm/s"}
        for one in found
    ]
    return result
