"""How long a person waits between two trials, and what `mujoco.sysid` makes of that time."""

import math
import resource
import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result, Skipped, beside, real_data
from benchmarks.speed import sysid
from ukemi_control.deploy import trial_policy
from ukemi_control.tasks.walk import DURATION
from ukemi_core.options import progress
from ukemi_core.trial import Trial
from ukemi_sim.bias import Bias, learn
from ukemi_sim.bias.learn import prepare_to_learn
from ukemi_sim.logs import load_logs
from ukemi_sim.problems import GENERATIONS
from ukemi_sim.replay import replay
from ukemi_sim.search import refine

_SYSIDS = {setting: (setting, False) for setting in sysid.SETTINGS}
_SYSIDS |= {f"{setting}, dcmotor": (setting, True) for setting in sysid.SETTINGS}


def think(logs: Sequence[Trial], seed: int, quick: bool) -> tuple[Bias, float, float]:
    """Do what `transfer` does after trials. Return the bias, and the times of learning and of refining [s]."""
    start = time.perf_counter()
    bias = learn(logs, seed=seed)
    learned = time.perf_counter()
    refine("walk", bias=bias, start=trial_policy(logs[-1]), generations=1 if quick else GENERATIONS, seed=seed)
    return bias, learned - start, time.perf_counter() - learned


def _think_alone(paths: Sequence[Path], seed: int, quick: bool, line: Connection) -> None:
    """Send the time for one log and for all [s], and the process's peak memory [bytes]."""
    logs = load_logs(paths)
    prepare_to_learn()
    once = sum(think(logs[:1], seed, quick)[1:])
    line.send((once, sum(think(logs, seed, quick)[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))


def measure_waiting(result: Result, walks: dict[int, list[Trial]], seed: int, quick: bool) -> Bias:
    """Learn from each unit's first walk, and hold its last out. Returns one of the biases."""
    rows = []
    errors = []
    for unit, logs in walks.items():
        progress(f"Learning and refining on unit {unit}")
        bias, learning, refining = think(logs[:1], seed, quick)
        rows.append({"unit": unit, "fell": logs[0].fell, "learning": learning, "refining": refining})
        legs = logs[0].robot.indices(logs[0].robot.leg_joint_names)
        errors.append(_beside_sysid(bias, logs[:1], logs[-1:], 0.3 if quick else learning, legs))
    waits = [(row["learning"] + row["refining"]) / DURATION for row in rows]
    result.details["thinking"] = rows
    result.tables["After a 5 s trial"] = [
        {"unit": str(row["unit"]), **{key: f"{row[key]:.1f} s" for key in ("learning", "refining")}} for row in rows
    ]
    result.checks.append(Check("learning and refining over the trial's length, slowest unit", max(waits), 4))
    _report_errors(result, "virtual Bioloids", errors)
    return bias


def measure_growth(result: Result, logs: Sequence[Trial], seed: int, quick: bool) -> None:
    """Compare ten logs with one, in a process that has done nothing else."""
    progress(f"Learning from {len(logs)} logs")
    with beside(_think_alone, [log.path for log in logs], seed, quick) as line:
        once, whole, memory = line.recv()
    result.details["growth"] = {"one_log": once, "all_logs": whole, "memory": memory}
    result.checks += [
        Check(f"time for {len(logs)} logs over that for one", whole / once, 5),
        Check("peak memory with them [GB]", memory / 1e9, 2),
    ]


def measure_real_logs(result: Result, seed: int) -> None:
    """Fit two thirds of the XL330's runs in turn. `mujoco.sysid` cannot switch torque off, so those that do are out."""
    try:
        logs = [log for log in load_logs(real_data("xl330_pendulum")) if log.torque_enabled.all()]
    except Skipped as reason:
        progress(f"Left out: {reason}")
        return
    order = np.random.default_rng(seed).permutation(len(logs))
    errors = []
    for fold in np.array_split(order, 3):
        progress("Learning from real XL330 logs")
        fitted = [logs[index] for index in order if index not in fold]
        start = time.perf_counter()
        bias = learn(fitted, seed=seed)
        errors.append(_beside_sysid(bias, fitted, [logs[index] for index in fold], time.perf_counter() - start, [0]))
    _report_errors(result, "real XL330 logs", errors)


def _beside_sysid(
    bias: Bias, fitted: Sequence[Trial], held_out: Sequence[Trial], seconds: float, joints: Sequence[int]
) -> dict[str, float]:
    """Return the time [s], and each method's mean error on some joints of the held-out logs [rad]."""
    errors: dict[str, Any] = {"Ukemi": [one.joint_errors for one in replay(held_out, bias=bias)]}
    errors |= {name: sysid.held_out_errors(fitted, held_out, seconds, *how) for name, how in _SYSIDS.items()}
    return {"seconds": seconds} | {name: float(np.array(own)[:, joints].mean()) for name, own in errors.items()}


def _report_errors(result: Result, label: str, errors: list[dict[str, float]]) -> None:
    """`mujoco.sysid` gets the whole time for each of its settings and models, and then the one that turned out best."""
    result.details[label] = errors
    ours = float(np.mean([row["Ukemi"] for row in errors]))
    theirs = float(np.mean([min(row[name] for name in _SYSIDS) for row in errors]))
    result.tables.setdefault("Error on held-out logs", []).append(
        {
            "logs": label,
            "time for each fit": f"{np.mean([row['seconds'] for row in errors]):.1f} s",
            "Ukemi": f"{math.degrees(ours):.2f}°",
            "mujoco.sysid": f"{math.degrees(theirs):.2f}°",
        }
    )
    result.checks.append(Check(f"held-out error over mujoco.sysid's, {label}", ours / theirs, 0.5))
