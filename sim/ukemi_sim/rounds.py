"""Running an experiment's next trial, on a port or through something else that reaches the robot."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from ukemi_control.connection import connect, notes_on
from ukemi_control.deploy import record_trial
from ukemi_control.policy import Policy
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.robot import Robot
from ukemi_core.trial import Trial, new_trial_path
from ukemi_core.types import Progress
from ukemi_dynamixel.ports import virtual_unit
from ukemi_sim.experiment import MANIFEST, Experiment, Manifest, Plan

TrialRunner = Callable[[Policy, Path], Trial]
"""Runs a policy on the robot once, leaves the trial at the path, and returns it."""

Kind = TypeVar("Kind", bound=Experiment)


def round_seed(seed: int, number: int) -> int:
    """Return the seed of a round, which does not depend on how often the experiment was interrupted."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0])


@dataclass(frozen=True)
class Rounds:
    """How an experiment gets at its robot. `transfer` explains the fields."""

    robot: Robot
    port: str
    seed: int
    operator: Operator | None
    runner: TrialRunner | None
    unit: int | None
    progress: Progress
    calibration: PathLike | None = None
    get_up: bool = False

    def claim(
        self, kind: type[Kind], out: PathLike, task: str, plan: Plan | None = None
    ) -> AbstractContextManager[Kind]:
        """Begin or resume the experiment in `out`."""
        robot, unit = self.robot, self.unit if self.runner else virtual_unit(self.port)
        for note in () if self.runner else notes_on(robot, self.port, self.calibration):
            self.progress(note)
        if self.runner is None and unit is None and not (Path(out) / MANIFEST).exists():
            # A bad port should not show only after the first search.
            with connect(robot, self.port, calibration=self.calibration):
                self.progress(f"Found {robot.name} on {self.port}")
        return kind.claim(out, Manifest(task=task, robot=robot.name, joints=robot.joint_names, unit=unit, plan=plan))

    def run_next(self, experiment: Experiment, policy: Policy, label: str) -> None:
        """Run a policy once and count the trial, unless an interruption left such a trial uncounted."""
        self.progress(f"{label}: running on the robot")
        path, seed = new_trial_path(experiment.trials_folder), round_seed(self.seed, len(experiment.rounds) + 1)
        trial = experiment.uncounted_trial(policy) or (self.runner(policy, path) if self.runner else None)
        if trial is None:
            reach = connect(
                self.robot,
                self.port,
                seed=seed,
                operator=self.operator,
                calibration=self.calibration,
                get_up=self.get_up,
            )
            with reach as connection:
                trial = record_trial(connection, policy, path)
        experiment.add(trial)
        self.progress(f"{label}: {experiment.rounds[-1].result}")
        experiment.save_summary()
