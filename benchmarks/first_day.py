"""An owner's first day, in real time and at the prompts, on a Bioloid whose IMU and adapter are as real ones may be."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import Check, Result
from benchmarks.imus import LARGEST_FACTOR
from ukemi_control.results import LEAST_RATE
from ukemi_core.side_channel import Request, SideChannel

UNITS = 5
_UKEMI = sys.executable, "-m", "ukemi_cli"


class Ending(NamedTuple):
    """How a command ended: its exit code, its JSON if it printed any, and all that it said to the operator."""

    code: int
    result: dict[str, Any]
    said: str


@contextlib.contextmanager
def _served(unit: int, folder: Path) -> Iterator[tuple[Path, SideChannel]]:
    """Yield the bare serial device of a served unit, which Ukemi takes for hardware, and the hands of its owner."""
    factor = LARGEST_FACTOR ** np.random.default_rng(unit).uniform(-1, 1)
    faults = [f"--fault={fault}" for fault in ("axes", f"gyro={factor}", "latency=0.001")]
    command = [*_UKEMI, "virtual", "--link", str(folder / "link"), "--unit", str(unit), *faults]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert server.stderr is not None
            greeting = server.stderr.readline()
            if (hands := SideChannel.join(folder / "link")) is None:
                raise RuntimeError(f"The virtual robot did not start: {greeting}")
            with contextlib.closing(hands):
                yield (folder / "link").resolve(), hands
        finally:
            server.terminate()


def _operate(arguments: list[str], device: Path, hands: SideChannel, folder: Path) -> Ending:
    """Run a command as a person would: place the robot and say yes, and type what the tape measure shows."""
    command = [*_UKEMI, *arguments, "--port", str(device), "--json"]
    environment = os.environ | {"XDG_CONFIG_HOME": str(folder)}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, cwd=folder, env=environment) as run:
        assert run.stdin and run.stdout and run.stderr
        said = tape = ""
        while letter := run.stderr.read(1):
            said += letter
            if said.endswith("[y/N] "):
                hands.ask(Request.PLACE)
                print("y", file=run.stdin, flush=True)
            elif said.endswith("from the legs) "):
                tape = f"{100 * hands.ask(Request.MEASURE):.1f}"
                print(tape, file=run.stdin, flush=True)
            elif said.endswith("with its unit: "):
                print(tape, file=run.stdin, flush=True)
        output = run.stdout.read()
    return Ending(run.returncode, json.loads(output or "{}"), said)


def _try_unit(unit: int, quick: bool) -> dict[str, Any]:
    budget = ["--generations", "2", "--max-trials", "1"] if quick else []
    with tempfile.TemporaryDirectory() as name, _served(unit, folder := Path(name)) as (device, hands):
        refused = _operate(["run", "walk"], device, hands, folder)
        calibrated = _operate(["calibrate", "imu", "--standing"], device, hands, folder)
        transferred = _operate(["transfer", "walk", *budget], device, hands, folder)
    trials = transferred.result.get("trials", [])
    failure = next((one.said.splitlines()[-1] for one in (calibrated, transferred) if one.code), "")
    return {
        "unit": unit,
        "stopped uncalibrated": refused.code == 1 and "calibrate imu --standing" in refused.said,
        "reached": transferred.result.get("reached", False),
        "trials": len(trials),
        "falls": sum(trial["fell"] for trial in trials),
        "lowest rate": round(min((trial["ticks_kept"] for trial in trials), default=0.0), 3),
        "failure": failure,
    }


def measure(seed: int, quick: bool) -> Result:
    """The seed picks the units. They take turns, because each needs two cores to keep up with the clock."""
    first = 700_000 + UNITS * seed
    units = [_try_unit(unit, quick) for unit in range(first, first + (1 if quick else UNITS))]
    checks = [
        Check(f"share {name}", float(np.mean([unit[name] for unit in units])), 1.0, at_least=True)
        for name in ("stopped uncalibrated", "reached")
    ]
    checks.append(Check("lowest share of the rate", min(unit["lowest rate"] for unit in units), LEAST_RATE, True))
    rows = [{name: str(value) for name, value in unit.items()} for unit in units]
    return Result(checks, {f"{len(units)} served units": rows}, {"units": units})
