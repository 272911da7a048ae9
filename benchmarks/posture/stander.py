"""The stander beside Borghese and Calvi, "Learning to Maintain Upright Posture": eight experiments, as there."""

import itertools
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, in_processes
from ukemi_control.representations.boxes import Table
from ukemi_core.options import progress
from ukemi_sim.bodies.stander.posture import REHEARSALS, TRIALS, StanderPosture
from ukemi_sim.bodies.stander.practice import has_learned, learn_to_stand, rehearse
from ukemi_sim.bodies.stander.standing import EMPTY, Pulse, Stander
from ukemi_sim.problems import GENERATIONS

EXPERIMENTS = 8
FIRST_SEED = 1000
"""Lower ones are for development."""
AFTER_PULSE, LONG = 10.0, 60.0
"""A pulse is absorbed if its trial lasts so long, and the paper watched a finished table for so long [s]."""
PULSES = {"10 %": (0.1, (0.04, 0.1, 0.2)), "30 %": (0.3, (0.04, 0.1, 0.2)), "60 %": (0.6, (0.4,))}
"""A share of full torque, and durations [s]. Each acts either way, at each joint and at all three."""
VARIANTS = {
    "half the viscosity": {"viscosity": 60.0},
    "a delay of 20 ms": {"delay": 0.02},
    "a delay of 48 ms": {"delay": 0.048},
}


def _stander(locked_knee: bool = False, **changes: float) -> Stander:
    body = StanderPosture()
    policy = body.first_policy().with_settings({"locked_knee": locked_knee})
    return body.stander(policy.model_copy(update={"parameters": policy.parameters | changes}))


def _tried(stander: Stander, table: Table, random: np.random.Generator) -> dict[str, float]:
    """Return how a table does without noise or learning."""
    long = stander.stand(table, LONG, random)
    figures = {}
    for name, (share, durations) in PULSES.items():
        cases = itertools.product([*np.eye(3), np.ones(3)], (share, -share), durations)
        runs = [stander.stand(table, AFTER_PULSE, random, Pulse(tuple(at * size), lasts)) for at, size, lasts in cases]
        figures[name] = float(np.mean([not run.fell for run in runs]))
    shares = long.components()
    lean = float(np.degrees(long.angles[:, 0].mean()))
    spread = float(np.sqrt(shares[0]) / np.sqrt(shares).sum())
    return figures | {"long": float(not long.fell), "variance": float(shares[0]), "spread": spread, "lean": lean}


def experiment(quick: bool, seed: int) -> dict[str, Any]:
    """Learn from an empty table as `refine` does. A count that reaches its limit stands as one more than that."""
    most, rehearsals = (100, 0) if quick else (TRIALS * GENERATIONS, REHEARSALS * GENERATIONS)
    random = np.random.default_rng(seed)
    scoring = np.random.default_rng([seed, 1])

    def trials(stander: Stander, table: Table) -> int:
        return len(lasted := learn_to_stand(stander, table, most, random)) + (not has_learned(lasted))

    stander = _stander()
    table = EMPTY.copy()
    record: dict[str, Any] = {"seed": seed, "limp": stander.stand(EMPTY, LONG, scoring).duration}
    began = time.process_time()
    record["trials"], learned = trials(stander, table), time.process_time()
    rehearsed = rehearse(stander, table, rehearsals, random)[0]
    record |= {"seconds": learned - began, "with_rehearsal": time.process_time() - began}
    record |= {"learned": _tried(stander, table, scoring), "rehearsed": _tried(stander, rehearsed, scoring)}
    record |= {"locked": trials(_stander(True), table.copy()), "locked_anew": trials(_stander(True), EMPTY.copy())}
    progress(f"Stander {seed}: {record['trials']} trials, and {record['locked']} more for a locked knee")
    return record | {name: trials(_stander(False, **changes), EMPTY.copy()) for name, changes in VARIANTS.items()}


def measure(seed: int, quick: bool) -> Result:
    """Run the experiments that the seed picks."""
    first = FIRST_SEED + EXPERIMENTS * seed
    records = in_processes(partial(experiment, quick), range(first, first + (1 if quick else EXPERIMENTS)))

    def column(key: str, table: str = "") -> list[float]:
        return [(one[table] if table else one)[key] for one in records]

    def row(name: str, values: Sequence[float], paper: str, shown: Callable[[float], str] = "{:.0f}".format) -> dict:
        span = f"{shown(min(values))} to {shown(max(values))}"
        return {"figure": name, "median": shown(float(np.median(values))), "range": span, "paper": paper}

    share = "{:.1%}".format
    seconds = "{:.1f} s".format
    rows = [
        row("an empty table stands for", column("limp"), "", seconds),
        row("trials to 20 s upright, five times running", column("trials"), "700 to 1,200"),
        row("CPU time for those", column("seconds"), "10 hours", seconds),
        row("CPU time with the rehearsal of pulses", column("with_rehearsal"), "", seconds),
        row("further trials for a locked knee", column("locked"), "476 or fewer"),
        row("trials for a locked knee, from an empty table", column("locked_anew"), ""),
        *(
            row(f"trials with {name}", column(name), ("hardly any success" if "48" in name else ""))
            for name in VARIANTS
        ),
    ]
    for table, which in (("learned", "before rehearsal"), ("rehearsed", "after rehearsal")):
        stood = f"{sum(column('long', table)):.0f} of {len(records)}"
        rows += [
            {"figure": f"{which}: stand {LONG:g} s without noise", "median": stood, "range": "", "paper": "all"},
            *(
                row(f"{which}: pulses of {name} absorbed", column(name, table), paper, share)
                for name, paper in zip(PULSES, ("all", "all", "none, at 400 ms"), strict=True)
            ),
            row(f"{which}: first principal component, of the variance", column("variance", table), "75.7%", share),
            row(f"{which}: the same, of the singular values", column("spread", table), "75.7%", share),
            row(f"{which}: mean lean of the shank", column("lean", table), "", "{:.1f}°".format),
        ]
    checks = [
        Check("stander: median trials to 20 s upright, five times running", float(np.median(column("trials"))), 1200),
        Check("stander: most CPU minutes to learn and rehearse (paper: 600)", max(column("with_rehearsal")) / 60, 10),
        Check("stander: most trials to adapt to a locked knee", max(column("locked")), 476),
        *(
            Check(f"stander: median share of {name} pulses absorbed, after rehearsal", float(np.median(own)), 1.0, True)
            for name in ("10 %", "30 %")
            if (own := column(name, "rehearsed"))
        ),
    ]
    return Result(checks, {f"The stander, in {len(records)} experiments": rows}, {"experiments": records})
