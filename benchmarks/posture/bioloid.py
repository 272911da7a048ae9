"""The Bioloid's knee bend on unseen units: learning on the robot itself, beside `transfer`.

Both stop by the same rule, at the first trial that meets the goal with the task's margin. The learner on the robot
then goes on to the paper's five trials running. Every table is scored afterwards, by runs that no method saw.
"""

import math
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.robots import in_lockstep
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED
from ukemi_control.connection import Connection
from ukemi_control.controllers.balancer import EMPTY
from ukemi_control.deploy import record_trial, run, score_trial
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import Posture
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.trial import load_trial, new_trial_path
from ukemi_dynamixel.chain import Chain
from ukemi_sim.bodies.stander.practice import RUNNING
from ukemi_sim.problems import round_seed
from ukemi_sim.reinforcement.pupil import LearningBalancer
from ukemi_sim.transfer import transfer

UNITS = 4
SCORING_RUNS = 5
HOLDING_RUNS = 2
MOST_DIRECT = 80
"""Trials on the robot. A count that ends here is a lower bound."""
HOLDING, TRANSFER, DIRECT, RUNNING_DIRECT = METHODS = (
    "holding the ankles",
    "transfer",
    "on the robot, to one success",
    "on the robot, to five running",
)


def learn_on_robot(unit: int, seed: int, most: int, folder: Path) -> dict[str, dict[str, Any]]:
    """Learn from an empty table through the bus. Return the policy, trials and falls at each stopping rule."""
    robot = load_robot()
    task = Posture()
    table = EMPTY.copy()
    random = np.random.default_rng([seed, unit])
    policy = task.first_policy(robot)
    falls = 0
    running = 0
    found = {}
    for number in range(1, most + 1):
        pupil = LearningBalancer(robot, policy, table, random)
        with in_lockstep(robot, unit, round_seed(seed, number)) as (_, bus, operator):
            connection = Connection(f"virtual:{unit}", Chain(robot, bus), operator)
            result = score_trial(record_trial(connection, policy, new_trial_path(folder), controller=pupil))
        if result.fell:
            pupil.fail()
        policy = policy.model_copy(update={"plan": table.as_plan()})
        falls = falls + result.fell
        running = (running + 1) * (result.miss <= task.margin)
        for method, needed in ((DIRECT, 1), (RUNNING_DIRECT, RUNNING)):
            if method not in found and (running == needed or number == most):
                found[method] = {"policy": policy, "trials": number, "falls": falls, "stopped": running == needed}
        if RUNNING_DIRECT in found:
            break
    return found


def _scored(policy: Policy, unit: int, seed: int, count: int, folder: Path) -> dict[str, Any]:
    """A run passes if it meets the goal without the fall guard's help."""
    runs = run(policy, port=f"virtual:{unit}", repeat=count, out=folder, seed=SCORING_SEED + seed)
    passed = [one for one in runs if one.miss <= 1 and load_trial(one.log).event("catch") is None]
    tipping = [one.figures["tipping"] for one in passed]
    return {"runs": count, "passed": len(passed), "fell": sum(one.fell for one in runs), "tipping": tipping}


def measure_unit(seed: int, quick: bool, unit: int) -> dict[str, Any]:
    """Return each method's record on one unit."""
    empty = Posture().first_policy(load_robot()).with_parameters({"period": 2.0} if quick else {})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        port = f"virtual:{unit}"
        brief: dict[str, Any] = {"start": empty, "max_trials": 1, "gaussian_process": False} if quick else {}
        experiment = transfer("posture", folder / "transfer", port=port, seed=round_seed(seed, unit), **brief)
        records: dict[str, dict[str, Any]] = {
            HOLDING: {"policy": empty, "trials": 0, "falls": 0, "stopped": True},
            TRANSFER: {
                "policy": load_policy(experiment.kept_policy),
                "trials": len(experiment.rounds),
                "falls": sum(done.result.fell for done in experiment.rounds),
                "stopped": experiment.finished,
            },
            **learn_on_robot(unit, seed, 1 if quick else MOST_DIRECT, folder / "direct"),
        }
        scores: dict[tuple[str, int], dict[str, Any]] = {}
        for method, record in records.items():
            count = 1 if quick else HOLDING_RUNS if method == HOLDING else SCORING_RUNS
            if (key := ((policy := record.pop("policy")).digest, count)) not in scores:
                scores[key] = _scored(policy, unit, seed, count, folder / "scoring")
            record |= scores[key]
    progress(f"Unit {unit}: " + "; ".join(f"{method} {_cell(records[method])}" for method in METHODS))
    return {"unit": unit, **records}


def _cell(record: dict[str, Any]) -> str:
    trials = f"{'' if record['stopped'] else 'over '}{record['trials']} trials, " if record["trials"] else ""
    return f"{trials}{record['passed']} of {record['runs']} pass"


def measure(seed: int, quick: bool) -> Result:
    """Run every method on the units that the seed picks."""
    first = FIRST_UNIT + UNITS * seed
    units = in_processes(partial(measure_unit, seed, quick), range(first, first + (1 if quick else UNITS)))

    def column(method: str, key: str) -> list[Any]:
        return [unit[method][key] for unit in units]

    passing = {method: sum(column(method, "passed")) / sum(column(method, "runs")) for method in METHODS}
    trials = {method: float(np.median(column(method, "trials"))) for method in METHODS}
    rows = [
        {
            "method": method,
            "robot trials: median": f"{trials[method]:g}",
            "range": f"{min(column(method, 'trials'))} to {max(column(method, 'trials'))}",
            "units cut short": str(len(units) - sum(column(method, "stopped"))),
            "falls in trials": str(sum(column(method, "falls"))),
            "fresh runs that pass": f"{sum(column(method, 'passed'))} of {sum(column(method, 'runs'))}",
            "that fall": str(sum(column(method, "fell"))),
            "median tipping": f"{math.degrees(np.median(tips)):.1f}°" if tips else "-",
        }
        for method in METHODS
        for tips in [[one for own in column(method, "tipping") for one in own]]
    ]
    checks = [
        Check("Bioloid: share of runs that pass with an empty table", passing[HOLDING], 0.0),
        Check("Bioloid: share of fresh runs that pass after transfer", passing[TRANSFER], 0.9, at_least=True),
        Check(
            "Bioloid: median robot trials of transfer, against learning on the robot", trials[TRANSFER], trials[DIRECT]
        ),
    ]
    by_unit = [{"unit": str(unit["unit"]), **{method: _cell(unit[method]) for method in METHODS}} for unit in units]
    return Result(checks, {"The Bioloid's knee bend": rows, "The same, by unit": by_unit}, {"units": units})
