"""Tendon rigs, beside Susanne Bradley, "Applications of Machine Learning in Sensorimotor Control"."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import tendon_tracking, tendon_units
from benchmarks.common import Check, Result, in_processes
from benchmarks.tendon_statics import posing, reaching
from benchmarks.tendon_tracking import tracking
from benchmarks.tendon_units import FINGER, Transfer, mishaps, suffer, transfer_unit
from ukemi_control.live.pointer import Pointer
from ukemi_control.tasks import Trace
from ukemi_control.tendons.paths import PathFile
from ukemi_core.errors import InputError
from ukemi_core.robot import load_robot
from ukemi_sim.search import refine

UNITS = 10

_FIRST_UNIT = 1000  # Units below it were used in development.
_TRACKING = {  # The thesis's tables 5.1 and 5.2: mean and largest error [mm].
    "plane": ((1.33, 2.08), (0.42, 1.42), (0.221, 1.60), (0.282, 1.31), (0.218, 0.321)),
    "free": ((1.68, 5.49), (0.849, 2.80), (0.621, 3.06), (0.378, 2.15), (0.296, 1.60)),
}
_TRACKING_TARGETS = {"plane": (0.22, 0.32), "free": (0.30, 1.6)}
_REACHING = {"nearest neighbour": (1.9, 5.8), "random forest": (4.4, 1010), "neural network": (10.5, 27)}  # mm, ms
_POSING = {"regression": (0.2862, 0.7394, 0), "local search": (0.0156, 0.0316, 128.61), "both": (0.0003, 0.0028, 73.57)}


def measure(seed: int, quick: bool) -> Result:
    """Run every part."""
    random = np.random.default_rng(seed)
    units = random.integers(_FIRST_UNIT, 10**9, 1 if quick else UNITS).tolist()
    faults = mishaps(FINGER, units, random) + mishaps("tendon_skin", units[: 0 if quick else 7], random)
    first = Trace().first_policy(load_robot(FINGER)) if quick else refine("trace", robot=FINGER, seed=seed)
    exact: list[Callable[[], Any]] = [
        partial(tracking, seed, quick, True),
        partial(tracking, seed, quick, False),
        partial(reaching, seed, quick),
        partial(posing, seed, quick),
    ]
    transfers: list[Callable[[], Any]] = [partial(transfer_unit, Transfer(unit, seed, first, quick)) for unit in units]
    sufferings: list[Callable[[], Any]] = [partial(suffer, fault) for fault in faults]
    answers = in_processes(_call, exact + transfers + sufferings)
    (plane, free, reached, posed) = answers[:4]
    transferred = answers[4 : 4 + len(units)]
    suffered = answers[4 + len(units) :]
    result = Result()
    _report_tracking(result, {"plane": plane, "free": free})
    _report_statics(result, reached, posed)
    _report_transfers(result, transferred)
    _report_faults(result, suffered, _refused_targets(random))
    return result


def _call(job: Callable[[], Any]) -> Any:
    return job()


def _refused_targets(random: np.random.Generator) -> float:
    """Return the share of targets beyond the finger's length that are refused as out of reach, live and on a path."""
    robot = load_robot(FINGER)
    policy = Trace().first_policy(robot)
    refused = 0
    tries = 20
    pointer = Pointer(robot, policy)
    for direction in random.standard_normal((tries, 3)):
        target = 0.105 * direction / np.linalg.norm(direction)
        far = Trace.along(policy, PathFile.of(np.zeros(1), target[None]))
        for attempt in (partial(pointer.reach, target), partial(far.build, robot)):
            try:
                attempt()
            except InputError as error:
                refused += "out of reach" in str(error)
    return refused / (2 * tries)


def _report_tracking(result: Result, found: dict[str, list[dict[str, Any]]]) -> None:
    rows = [{"controller": name} for name in tendon_tracking.VARIANTS]
    for space, variants in found.items():
        for row, ours, (mean, largest) in zip(rows, variants, _TRACKING[space], strict=True):
            row[f"{space}: mean, largest"] = f"{ours['mean'] * 1e3:.3f}, {ours['largest'] * 1e3:.3f}"
            row[f"thesis, {space}"] = f"{mean:g}, {largest:g}"
        for key, target in zip(("mean", "largest"), _TRACKING_TARGETS[space], strict=True):
            result.checks.append(Check(f"tracking, {space}: {key} error, mm", variants[-1][key] * 1e3, target))
    result.checks.append(Check("one control step, ms", max(one[-1]["step"] for one in found.values()) * 1e3, 0.5))
    radius = tendon_tracking.RADIUS
    period = tendon_tracking.PERIOD
    result.tables[f"Tracking error on the exact model, mm: radius {radius * 1e3:g} mm, period {period:g} s"] = rows
    result.details["tracking"] = {"radius": radius, "period": period, **found}


