"""The walk on twenty used virtual units, outside the learner's assumptions; and the search for a weak servo."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.transfer import FIRST_UNIT, SCORING_SEED, first_policy, learned_from, verdict_on
from ukemi_control.deploy import run
from ukemi_control.policy import Policy, load_policy
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_sim.bias import diagnose, learn
from ukemi_sim.experiments import MOST_TRIALS
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.replay import replay
from ukemi_sim.transfer import transfer
from ukemi_sim.virtual.unit import Unit

METHODS = ("randomised", "--no-gp", "Ukemi")

_TOLERANCE = 0.12  # Of a weak servo's strength.


@dataclass(frozen=True)
class Size:
    """How much of everything is done."""

    units: int = 20
    scoring_runs: int = 20
    baseline_runs: int = 5
    trials: int = MOST_TRIALS
    generations: int = GENERATIONS
    weak_cases: int = 10


def measure(seed: int, quick: bool) -> Result:
    """Run every method on the units that the seed picks."""
    size = Size(units=1, scoring_runs=1, baseline_runs=1, trials=1, generations=1, weak_cases=1) if quick else Size()
    first = first_policy()
    first_unit = FIRST_UNIT + Size.units * seed
    legs = load_robot().leg_joint_names
    cases: list[tuple[int, str | None]] = [
        (first_unit + index, legs[index % len(legs)]) for index in range(size.weak_cases)
    ]
    cases += [(first_unit + size.weak_cases + index, None) for index in range(size.weak_cases)]
    findings = in_processes(partial(_look_for_weak_servo, first, seed), cases)
    units = in_processes(partial(_transfer, size, first, seed), range(first_unit, first_unit + size.units))
    return _summarise(units, findings)


def _transfer(size: Size, first: Policy, seed: int, unit: int) -> dict[str, Any]:
    """Return each method's record on one used unit."""
    port = f"virtual:{unit}+used"
    robot = load_robot()
    legs = robot.indices(robot.leg_joint_names)
    record: dict[str, Any] = {"unit": unit}
    with tempfile.TemporaryDirectory() as name:
        scored: dict[tuple[float, ...], list[Any]] = {}

        def scoring_runs(policy: Policy, count: int) -> list[Any]:
            key = tuple(policy.parameters.values())
            if key not in scored:
                scored[key] = run(policy, port=port, repeat=count, out=Path(name, "scoring"), seed=SCORING_SEED + seed)
            return scored[key][:count]

        for method in ("Ukemi", "--no-gp"):
            experiment = transfer(
                "walk",
                Path(name, method),
                port=port,
                start=first,
                max_trials=size.trials,
                generations=size.generations,
                gaussian_process=method == "Ukemi",
                seed=seed,
            )
            policy = load_policy(experiment.kept_policy)
            runs = scoring_runs(policy, size.scoring_runs if method == "Ukemi" else size.baseline_runs)
            log = next((one.log for one in runs if not one.fell), runs[0].log)
            before, after = (replay(log, bias=bias)[0].joint_errors[legs] for bias in (None, experiment.latest_bias))
            record[method] = verdict_on(policy, runs, [done.result for done in experiment.rounds]) | {
                "learned_from": learned_from(experiment),
                "claimed": experiment.summary()["reached"],
                "replay_ratio": float(after.mean() / before.mean()),
            }
        record["randomised"] = verdict_on(first, scoring_runs(first, size.baseline_runs), [])
    progress(f"Unit {unit}: " + "; ".join(f"{method} {record[method]}" for method in METHODS))
    return record


def _look_for_weak_servo(policy: Policy, seed: int, case: tuple[int, str | None]) -> dict[str, Any]:
    """Learn from one walk of a new unit, of which one joint may have lost half its torque."""
    unit, weak_joint = case
    robot = load_robot()
    port = f"virtual:{unit}"
    truth = None
    if weak_joint:
        index = robot.joint_names.index(weak_joint)
        port += f"+worn={robot.joints[index].id}"
        strengths = Unit.draw(robot, unit).strength
        truth = float(strengths[index] / 2 / np.median(np.delete(strengths, index)))
    with tempfile.TemporaryDirectory() as folder:
        run(policy, port=port, out=folder, seed=seed)
        findings = diagnose(learn(folder, seed=seed)).findings
    named = {finding.joint: finding.value for finding in findings if finding.kind == "weak"}
    record: dict[str, Any] = {"unit": unit, "joint": weak_joint, "truth": truth, "named": named}
    record["other findings"] = [finding.kind for finding in findings if finding.kind != "weak"]
    progress(str(record))
    return record


def _summarise(units: list[dict[str, Any]], findings: list[dict[str, Any]]) -> Result:
    def column(method: str, key: str) -> list[Any]:
        return [unit[method][key] for unit in units if key in unit[method]]

    def false_claims(method: str) -> int:
        return sum(unit[method].get("claimed", False) and not unit[method]["reached"] for unit in units)

    weak = [case for case in findings if case["joint"]]
    sound = [case for case in findings if not case["joint"]]
    found = [abs(case["named"].get(case["joint"], np.inf) - case["truth"]) <= _TOLERANCE for case in weak]
    # A unit that misses the goal counts as needing more trials than it was given.
    needed = [unit["Ukemi"]["learned_from"] if unit["Ukemi"]["reached"] else MOST_TRIALS for unit in units]
    result = Result(details={"units": units, "findings": findings})
    result.checks = [
        Check("units at the goal", sum(column("Ukemi", "reached")), 18, at_least=True),
        Check("median trials learned from", float(np.median(needed)), 2),
        Check("false claims of the goal", false_claims("Ukemi"), 0),
        Check("median leg replay error, after over before", float(np.median(column("Ukemi", "replay_ratio"))), 0.3),
        Check(f"weak servos named, within {_TOLERANCE}", sum(found), 9, at_least=True),
        Check("sound robots said to have a weak servo", sum(bool(case["named"]) for case in sound), 1),
    ]
    result.tables["Methods"] = [
        {
            "method": method,
            "units at the goal": f"{sum(column(method, 'reached'))} of {len(units)}",
            "units with a fall": str(sum(map(bool, column(method, "falls")))),
            "mean speed error": f"{np.mean([abs(s / 0.1 - 1) for s in column(method, 'speed') if s] or [1]):.1%}",
            "trials: median, most": f"{np.median(column(method, 'trials')):g}, {max(column(method, 'trials'))}",
            "claims, false": f"{sum(column(method, 'claimed'))}, {false_claims(method)}",
            "replay error over nominal": f"{np.median(column(method, 'replay_ratio') or [1.0]):.3f}",
        }
        for method in METHODS
    ]
    result.tables["Servos at half strength"] = [
        {
            "joint": case["joint"],
            "truth": f"{case['truth']:.2f}",
            "named": ", ".join(f"{joint} {value:.2f}" for joint, value in case["named"].items()) or "none",
        }
        for case in weak
    ]
    return result
