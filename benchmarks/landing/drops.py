"""The fall guard in free fall: unseen virtual Bioloids, through the bus, are dropped or walk off a table."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result, in_processes
from benchmarks.pushes import Scenario, run_pushed
from ukemi_control.falling.library import Library
from ukemi_control.guarding import library_of
from ukemi_core.robot import Robot, load_robot
from ukemi_sim.falling.parts import TOPPLING, sideways
from ukemi_sim.virtual.hand import LETTING_GO

FIRST_UNIT = 20_000
HEIGHT, TABLE = 0.5, 0.75
"""[m]"""
COUNTS = {"dropped": 60, "table": 24, "level": 40}
METHODS = {"dropped": ("hold", "limp", "guard"), "table": ("hold", "no drops", "guard"), "level": ("guard",)}
NAMES = {"hold": "holding the pose", "limp": "going limp", "no drops": "the guard, no drops", "guard": "the guard"}


class Case(NamedTuple):
    """One unit's mishap, which every method meets alike."""

    kind: str
    unit: int


@cache
def _robot() -> tuple[Robot, Library]:
    library = library_of(robot := load_robot())
    assert library is not None
    return robot, library


def scenario_of(case: Case) -> Scenario:
    """A robot on a table walks off it, or is pushed. One on the level is only pushed over."""
    if case.kind == "dropped":
        return Scenario(case.unit, None, ((LETTING_GO, 0.0, 0.0),), lifted_to=HEIGHT)
    random = np.random.default_rng(case.unit)
    gait = {"speed": random.uniform(0.08, 0.13), "turn": random.uniform(-0.2, 0.2)} if case.unit % 2 else None
    direction = random.uniform(-math.pi, math.pi)
    push = random.uniform(0.5, 1.0), float(random.uniform(*TOPPLING) * sideways(np.array(direction))), direction
    if case.kind == "level":
        return Scenario(case.unit, gait, (push,))
    return Scenario(case.unit, gait, ((0.5, 0.0, 0.0), (2.5, 0.0, 0.0)) if gait else (push,), (f"table={TABLE}",))


def _run(case: Case) -> dict[str, Any]:
    (robot, library) = _robot()
    found = {}
    library = library.model_copy(update={"carried": case.kind == "dropped"})
    for method in METHODS[case.kind]:
        own = library.model_copy(update={"drops": ()}) if method == "no drops" else library
        run = run_pushed(robot, scenario_of(case), method.replace("no drops", "guard"), own, case.kind != "level")
        found[method] = {"peaks": run.peaks.tolist(), "fell": run.toppled, "descent": run.descent}
        found[method]["warning"] = run.landing - run.drop if math.isfinite(run.drop + run.landing) else None
        found[method]["dropped"] = math.isfinite(run.drop)
    return found


def _rows(runs: list[dict[str, Any]]) -> list[dict[str, str]]:
    held = np.array([run["hold"]["peaks"] for run in runs])
    rows = []
    for method in runs[0]:
        impulse, head, torque = np.array([run[method]["peaks"] for run in runs]).T
        rows.append(
            {
                "method": NAMES[method],
                "head: median": f"{np.median(head):.0f} m/s² ({np.median(head) / np.median(held[:, 1]):.0%})",
                "90th percentile": f"{np.percentile(head, 90):.0f} m/s²",
                "head worse than holding": f"{(head > held[:, 1]).sum()} of {len(runs)}",
                "impulse": f"{np.median(impulse):.2f} N s",
                "joint torque": f"{np.median(torque):.1f} N m",
            }
        )
    return rows


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the units, and with them the attitudes and pushes."""
    first = FIRST_UNIT + 1000 * seed
    cases = [Case(kind, first + index) for kind, count in COUNTS.items() for index in range(2 if quick else count)]
    runs: dict[str, list[dict[str, Any]]] = {kind: [] for kind in COUNTS}
    for case, found in zip(cases, in_processes(_run, cases), strict=True):
        runs[case.kind].append(found)
    off = [run for run in runs["table"] if min(one["descent"] for one in run.values()) > TABLE]
    dropped = runs["dropped"]
    level = [run["guard"] for run in runs["level"]]
    guarded, held = (np.median([run[method]["peaks"][1] for run in dropped]) for method in ("guard", "hold"))
    result = Result(details=runs)
    result.tables[f"The Bioloid dropped from {HEIGHT:g} m at random attitudes (the thesis drops no robot)"] = _rows(
        dropped
    )
    result.tables[f"The same, off a table of {TABLE:g} m"] = _rows(off) if off else []
    noticed = {"dropped": dropped, "off the table": off}
    warnings = {kind: [run["guard"]["warning"] or 0.0 for run in some] for kind, some in noticed.items() if some}
    result.tables["Noticing free fall"] = [
        {
            "mishap": kind,
            "noticed in the air": f"{sum(time > 0 for time in times)} of {len(times)}",
            "median time left": f"{np.median(times) * 1e3:.0f} ms",
        }
        for kind, times in warnings.items()
    ]
    toppled = f"on a level floor, {sum(one['fell'] for one in level)} toppled"
    false = f"{sum(one['dropped'] for one in level)} of {len(level)}"
    result.tables["Noticing free fall"].append({"mishap": toppled, "noticed in the air": false, "median time left": ""})
    result.checks = [
        Check("drops: median head acceleration over holding the pose", guarded / held, 1.0),
        Check("drops: share noticed in the air", float(np.mean(np.array(warnings["dropped"]) > 0)), 0.95, True),
        Check("drops: false ones among pushes on a level floor", sum(one["dropped"] for one in level), 0),
    ]
    return result
