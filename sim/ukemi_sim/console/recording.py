"""A recorded trial, to scrub through beside its replay."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ukemi_core.robot import Robot
from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias
from ukemi_sim.console.monitor import plotted
from ukemi_sim.console.view import Sight
from ukemi_sim.physics.simulation import build_scene
from ukemi_sim.replay import replay

_MOST_POINTS = 600


class Recording:
    """Reads a trial, and replays its commands.

    Args:
        path: The trial's folder.
        robot: The console's.
        bias: Of the replay. None is the nominal model.

    Raises:
        InputError: The trial cannot be read, or is another robot's.
    """

    def __init__(self, path: Path, robot: Robot, bias: Bias | None) -> None:
        self._trial = trial = load_trial(path)
        robot.check_made_for(trial.robot.name, trial.robot.joint_names, f"The trial {path.name}")
        (self._replay,) = replay([trial], bias=bias, robot=robot)
        self._scene = build_scene(robot)
        self._model = "corrected" if bias else "nominal"
        self.time = 0.0
        """The moment that is shown [s]."""

    def describe(self) -> dict[str, Any]:
        """Return its name, its length and the moment shown [s], and a line for each of its events."""
        trial = self._trial
        events = [f"{event.time:.2f} s  {event.describe()}" for event in trial.events if event.kind != "gains"]
        return {"name": trial.path.name, "duration": trial.duration, "time": self.time, "events": events}

    def sight(self) -> Sight:
        """Return what to draw at `time`. No sensor tells the place on the floor, so that is the replay's."""
        trial = self._trial
        tick = min(int(np.searchsorted(trial.time, self.time)), len(trial.time) - 1)
        simulated = self._replay.qpos[tick].copy()
        if trial.markers is not None:
            return Sight(None, simulated, np.zeros(2), trial.markers.position_in_base[tick])
        position = np.zeros(2)
        if self._scene.floating:
            position = simulated[:2].copy()
            simulated[:2] = 0.0
        attitudes = trial.orientation_torso_in_world
        measured = self._scene.place(trial.position[tick], None if attitudes is None else attitudes[tick])
        return Sight(measured, simulated, position)

    def plot(self, joint: int) -> dict[str, Any]:
        """Return the whole course of the joint with an index, as `plotted` does."""
        trial = self._trial
        ticks = slice(None, None, math.ceil(len(trial.time) / _MOST_POINTS))
        traces = {"measured": trial.position, "goal": trial.goal, self._model: self._replay.simulated}
        own = {name: angles[ticks, joint] for name, angles in traces.items()}
        return plotted(trial.time[ticks], own) | {"range": [0, trial.duration], "cursor": self.time}
