"""CMA-C beside CMA-ES, on the toy problems of the paper's Table 7 and on three robot tasks.

Both begin in the middle of the domain with the paper's population and step, get the same costs, and begin anew when
they stall. A search ends with the first candidate that fails in no way and costs less than the threshold.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.skills.races import Finish, describe, mean_of, typical_bioloid
from ukemi_core.options import progress
from ukemi_core.types import Array
from ukemi_sim.bodies.jump import Jump
from ukemi_sim.optimisers import Evolution, Failures
from ukemi_sim.optimisers.methods import Judge
from ukemi_sim.problems import SearchOptions
from ukemi_sim.problems.body_objective import BodyObjective

_STEP = 0.5  # The paper's: 5 in a domain 10 wide, and 1 in one 2 wide.
_PENALTY = 100.0


class Problem(NamedTuple):
    """What both sides share, and the paper's ratio."""

    population: int
    threshold: float
    most: int
    seeds: int
    published: str


PROBLEMS = {
    "toy 1": Problem(8, 0.05, 10_000, 60, "663 / 145 = 4.6"),
    "toy 2": Problem(8, 0.05, 10_000, 40, "1026 / 230 = 4.5"),
    "toy 3": Problem(8, 0.05, 10_000, 40, "1027 / 205 = 5.0"),
    "jump": Problem(10, 0.1, 600, 5, "1.3 to 5.3"),
    "kick": Problem(10, 0.02, 600, 5, "1.3 to 5.3"),
    "walk": Problem(10, 0.3, 600, 5, "1.3 to 5.3"),
}


class Race(NamedTuple):
    """One search."""

    problem: str
    classifies: bool
    penalised: bool
    seed: int
    most: int


def toy(number: int, random: np.random.Generator, candidates: Array) -> tuple[Array, Array]:
    """Return the costs of equations 26 and 27, and the two ways of failing, for candidates in the unit square."""
    x, y = (candidates * 10 - 5).T
    best = (3.1, 3.6) if number == 3 else (3.9, 3.9)
    short = (x < 3) | (y < 3) | ((x < 3.5) & (y < 3.5)) if number == 3 else x + y < 7.5
    failed = np.column_stack([(x > 4) | (y > 4), short])
    if number == 1:
        noise = np.where(failed.any(axis=1), 2.0, 0.05) * random.random(len(x))
    else:
        noise = 2 * np.abs(np.sin(10 * (x + y)) + np.sin(10 * (x - y)))
    return 0.1 * ((x - best[0]) ** 2 + (y - best[1]) ** 2) + noise, failed


def _judge_of(problem: str, random: np.random.Generator) -> tuple[Judge, int]:
    if problem == "jump":
        body = BodyObjective(Jump(), Jump().first_policy(), SearchOptions())
        return body.judge, len(body.space.searched)
    if problem in ("kick", "walk"):
        objective, robot = typical_bioloid(problem, "cma-es", random)
        return partial(objective.judge, dynamics=robot, seed=0), len(objective.space.searched)
    return partial(toy, int(problem[-1]), random), 2


def run_race(race: Race) -> Finish:
    """Search until the threshold, or until the evaluations run out."""
    problem = PROBLEMS[race.problem]
    random = np.random.default_rng(race.seed)
    (judge, size) = _judge_of(race.problem, random)
    failures = Failures() if race.classifies else None
    evolution = None
    used = 0
    lowest = np.inf
    while used < race.most and lowest >= problem.threshold:
        if evolution is None or evolution.stalled:
            evolution = Evolution(np.full(size, 0.5), _STEP, random, problem.population, failures)
        costs, failed = judge(evolution.ask())
        passed = ~failed.any(axis=1)
        evolution.tell(costs + _PENALTY * race.penalised * ~passed, failed)
        used = used + problem.population
        lowest = costs.min(initial=lowest, where=passed)
    return Finish(used, bool(lowest < problem.threshold), float(lowest))


def measure(seed: int, quick: bool) -> Result:
    """Race on every problem. The toys are raced again with a penalty for failing, which the paper's lack."""
    progress("Racing CMA-C against CMA-ES")
    races = [
        Race(name, classifies, penalised, 1000 * (seed + 1) + index, 20 if quick else problem.most)
        for name, problem in reversed(PROBLEMS.items())
        for penalised in ((False, True) if name.startswith("toy") else (False,))
        for classifies in (False, True)
        for index in range(1 if quick else problem.seeds // (1 + penalised))
    ]
    finishes: dict[tuple, list[Finish]] = {}
    for race, finish in zip(races, in_processes(run_race, races), strict=True):
        finishes.setdefault(race[:3], []).append(finish)
    result = Result()
    rows = []
    for name, penalised in ((name, penalised) for penalised in (False, True) for name in PROBLEMS):
        if (name, False, penalised) not in finishes:
            continue
        plain, classified = (finishes[name, classifies, penalised] for classifies in (False, True))
        label = name + (", with a penalty" if penalised else "")
        ratio = mean_of(plain) / mean_of(classified)
        medians = [float(np.median([one.evaluations for one in side])) for side in (plain, classified)]
        rows.append(
            {"problem": label, "CMA-ES": describe(plain), "CMA-C": describe(classified), "ratio": f"{ratio:.1f}"}
            | {"of medians": f"{medians[0] / medians[1]:.1f}", "paper": "-" if penalised else PROBLEMS[name].published}
        )
        result.details[label] = {"cma-es": [one[:2] for one in plain], "cma-c": [one[:2] for one in classified]}
        if name.startswith("toy") and not penalised:
            result.checks.append(Check(f"{name}: evaluations of CMA-ES over CMA-C", ratio, 4, at_least=True))
    result.tables["Evaluations to the threshold: mean (least to most)"] = rows
    return result
