"""Learning with an earlier release, which is taken from this repository's history and run in a process of its own."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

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
import pickle, sys, time
from ukemi_core.trial import Header, Trial
from ukemi_sim.bias import learn
from ukemi_sim.logs import cut
with open("logs.pickle", "rb") as file:
    logs = [Trial(header=Header.model_validate_json(header), **fields) for header, fields in pickle.load(file)]
learn([cut(logs[0], 300, 350)])
start = time.process_time()
learn(logs, seed=int(sys.argv[1])).save("bias.json")
print(time.process_time() - start)
"""


def from_history(*arguments: str) -> bytes:
    """Return what a git command prints in this repository. Raises `Skipped` if the release is not in its history."""
    repository = Path(__file__).resolve().parents[2]
    done = subprocess.run(["git", *arguments], cwd=repository, capture_output=True, check=False)
    if done.returncode:
        raise Skipped(f"The release {RELEASE} is not in the git history of {repository}.")
    return done.stdout


def learn_with_release(logs: Sequence[Trial], seed: int) -> tuple[Bias, float]:
    """Return the release's bias, and the processor time that it took [s]. Raises `Skipped` without the history."""
    archive = from_history("archive", RELEASE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run(["tar", "--extract"], cwd=folder, input=archive, check=True)
        newer = {"robot": {"biped": {"left": {"hip_yaw"}, "right": {"hip_yaw"}}}}  # No fit looks at these.
        plain_logs = [
            (
                log.header.model_dump_json(exclude_defaults=True, exclude=newer),
                {field: getattr(log, field) for field in _FIELDS},
            )
            for log in logs
        ]
        (folder / "logs.pickle").write_bytes(pickle.dumps(plain_logs))
        packages = os.pathsep.join(map(str, [folder / "sim", *(folder / "ros_ws/src").iterdir()]))
        command = [sys.executable, "-c", _PROGRAM, str(seed)]
        seconds = subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": packages})
        return load_bias(folder / "bias.json"), float(seconds)
