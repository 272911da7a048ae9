"""The commands of docs/guides/lerobot.md that lead to a corrected scene, and that scene on episodes left out."""

import math
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import Check, Result, real_data
from benchmarks.networks.scenes import played
from benchmarks.so101.datasets import FPS, write_dataset
from ukemi_control.datasets.frames import read_recording
from ukemi_core.options import progress
from ukemi_sim.logs import LogOptions, load_logs
from ukemi_sim.replay import mean_error, replay

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "lerobot.md"
REPO_ID = "me/pick_cube"
"""What the guide calls its data set."""

_GAIN = 16.0


def guide_commands() -> list[str]:
    """Return the commands in the guide's first block."""
    block = re.findall(r"```sh\n(.*?)```", GUIDE.read_text(), re.DOTALL)[0]
    return block.splitlines()


def measure(seed: int, quick: bool) -> Result:
    """Put half of the real episodes where LeRobot would, follow the guide, and score the scene on the other half."""
    real = real_data("lerobot_dataset")
    recorded = read_recording(real).episodes
    own, unseen = np.array_split(np.random.default_rng(seed).permutation(list(recorded)), 2)
    episodes = [(recorded[number].state, recorded[number].action) for number in own]
    if quick:
        state, action = episodes[0]
        fastest = np.abs(np.diff(state[:-FPS, 1])).argmax()
        episodes = [(state[fastest : fastest + FPS], action[fastest : fastest + FPS])]
    commands = guide_commands()
    with tempfile.TemporaryDirectory() as name:
        write_dataset(Path(name, "lerobot", REPO_ID), episodes)
        environment = os.environ | {"HF_LEROBOT_HOME": str(Path(name, "lerobot"))}
        for command in commands:
            program, *arguments = shlex.split(command)
            if program == "ukemi":  # The rest installs it.
                progress(command)
                if quick and arguments[0] == "learn":
                    arguments.append("--no-gp")
                whole = [sys.executable, "-m", "ukemi_cli", *arguments]
                subprocess.run(whole, cwd=name, env=environment, stdout=subprocess.PIPE, check=True)
        (scene,) = Path(name).glob("*/scene.xml")
        logs = load_logs(real, "so101", options=LogOptions(episodes=tuple(map(str, unseen)), calibration="none"))
        models = {"scene.xml": scene, "the published MJCF": real_data("so101_arm") / "model" / "so101_new_calib.xml"}
        errors = {
            model: math.degrees(np.mean([played(path, log, _GAIN)[log.counted] for log in logs]))
            for model, path in models.items()
        }
        errors["Ukemi's model, unfitted"] = math.degrees(mean_error(replay(logs)))
    uncorrected = min(error for model, error in errors.items() if model != "scene.xml")
    result = Result(details={"commands": commands, "errors": errors})
    result.checks = [
        Check("commands from pip install to scene.xml", len(commands), 5),
        Check("scene.xml's error over the better uncorrected model's", errors["scene.xml"] / uncorrected, 1),
    ]
    result.tables["Replay of the episodes that were left out"] = [
        {"model": model, "mean joint error": f"{error:.2f}°"} for model, error in errors.items()
    ]
    return result
