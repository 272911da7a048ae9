"""How long the person beside the robot waits, and how long a real humanoid's logs take, beside the release."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Check, Result
from benchmarks.real_robots import recordings
from benchmarks.release import RELEASE, Environment, learn_apart
from ukemi_core.options import progress

_GROWTH = 10


def measure_transfers(result: Result, release: Environment, units: Sequence[int], seed: int) -> None:
    """Run `ukemi transfer walk` with each version in turn. A first run of each compiles, and does not count."""
    versions = {"Ukemi": None, RELEASE: release}
    rows: list[dict[str, Any]] = []
    for unit in (units[0], *units):
        progress(f"Timing transfers on unit {unit}")
        rows.append({"unit": unit} | {name: _waits(one, unit, seed) for name, one in versions.items()})
    rows = rows[1:]
    result.details["waiting"] = rows

    def seconds(waits: Any, key: str) -> str:
        return f"{waits[key]:.1f} s" if key in waits else "no search"

    names = {"prompt": "from the command to the first prompt", "policy": "from a walk to the next policy"}
    for (key, name), target in zip(names.items(), (0.25, 0.5), strict=True):
        result.tables[name.capitalize()] = [
            {"unit": str(row["unit"]), **{version: seconds(row[version], key) for version in versions}} for row in rows
        ]
        ours, theirs = ([row[version][key] for row in rows if key in row[version]] for version in versions)
        ratio = float(np.median(ours) / np.median(theirs)) if ours and theirs else np.inf
        result.checks.append(Check(f"{name}, over the release's time", ratio, target))


def _waits(environment: Environment | None, unit: int, seed: int) -> dict[str, float]:
    """Return the times by the command's own lines [s]. The second is there only if the first walk led to a search."""
    arguments = ["transfer", "walk", "--port", f"virtual:{unit}", "--max-trials", "2", "--seed", str(seed)]
    command = [sys.executable, "-m", "ukemi_cli", *arguments]
    start = time.perf_counter()
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process,
    ):
        lines = [(time.perf_counter(), line) for line in process.stderr or ()]
    if process.returncode:
        raise RuntimeError("A transfer failed:\n" + "".join(line for _, line in lines))

    def times(beginning: str) -> list[float]:
        return [at for at, line in lines if line.startswith(beginning)]

    began, ended = times("Trial 1:")
    waits = {"prompt": began - start}
    if times("Policy 2:") and times("Trial 2:"):
        waits["policy"] = times("Trial 2:")[0] - ended
    return waits


def measure_sigmaban(result: Result, release: Environment, seed: int) -> None:
    """Learn from its walk and one squat with each version, and from ten copies of them with this one."""
    with tempfile.TemporaryDirectory() as folder:
        logs = recordings.sigmaban(recordings.sigmaban_robot(Path(folder))).fitted
        progress("Learning from Sigmaban's logs")
        ours = learn_apart(logs, seed)
        theirs = learn_apart(logs, seed, release)
        grown = learn_apart(logs * _GROWTH, seed)
    fits = {"Ukemi": ours, RELEASE: theirs, f"Ukemi, {_GROWTH} times the logs": grown}
    result.details["sigmaban"] = {name: {"seconds": fit.seconds, "memory": fit.memory} for name, fit in fits.items()}
    result.tables["Learning from Sigmaban's 25 s"] = [
        {"version": name, "time": f"{fit.seconds:.1f} s", "memory": f"{fit.memory / 1e9:.2f} GB"}
        for name, fit in fits.items()
    ]
    result.checks += [
        Check("learning from Sigmaban's logs, over the release's time", ours.seconds / theirs.seconds, 1 / 3),
        Check(f"time for {_GROWTH} times Sigmaban's logs over that for once", grown.seconds / ours.seconds, 5),
        Check("peak memory with those [GB]", grown.memory / 1e9, 2),
    ]
