"""An earlier release, which is taken from this repository's history and run in a process of its own."""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import Skipped
from ukemi_core.trial import Trial
from ukemi_sim.bias import Bias, load_bias

RELEASE = "133b4b3"

_FIELDS: tuple[str, ...] = (
    "path",
    "time",
    "position",
    "velocity",
    "age",
    "goal",
    "torque_enabled",
    "voltage",
    "commanded",
)
_FIELDS += ("orientation_torso_in_world", "angular_velocity_in_torso")

# The first fit is of a moment only. It compiles, so that the second can be timed.
_PROGRAM = """
import json, pickle, resource, sys, time
from ukemi_core.trial import Header, Trial
from ukemi_sim.bias import learn
from ukemi_sim.logs import cut
with open("logs.pickle", "rb") as file:
    logs = [Trial(header=Header.model_validate_json(header), **fields) for header, fields in pickle.load(file)]
learn([cut(logs[0], 300, 350)])
wall, processor = time.perf_counter(), time.process_time()
learn(logs, seed=int(sys.argv[1])).save("bias.json")
memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
print(json.dumps([time.perf_counter() - wall, time.process_time() - processor, memory]))
"""

Environment = dict[str, str]
"""In which Python imports one version of Ukemi."""


class Learned(NamedTuple):
    """A bias, and what it took."""

    bias: Bias
    seconds: float
    processor_seconds: float
    memory: int
    """The process's peak [bytes]."""


def from_history(*arguments: str) -> bytes:
    """Return what a git command prints in this repository. Raises `Skipped` if the release is not in its history."""
    repository = Path(__file__).resolve().parents[1]
    done = subprocess.run(["git", *arguments], cwd=repository, capture_output=True, check=False)
    if done.returncode:
        raise Skipped(f"The release {RELEASE} is not in the git history of {repository}.")
    return done.stdout


@contextlib.contextmanager
def installed_release() -> Iterator[Environment]:
    """Install the release in a folder of its own, beside this version. Raises `Skipped` without the history."""
    archive = from_history("archive", RELEASE)
    with tempfile.TemporaryDirectory() as source, tempfile.TemporaryDirectory() as target:
        subprocess.run(["tar", "--extract"], cwd=source, input=archive, check=True)
        flags = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", target
        subprocess.run([sys.executable, "-m", "pip", "install", *flags, source], capture_output=True, check=True)
        yield os.environ | {"PYTHONPATH": target}


def learn_apart(logs: Sequence[Trial], seed: int, environment: Environment | None = None) -> Learned:
    """Learn in a new process, with the release's environment or else with this version."""
    newer = {"robot": {"biped": {"left": {"hip_yaw"}, "right": {"hip_yaw"}}}} if environment else None
    headers = [log.header.model_dump_json(exclude_defaults=True, exclude=newer) for log in logs]
    fields = [{field: getattr(log, field) for field in _FIELDS} for log in logs]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "logs.pickle").write_bytes(pickle.dumps(list(zip(headers, fields, strict=True))))
        output = subprocess.check_output([sys.executable, "-c", _PROGRAM, str(seed)], cwd=folder, env=environment)
        return Learned(load_bias(Path(folder, "bias.json")), *json.loads(output))
