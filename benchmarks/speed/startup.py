"""What the commands that need no simulator import, and how soon they answer."""

import subprocess
import sys
import time

import numpy as np

from benchmarks.common import Check, Result

HEAVY = {"mujoco", "torch", "gpytorch", "numba", "scipy", "rclpy", "distributed"}
_COMMANDS = ["--help"], ["servo", "--help"], ["servo", "scan", "--help"], ["servo", "read", "1"]


def _python(*arguments: str) -> tuple[float, str]:
    """Return the time that Python takes [s], and its stderr."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stderr


def measure(result: Result, quick: bool) -> None:
    """The last command talks to a virtual robot, which is another process and does use MuJoCo."""
    rows = []
    found = set()
    rounds = range(1 if quick else 5)
    for command in _COMMANDS:
        listing = _python("-X", "importtime", "-m", "ukemi_cli", *command)[1]
        found |= HEAVY & {line.rpartition("|")[2].strip() for line in listing.splitlines()}
        ratios = [_python("-m", "ukemi_cli", *command)[0] / _python("-c", "import numpy")[0] for _ in rounds]
        if command == ["--help"]:
            result.checks.append(Check("time of --help, over importing NumPy", float(np.median(ratios)), 2))
        rows.append({"command": f"ukemi {' '.join(command)}", "over `import numpy`": f"{np.median(ratios):.1f}"})
    result.tables["Starting"] = rows
    result.details["heavy_imports"] = sorted(found)
    result.checks.append(Check("heavy packages that --help and servo import", len(found), 0))