def _report_statics(result: Result, reached: dict[str, dict[str, float]], posed: dict[str, dict[str, float]]) -> None:
    result.tables["Reaching unseen targets"] = [
        {
            "method": name,
            "error, mm": f"{ours['error'] * 1e3:.2f}",
            "thesis": f"{_REACHING[name][0]:g}",
            "query, ms": f"{ours['query'] * 1e3:.2f}",
            "thesis's": f"{_REACHING[name][1]:g}",
            "training, s": f"{ours['training']:.3g}",
        }
        for name, ours in reached.items()
    ]
    result.tables["Skin: pose error, as a share of each marker's range"] = [
        {
            "method": name,
            "mean, largest, iterations": "{mean:.2g}, {largest:.2g}, {iterations:.1f}".format(**ours),
            "thesis": ", ".join(f"{value:g}" for value in _POSING[name]),
        }
        for name, ours in posed.items()
    ]
    nearest = reached["nearest neighbour"]
    both = posed["both"]
    result.checks += [
        Check("reaching: mean error, mm", nearest["error"] * 1e3, 1.9),
        Check("reaching: one query, ms", nearest["query"] * 1e3, 1.0),
        Check(
            "skin: local search cuts the error, times",
            posed["regression"]["mean"] / max(both["mean"], 1e-12),
            100,
            at_least=True,
        ),
        Check(
            "skin: share of iterations saved",
            1 - both["iterations"] / posed["local search"]["iterations"],
            0.4,
            at_least=True,
        ),
    ]
    result.details |= {"reaching": reached, "posing": posed}


def _report_transfers(result: Result, tried: list[dict[str, Any]]) -> None:
    units = [unit for unit in tried if "failure" not in unit]
    failures = [unit for unit in tried if "failure" in unit]
    result.tables["Transfers that ended early"] = [
        {key: str(value) for key, value in unit.items()} for unit in failures
    ]
    result.checks.append(Check("transfer: units that ended early", len(failures), 0))
    result.details["transfers"] = tried
    if not units:
        return

    def mean(policy: str, by: str = "true") -> float:
        return float(np.mean([unit[policy][by] for unit in units]))

    policies = {"first": "first try", "kept": "kept policy", "refined": "refined for the path"}
    rows = [
        {"unit": str(unit["unit"]), "trials learned from": ", ".join(f"{error * 1e3:.2f}" for error in unit["trials"])}
        | {
            label: f"{unit[name]['true'] * 1e3:.2f} ({unit[name]['camera'] * 1e3:.2f})"
            for name, label in policies.items()
        }
        for unit in units
    ]
    rows.append(
        {"unit": "mean", "trials learned from": ""}
        | {label: f"{mean(name) * 1e3:.2f} ({mean(name, 'camera') * 1e3:.2f})" for name, label in policies.items()}
    )
    result.tables["Finger through the bus, mm. On another path: the tip's mean error (and the camera's reading)"] = rows
    # A unit that misses the millimetre counts as needing more trials than it was given.
    needed = [len(unit["trials"]) + (unit["refined"]["true"] > 1e-3) for unit in units]
    result.checks += [
        Check("transfer: most trials", max(needed), tendon_units.MOST_TRIALS),
        Check("transfer: mean error cut, times", mean("first") / mean("refined"), 3, at_least=True),
        Check("transfer: error of the worst unit, mm", max(unit["refined"]["true"] for unit in units) * 1e3, 1.0),
    ]


def _report_faults(result: Result, suffered: list[dict[str, Any]], refused: float) -> None:
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for one in suffered:
        groups.setdefault((one["robot"], one["fault"].partition("@")[0].partition("=")[0]), []).append(one)
    result.tables["Faults"] = [
        {
            "rig": robot,
            "fault": fault,
            "cause named": f"{sum(one['named'] for one in own)} of {len(own)}",
            "highest tension": f"{max(one['tension'] for one in own):.0%} of the cap",
        }
        for (robot, fault), own in groups.items()
    ]
    result.checks += [
        Check("faults: highest tension over its cap", max(one["tension"] for one in suffered), 1.0),
        Check("faults: share named", float(np.mean([one["named"] for one in suffered])), 1.0, at_least=True),
        Check("targets out of reach: share refused", refused, 1.0, at_least=True),
    ]
    result.details["faults"] = suffered
