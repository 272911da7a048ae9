"""The walk on ten virtual units: the transfer loop beside four baselines.

Policies are judged by runs through the bus that no method ever sees: 20 for Ukemi, and to keep within half an hour 6
for a baseline, which thus has fewer chances to fall.
"""

import math
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from ukemi_control.connection import connect
from ukemi_control.controllers import Gait
from ukemi_control.deploy import TrialResult, record_trial, run, score_trial
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import Walk
from ukemi_control.tasks.walk import DURATION, TOLERANCE
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_core.trial import new_trial_path
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.experiments import Experiment
from ukemi_sim.optimisers import cma_es
from ukemi_sim.problems import GENERATIONS, find_problem
from ukemi_sim.replay import replay
from ukemi_sim.scoring import scorer_of
from ukemi_sim.search import refine
from ukemi_sim.transfer import transfer

FIRST_UNIT = 1000
"""Lower numbers are for development."""
LEARNING_TRIALS = 3
METHODS = ("nominal", "randomised", "physical only", "Ukemi")

SCORING_SEED = 2**40
"""Far from any seed that a transfer derives."""


@dataclass(frozen=True)
class Size:
    """How much of everything is done."""

    units: int = 10
    scoring_runs: int = 20
    baseline_runs: int = 6
    trials: int = LEARNING_TRIALS + 1
    direct_trials: int = 25
    generations: int = GENERATIONS


@dataclass(frozen=True)
class Plan:
    """What all units share."""

    size: Size
    seed: int
    nominal: Policy
    randomised: Policy


def first_policy() -> Policy:
    """Return the randomised policy with which `transfer walk` begins on a Bioloid."""
    policy = find_problem("walk", load_robot(), None).shipped_first_policy()
    assert policy is not None
    return policy


def measure(seed: int, quick: bool) -> Result:
    """Run every method on the units that the seed picks."""
    size = Size(units=1, scoring_runs=1, baseline_runs=1, trials=1, direct_trials=2, generations=1) if quick else Size()
    progress("Searching the nominal policy")
    # The nominal search gets as many generations as a whole transfer may use.
    nominal = refine("walk", nominal=True, generations=size.generations * size.trials, seed=seed)
    plan = Plan(size, seed, nominal, first_policy())
    first = FIRST_UNIT + Size.units * seed
    return summarise(in_processes(partial(measure_unit, plan), range(first, first + size.units)), size)


def measure_unit(plan: Plan, unit: int) -> dict[str, Any]:
    """Return each method's record on one unit, and how well the learned bias predicts runs that it never saw."""
    port = f"virtual:{unit}"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scored: dict[tuple[float, ...], list[TrialResult]] = {}

        def scoring_runs(policy: Policy, count: int) -> list[TrialResult]:
            runs = scored.get(key := tuple(policy.parameters.values()), [])
            if len(runs) < count:
                runs = run(policy, port=port, repeat=count, out=folder / "scoring", seed=SCORING_SEED + plan.seed)
                scored[key] = runs
            return runs[:count]

        record = {}
        other_gait = scoring_runs(plan.nominal, plan.size.baseline_runs)
        for method in ("Ukemi", "physical only"):
            experiment = transfer(
                "walk",
                folder / method,
                port=port,
                start=plan.randomised,
                max_trials=plan.size.trials,
                generations=plan.size.generations,
                gaussian_process=method == "Ukemi",
                seed=plan.seed,
            )
            policy = load_policy(experiment.best.policy_path)
            runs = scoring_runs(policy, plan.size.scoring_runs if method == "Ukemi" else plan.size.baseline_runs)
            record[method] = verdict_on(policy, runs, [done.result for done in experiment.rounds])
            record[method]["learned_from"] = learned_from(experiment)
            record[method] |= _predictions(experiment, policy, runs, other_gait)
        for method, policy in (("nominal", plan.nominal), ("randomised", plan.randomised)):
            record[method] = verdict_on(policy, scoring_runs(policy, plan.size.baseline_runs), [])
        record["direct CMA-ES"] = _search_on_robot(plan, port, folder / "direct")
    progress(f"Unit {unit}: " + "; ".join(f"{method} {_cell(record[method])}" for method in METHODS))
    return {"unit": unit, **record}


def learned_from(experiment: Experiment) -> int:
    """Return how many trials came before the kept policy's first. Any others only confirm it, or did worse."""
    return next(done.number for done in experiment.rounds if done.ran(experiment.best.policy)) - 1


def verdict_on(policy: Policy, runs: list[TrialResult], trials: list[TrialResult]) -> dict[str, Any]:
    """Return what scoring runs show of a policy, and how many trials led to it."""
    speeds = [one.figures["speed"] for one in runs if not one.fell]
    speed = float(np.mean(speeds)) if speeds else None
    falls = len(runs) - len(speeds)
    close = speed is not None and abs(speed / policy.value("speed") - 1) <= TOLERANCE
    return {
        "reached": close and not falls,
        "speed": speed,
        "runs": len(runs),
        "falls": falls,
        "trials": len(trials),
        "trial_falls": sum(one.fell for one in trials),
    }


