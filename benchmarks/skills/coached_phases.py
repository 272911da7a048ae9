"""CMA-ES against CMA-C on two phases of the adult's precision jump, like the leaning and landing of Table 7.

Both have the paper's population of 10 and step of half the range, start from the same random point, and stop at the
first run that fails in no way and meets every goal within its tolerance.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import Result
from ukemi_sim.coaching.files import read_skill
from ukemi_sim.coaching.lesson import Lesson
from ukemi_sim.coaching.practice import mark
from ukemi_sim.coaching.session import Session
from ukemi_sim.optimisers import Evolution, Failures

POPULATION = 10
STEP = 0.5
MOST = 1000
STARTS = 30
_PAPER = {"leaning": (126.25, 23.75), "landing": (105.0, 22.5)}
_LEANING = (
    "BODY adult",
    "POSE crouch hips 70 knees 70 ankles 25",
    "PHASE lean POSE crouch FOR 1.5 s",
    "PLACE COM NEAR [0.05, *, 0.72]",
    "ADJUST root ankles",
)


def evaluations(session: Session, lesson: Lesson, free: list[int], classifies: bool, seed: list[int]) -> int:
    """Return how many runs it takes, at most `MOST`. A search that stalls begins again."""
    random = np.random.default_rng(seed)
    failures = Failures() if classifies else None
    simulate = session.trainee.simulators(lesson, len(lesson.phases))[0]
    search = None
    for used in range(POPULATION, MOST + 1, POPULATION):
        if search is None or search.stalled:
            search = Evolution(random.random(len(free)), STEP, random, POPULATION, failures)
        dials = np.tile(lesson.values, (POPULATION, 1))
        dials[:, free] = 2 * search.ask() - 1
        marks = mark(lesson, simulate(dials), {}, POPULATION)
        if marks.met.any():
            return used
        search.tell(marks.cost, marks.failed)
    return MOST


def measure(skills: Path, seed: int) -> Result:
    """Race them from `STARTS` starts. Landing searches the flight's pose and the balance after a coached take-off."""
    leaning = Session(effort=0)
    landing = Session(seed=seed)
    result = Result()
    rows = []
    for line in _LEANING:
        leaning.tell(line)
    for _, line in read_skill(skills / "precision_jump.skill"):
        landing.tell(line)
    landing.practise(whole=True)
    for name, session, first in (("leaning", leaning, 0), ("landing", landing, 2)):
        last = tuple(goal for goal in session.lesson.goals if goal.phase == len(session.lesson.phases) - 1)
        lesson = replace(session.lesson, goals=last)
        free = [index for index, dial in enumerate(lesson.dials) if dial.phase >= first]
        counts = np.array(
            [[evaluations(session, lesson, free, c, [seed, start]) for start in range(STARTS)] for c in (False, True)]
        )
        means = counts.mean(axis=1)
        errors = counts.std(axis=1, ddof=1) / np.sqrt(STARTS)
        cells = [f"{m:.0f} ± {e:.0f} ({paper:.0f})" for m, e, paper in zip(means, errors, _PAPER[name], strict=True)]
        ratio = f"{means[0] / means[1]:.1f} ({_PAPER[name][0] / _PAPER[name][1]:.1f})"
        rows.append(
            {"phase": name, "parameters": str(len(free)), "CMA-ES": cells[0], "CMA-C": cells[1], "ratio": ratio}
        )
        result.details[name] = dict(zip(("cma-es", "cma-c"), counts.tolist(), strict=True))
    result.tables["Evaluations for a phase of the adult: mean ± standard error (paper)"] = rows
    return result
