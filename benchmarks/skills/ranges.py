"""The search for a curve beside CMA-ES on its control points, on three skills and four test functions.

Both begin in the middle of every parameter's range, as in the paper, with the same step. CMA-ES has the paper's
population of 16, and pays one sample for each of the six tasks of a candidate. Ukemi pays for its candidates, and for
scoring its curve after every generation. A search ends when a curve's mean cost is under the threshold. On the test
functions, a side that stalls begins anew with twice the population.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.skills.functions import Family
from benchmarks.skills.races import Finish, describe, mean_of, typical_bioloid
from ukemi_control.representations.ranges import POINTS
from ukemi_core.options import progress
from ukemi_sim.bodies.jump import Jump
from ukemi_sim.methods import prepared
from ukemi_sim.optimisers import Evolution, Segment
from ukemi_sim.optimisers.segments import TASKS, Evaluate
from ukemi_sim.problems import BodyProblem, SearchOptions
from ukemi_sim.problems.body_objective import BodyObjective
from ukemi_sim.problems.robot_objective import RobotCurves
from ukemi_sim.problems.space import curve_costs

SKILLS = {"walk": 0.5, "kick": 0.1, "jump": 0.25}
"""Their thresholds. A skill's cost is 1 at the edge of its goal."""
FUNCTION_THRESHOLD = 0.001

_BASELINE_POPULATION = 16
_FUNCTION_STEP = 0.25
_SEEDS = {"linear": 3, "cubic": 2}
_FUNCTION_SEEDS = 5
_MOST_SIMULATIONS = {"linear": 2400, "cubic": 1200}
_MOST_CALLS = 30_000
_TABLE_11 = {
    ("sphere", 5): 0.88,
    ("sphere", 10): 0.71,
    ("sphere", 20): 0.70,
    ("bent cigar", 5): 0.53,
    ("bent cigar", 10): 0.54,
    ("bent cigar", 20): 0.52,
    ("Weierstrass", 5): 0.026,
    ("Weierstrass", 10): 0.007,
    ("Schwefel", 5): 0.063,
    ("Schwefel", 7): 0.034,
}
_BY_COST = ("Weierstrass", "Schwefel")


class Race(NamedTuple):
    """One search. `variant` is a skill's kind of curve, or a function's dimension."""

    problem: str
    variant: str | int
    baseline: bool
    seed: int
    most: int


def _set_up(race: Race, random: np.random.Generator) -> tuple[Segment, Evaluate]:
    if isinstance(race.variant, int):
        family = Family(race.problem, race.variant, random)
        return Segment(np.full((2, race.variant), 0.5), _FUNCTION_STEP, random), family.evaluate
    if race.problem == "jump":
        start = (jump := Jump()).first_policy()
        start = prepared(BodyProblem(jump), start, race.variant, None)
        body = BodyObjective(jump, start, SearchOptions())
        return Segment(np.full_like(body.space.points(start), 0.5), jump.first_step, random), body.evaluate
    objective, robot = typical_bioloid(race.problem, race.variant, random)
    covering = RobotCurves(objective)
    segment = Segment(np.full_like(covering.first, 0.5), objective.task.first_step, random, covering.restate)
    return segment, partial(covering.evaluate, dynamics=robot, pushed=False)


def run_race(race: Race) -> Finish:
    """Search until the threshold, or until the samples run out."""
    random = np.random.default_rng(race.seed)
    segment, evaluate = _set_up(race, random)
    threshold = SKILLS.get(race.problem, 0.0 if race.problem in _BY_COST else FUNCTION_THRESHOLD)
    first = segment.points
    step = segment.step
    evolution = Evolution(first.ravel(), step, random, _BASELINE_POPULATION)
    population = _BASELINE_POPULATION
    used = 0
    lowest = np.inf
    restarts = race.problem not in SKILLS
    while used < race.most and lowest >= threshold:
        if race.baseline:
            if restarts and evolution.stalled:
                evolution = Evolution(first.ravel(), step, random, population := 2 * population)
            evolution.tell(costs := curve_costs(evaluate, evolution.ask().reshape(-1, *first.shape)))
            used += population * TASKS
        else:
            if restarts and segment.stalled:
                segment = Segment(first, step, random, population=2 * segment.population)
            segment.advance(evaluate)
            costs = curve_costs(evaluate, segment.points[None])
            used = used + segment.population + TASKS
        lowest = min(lowest, costs.min())
    return Finish(used, bool(lowest < threshold), float(lowest))


def measure(seed: int, quick: bool) -> Result:
    """Race on every skill and function."""
    progress("Racing the search for a curve against CMA-ES")
    cases: list = [(name, kind, _SEEDS[kind], _MOST_SIMULATIONS[kind]) for name in SKILLS for kind in POINTS]
    cases += [(name, size, _FUNCTION_SEEDS, _MOST_CALLS) for name, size in _TABLE_11]
    races = [
        Race(name, variant, baseline, 1000 * (seed + 1) + index, 1 if quick else most)
        for name, variant, seeds, most in cases
        if not (quick and variant == "cubic")
        for baseline in (True, False)
        for index in range(1 if quick else seeds)
    ]
    finishes: dict[tuple, dict[bool, list[Finish]]] = {}
    for race, finish in zip(races, in_processes(run_race, races), strict=True):
        finishes.setdefault(race[:2], {}).setdefault(race.baseline, []).append(finish)
    result = Result()
    skills = []
    functions = []
    for (name, variant), sides in finishes.items():
        plain = sides[True]
        ours = sides[False]
        result.details[f"{name} {variant}"] = {"cma-es": plain, "ukemi": ours}
        cells = {"CMA-ES": describe(plain), "Ukemi": describe(ours)}
        ratio = mean_of(plain) / mean_of(ours)
        if name in SKILLS:
            costs = " / ".join(f"{np.mean([one.cost for one in side]):.2f}" for side in (plain, ours))
            paper = "2.5" if variant == "linear" else "CMA-ES failed"
            skills.append(
                {"skill": f"{name}, {variant}", **cells, "ratio": f"{ratio:.1f}", "costs": costs, "paper": paper}
            )
            if variant == "linear":
                result.checks.append(Check(f"{name}: samples of CMA-ES over Ukemi's", ratio, 2.5, at_least=True))
            continue
        if name in _BY_COST or not all(one.reached for one in plain + ours):
            medians = [float(np.median([one.cost for one in side])) for side in (plain, ours)]
            cells = {"CMA-ES": f"cost {medians[0]:.2g}", "Ukemi": f"cost {medians[1]:.2g}"}
            ratio = medians[0] / max(medians[1], 1e-300)
        functions.append(
            {
                "function": f"{name}, {variant}",
                **cells,
                "Ukemi over CMA-ES": f"{1 / ratio:.2g}",
                "paper": f"{_TABLE_11[name, variant]:g}",
            }
        )
    result.tables["Simulations until one policy covers a range: mean (least to most)"] = skills
    result.tables["Test functions: calls, or the median cost in the end"] = functions
    return result
