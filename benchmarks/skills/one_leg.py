"""The Bioloid's coached stand on one leg, judged by each virtual unit's hidden truth."""

import itertools
import tempfile
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from benchmarks.common import Check, Result
from benchmarks.robots import in_lockstep
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial, score_trial
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks.base import FALL_COST
from ukemi_core.errors import HardwareError
from ukemi_core.robot import load_robot
from ukemi_dynamixel.chain import Chain
from ukemi_sim.coaching.coached import coach
from ukemi_sim.coaching.files import read_skill, write_skill
from ukemi_sim.physics.scene import FLOOR
from ukemi_sim.transfer import transfer

UNITS = 6
MOST_TRIALS = 3
CLEARANCE, HELD = 0.01, 1.0
"""The right sole's lowest corner must be so high [m] for so long [s]."""


def tried(policy: Policy, unit: int, seed: int) -> dict[str, Any]:
    """Run a policy on a unit. It passes if it holds the foot up, and ends on both without a fall or a catch."""
    robot = load_robot(policy.robot)
    heights = []
    with tempfile.TemporaryDirectory() as folder, in_lockstep(robot, unit, seed) as (virtual, bus, operator):
        chain = Chain(robot, bus)
        plant = virtual.plant
        read = chain.read

        def noted(*arguments: Any, **options: Any) -> Any:
            floor, sole = (plant.model.geom(name).id for name in (FLOOR, "r_sole"))
            heights.append((plant.time, mujoco.mj_geomDistance(plant.model, plant.data, floor, sole, 1.0, None)))
            return read(*arguments, **options)

        chain.read = noted  # type: ignore[method-assign]
        try:
            trial = record_trial(Connection(f"virtual:{unit}", chain, operator), policy, Path(folder, "trial"))
        except HardwareError as error:  # Such as a weak battery that sags.
            return _stopped(error)
        result = score_trial(trial)
        caught = trial.event("catch") is not None
    spells = [list(ticks) for up, ticks in itertools.groupby(heights, lambda one: one[1] >= CLEARANCE) if up]
    held = max((spell[-1][0] - spell[0][0] for spell in spells), default=0.0)
    passed = held >= HELD and not (result.fell or caught) and heights[-1][1] < CLEARANCE / 2
    return {"passed": passed, "held": held, "fell": result.fell, "cost": result.cost, "miss": min(result.miss, 1e3)}


def _stopped(error: HardwareError) -> dict[str, Any]:
    return {"passed": False, "held": 0.0, "fell": False, "cost": FALL_COST, "miss": 1e3, "stopped": str(error)}


def _badness(run: dict[str, Any]) -> tuple[bool, float]:
    """Any run that fails, by a safe stop too, is worse than any that passes."""
    return not run["passed"], run["cost"]


def measure(skills: Path, seed: int) -> Result:
    """Coach on the prior, try it beside the bare key poses, and transfer it to the unit on which it did worst."""
    units = np.random.default_rng([seed, 5]).choice(np.arange(1000, 100_000), UNITS, replace=False).tolist()
    with tempfile.TemporaryDirectory() as folder:
        lines = [line for _, line in read_skill(skills / "one_leg.skill")]
        write_skill(bare := Path(folder, "bare.skill"), list(itertools.takewhile(lambda line: ":" not in line, lines)))
        policies = {"key poses": coach(bare).performance.policy}
        policies["coached"] = coach(skills / "one_leg.skill", seed=seed).performance.policy
        runs = {name: [tried(policy, unit, seed) for unit in units] for name, policy in policies.items()}
        worst = max(range(UNITS), key=lambda index: _badness(runs["coached"][index]))
        kept, costs = _transferred(policies["coached"], units[worst], seed, Path(folder, "transfer"))
        runs["worst unit after transfer"] = [
            _stopped(kept) if isinstance(kept, HardwareError) else tried(kept, units[worst], seed + 1)
        ]
    rows = [
        {
            "policy": name,
            "passed": f"{sum(one['passed'] for one in own)} of {len(own)}",
            "falls": str(sum(one["fell"] for one in own)),
            "safe stops": str(sum("stopped" in one for one in own)),
            "foot held up, s": ", ".join(f"{one['held']:.1f}" for one in own),
            "worst miss, tolerances": ", ".join("-" if name == "key poses" else f"{one['miss']:.1f}" for one in own),
        }
        for name, own in runs.items()
    ]
    share = {name: float(np.mean([one["passed"] for one in own])) for name, own in runs.items()}
    checks = [
        Check("coached one_leg: share of unseen units that pass", share["coached"], 0.8, at_least=True),
        Check("coached one_leg: the worst unit passes after transfer", share["worst unit after transfer"], 1.0, True),
    ]
    title = f"The Bioloid on one leg, with the other sole {CLEARANCE * 100:g} cm up for {HELD:g} s"
    return Result(checks, {title: rows}, {"units": units, "transfer_costs": costs, **runs})


def _transferred(start: Policy, unit: int, seed: int, out: Path) -> tuple[Policy | HardwareError, list[float]]:
    """Return the policy that a transfer keeps, or the safe stop that ended it; and its trials' costs."""
    try:
        experiment = transfer("skill", out, port=f"virtual:{unit}", start=start, max_trials=MOST_TRIALS, seed=seed)
    except HardwareError as error:
        return error, []
    return load_policy(experiment.best.policy_path), [done.result.cost for done in experiment.rounds]
