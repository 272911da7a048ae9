"""Coaching, beside section 6.3.2 and Table 7: the five skills on the adult, and one on unseen units of the Bioloid."""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.skills import coached_phases, one_leg
from ukemi_control.deploy import run
from ukemi_sim.coaching.coached import coach

SKILLS = Path(__file__).resolve().parents[2] / "examples" / "skills"
SEEDS = 4

Figures = dict[str, float]


class Skill(NamedTuple):
    """A physical check on what `bodies.adult.judge` measured, and the paper's figures."""

    touches: set[str]
    """All that may touch, and must."""
    holds: Callable[[Figures], bool]
    stated: str
    instructions: int
    minutes: int
    """Of optimisation, over all phases."""

    def passes(self, figures: Figures) -> bool:
        """Tell whether a run did the skill and ended upright and at rest."""
        touched = {name for name, impulse in figures.items() if "_on_" in name and impulse > 0}
        return bool(figures["standing"]) and touched == self.touches and self.holds(figures)


def _near(angle: float, degrees: float, within: float) -> bool:
    return abs(math.degrees(angle) - degrees) <= within


CHECKS = {
    "precision_jump": Skill(
        {"feet_on_floor", "feet_on_step"},
        lambda f: abs(f["distance"] - 1.25) <= 0.05 and abs(f["drop"] + 0.2) <= 0.02 and f["flight"] >= 0.25,
        "on the step, within 5 cm of 1.25 m",
        14,
        8,
    ),
    "turnaround_jump": Skill(
        {"feet_on_floor"},
        lambda f: _near(f["turn"], 180, 10) and f["turn_in_flight"] >= math.radians(120),
        "180° within 10°, 120° of it in the air",
        9,
        4,
    ),
    "vault": Skill(
        {"feet_on_floor", "hands_on_box"},
        lambda f: f["distance"] >= 1.5 and f["hands_on_box"] >= 50 and _near(f["flip"], 0, 30),
        "beyond the box, only hands on it, for 50 N s",
        26,
        18,
    ),
    "drop_and_roll": Skill(
        {"feet_on_ledge", "feet_on_floor", "hands_on_floor", "trunk_on_floor"},
        lambda f: f["drop"] >= 0.75 and _near(f["flip"], 360, 30) and f["trunk_on_floor"] >= 100,
        "0.8 m down, 360° over the back, head clear",
        8,
        3,
    ),
    "wall_backflip": Skill(
        {"feet_on_floor", "feet_on_wall"},
        lambda f: _near(f["flip"], -360, 30) and f["feet_on_wall"] >= 100,
        "100 N s from the wall, 360° backwards",
        18,
        12,
    ),
}


def coached(name: str, seed: int) -> dict[str, Any]:
    """Coach a skill from its file, and check a trial of its policy."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        policy = Path(folder, "policy.json")
        result = coach(SKILLS / f"{name}.skill", out=policy, seed=seed)
        seconds = time.process_time() - began
        (trial,) = run(policy, out=folder)
    counts = {"instructions": result.instructions, "simulations": result.simulations, "seconds": seconds}
    return {"seed": seed, "passed": CHECKS[name].passes(trial.figures), **counts, "figures": trial.figures}


def _work(job: tuple[Callable[..., Any], tuple]) -> Any:
    return job[0](*job[1])


def measure(seed: int, quick: bool) -> Result:
    """Coach each skill with `SEEDS` seeds. `quick` takes the precision jump once, and nothing else."""
    names = list(CHECKS)[: 1 if quick else None]
    seeds = [seed * SEEDS + one for one in range(1 if quick else SEEDS)]
    jobs: dict[Any, tuple] = {(name, one): (coached, (name, one)) for name in reversed(names) for one in seeds}
    if not quick:
        jobs = (
            {"one_leg": (one_leg.measure, (SKILLS, seed))} | jobs | {"phases": (coached_phases.measure, (SKILLS, seed))}
        )
    done = dict(zip(jobs, in_processes(_work, jobs.values()), strict=True))
    result = Result()
    rows = []
    for name in names:
        skill = CHECKS[name]
        runs = [done[name, one] for one in seeds]
        passed = sum(one["passed"] for one in runs)
        result.details[name] = runs
        result.checks.append(
            Check(f"coached {name}: share of seeds that pass", passed / len(runs), 0.75, at_least=True)
        )
        rows.append(
            {
                "skill": name,
                "check": skill.stated,
                "passed": f"{passed} of {len(runs)}",
                "instructions (paper)": f"{runs[0]['instructions']} ({skill.instructions})",
                "simulations": _span([one["simulations"] for one in runs]),
                "CPU seconds (paper)": f"{_span([one['seconds'] for one in runs])} ({60 * skill.minutes})",
            }
        )
    result.tables["Coached skills on the adult, which must also end upright and at rest"] = rows
    for name in () if quick else ("one_leg", "phases"):
        result.checks += done[name].checks
        result.tables |= done[name].tables
        result.details[name] = done[name].details
    return result


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (np.min(values), np.max(values))))