def _predictions(
    experiment: Experiment, policy: Policy, runs: list[TrialResult], other_gait: list[TrialResult]
) -> dict[str, Any]:
    """Replay one scoring run of the final gait and one of another, and see if the speed lies in the 90 % interval."""
    robot = load_robot()
    bias = load_bias(experiment.latest_bias) if experiment.latest_bias else Bias.prior(robot)
    legs = robot.indices(robot.leg_joint_names)
    figures = {}
    for name, results in (("final gait", runs), ("other gait", other_gait)):
        if log := next((one.log for one in results if not one.fell), None):
            before, after = (float(replay(log, bias=b)[0].joint_errors[legs].mean()) for b in (None, bias))
            figures[name] = {"before": before, "after": after}
    outcome = scorer_of(robot, bias).rollouts.run(policy, bias.sample(20, np.random.default_rng(0)))
    speeds = outcome.distance[~outcome.fell] / DURATION
    measured = [one.figures["speed"] for one in runs if not one.fell]
    inside = [abs(speed - speeds.mean()) <= 1.645 * speeds.std() for speed in measured] if len(speeds) else []
    return {"leg_replay_error": figures, "coverage": float(np.mean(inside)) if inside else 0.0}


def _search_on_robot(plan: Plan, port: str, folder: Path) -> dict[str, Any]:
    """CMA-ES with a trial for each candidate, from the same first policy and under the same stopping rule.

    Its answer gets no scoring runs, so one lucky trial is enough, and the count is a lower bound.
    """
    walk = Walk()
    start = plan.randomised
    lowest, highest = np.array([Gait.parameters[name][1:] for name in walk.searched]).T
    first = (np.array([start.value(name) for name in walk.searched]) - lowest) / (highest - lowest)
    strategy = cma_es(first.clip(0.001, 0.999), 0.06, np.random.default_rng(plan.seed), popsize=8, bounds=[0, 1])
    tried: list[TrialResult] = []
    with connect(load_robot(), port, seed=plan.seed) as connection:

        def attempt(policy: Policy) -> bool:
            """Run a trial, and tell whether the search is over."""
            tried.append(score_trial(record_trial(connection, policy, new_trial_path(folder))))
            return tried[-1].miss <= walk.margin or len(tried) >= plan.size.direct_trials

        over = attempt(start)
        while not over:
            asked = strategy.ask()
            values = np.clip(lowest + np.array(asked) * (highest - lowest), lowest, highest)
            over = any(attempt(start.with_parameters(dict(zip(walk.searched, row, strict=True)))) for row in values)
            if not over:
                strategy.tell(asked, [result.cost for result in tried[-len(asked) :]])
    return {
        "trials": len(tried),
        "trial_falls": sum(one.fell for one in tried),
        "stopped": tried[-1].miss <= walk.margin,
    }


def _cell(record: dict[str, Any]) -> str:
    parts = [] if record["speed"] is None else [f"{record['speed'] * 100:.1f} cm/s"]
    parts += ([f"{record['falls']} of {record['runs']} fell"] if record["falls"] else []) + (
        [f"{record['trials']} trials"] if record["trials"] else []
    )
    return ("yes: " if record["reached"] else "NO: ") + ", ".join(parts)


def _direct_cell(record: dict[str, Any]) -> str:
    return f"{'' if record['stopped'] else 'over '}{record['trials']} trials, {record['trial_falls']} fell"


def summarise(units: list[dict[str, Any]], size: Size) -> Result:
    """Turn the units' records into checks and tables."""

    def column(method: str, key: str) -> list[Any]:
        return [unit[method][key] for unit in units]

    def replay_errors(method: str, gait: str) -> list[tuple[float, float]]:
        return [(e[gait]["before"], e[gait]["after"]) for e in column(method, "leg_replay_error") if gait in e]

    def shrinkage(method: str, gait: str) -> float:
        return float(np.median([after / before for before, after in replay_errors(method, gait)] or [1.0]))

    # A unit that misses the goal counts as needing more trials than it was given.
    needed = [unit["Ukemi"]["learned_from"] if unit["Ukemi"]["reached"] else Size.trials for unit in units]
    result = Result(details={"units": units})
    result.checks = [
        Check("units at the goal, learning from 3 trials or fewer", sum(n <= LEARNING_TRIALS for n in needed), 9, True),
        Check("median trials learned from", float(np.median(needed)), 2),
        Check("median leg replay error on an unseen trial, after over before", shrinkage("Ukemi", "final gait"), 0.25),
    ]
    result.tables[f"Goal reached in {size.scoring_runs} scoring runs ({size.baseline_runs} for a baseline)"] = [
        {
            "unit": str(unit["unit"]),
            **{method: _cell(unit[method]) for method in METHODS},
            "direct CMA-ES": _direct_cell(unit["direct CMA-ES"]),
        }
        for unit in units
    ]
    result.tables["Methods"] = [
        {
            "method": method,
            "units at the goal": f"{sum(column(method, 'reached'))} of {len(units)}",
            "units with a fall": str(sum(map(bool, column(method, "falls")))),
            "mean speed error": f"{np.mean([abs(s / 0.1 - 1) for s in column(method, 'speed') if s] or [1]):.1%}",
            "trials: median, most": f"{np.median(column(method, 'trials')):g}, {max(column(method, 'trials'))}",
            "falls in trials": str(sum(column(method, "trial_falls"))),
        }
        for method in METHODS
    ]
    result.tables["Leg-joint replay error on unseen trials, median of the units"] = [
        {
            "bias": method,
            "trial": gait,
            "units": str(len(errors)),
            "before": f"{math.degrees(np.median(errors, axis=0)[0]):.2f}°",
            "after": f"{math.degrees(np.median(errors, axis=0)[1]):.2f}°",
            "ratio": f"{shrinkage(method, gait):.3f}",
            "speeds in the 90 % interval": f"{np.mean(column(method, 'coverage')):.0%}" if gait == "final gait" else "",
        }
        for method in ("physical only", "Ukemi")
        for gait in ("final gait", "other gait")
        if (errors := replay_errors(method, gait))
    ]
    return result
