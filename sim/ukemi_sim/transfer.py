"""The transfer loop: deploy, record, learn, refine, and deploy again.

It follows chapter 8 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
"""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ukemi_control.connection import connect, virtual_unit
from ukemi_control.deploy import record_trial
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, write_json
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.trial import Trial, new_trial_path
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias import learn, load_bias
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.experiment import MANIFEST, SUMMARY, Experiment, Manifest
from ukemi_sim.report import write_report
from ukemi_sim.search import GENERATIONS, refine, starting_policy

MOST_TRIALS = 5

TrialRunner = Callable[[Policy, Path], Trial]
"""Runs a policy on the robot once, leaves the trial at the path, and returns it."""


def transfer(
    task: str,
    out: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    port: str = "virtual",
    start: Policy | PathLike | None = None,
    max_trials: int = MOST_TRIALS,
    generations: int = GENERATIONS,
    gaussian_process: bool = True,
    seed: int = 0,
    operator: Operator | None = None,
    runner: TrialRunner | None = None,
    progress: Progress = quiet,
) -> Experiment:
    """Run the loop until a trial meets the goal with some margin. Called again with the same `out`, it resumes.

    Args:
        task: A task's name.
        out: The experiment's folder.
        robot: The description.
        port: A serial device or `virtual[:N]`. It is open only during trials, so a battery can be changed between.
        start: The first policy to try. By default a cautious one is searched for on the prior.
        max_trials: Give up after this many in all.
        generations: Of each search.
        gaussian_process: False learns the physical quantities alone.
        seed: Makes the experiment repeatable, whether or not it is interrupted.
        operator: The person beside a real robot; by default whoever is at the terminal.
        runner: Reaches the robot some other way than through `port`.
        progress: Hears of every step.

    Returns:
        The experiment. Its `best` round is the one that did best on the robot, which need not be the last.
    """
    if max_trials < 1:
        raise InputError(f"A transfer needs at least one trial, not {max_trials}.")
    chosen, robot, unit = get_task(task), load_robot(robot), None if runner else virtual_unit(port)
    first = starting_policy(chosen, robot, start)
    manifest = Manifest(task=task, robot=robot.name, joints=robot.joint_names, unit=unit)
    if runner is None and unit is None and not (Path(out) / MANIFEST).exists():
        with connect(robot, port):  # A bad port should not show only after the first search.
            progress(f"Found {robot.name} on {port}")

    with Experiment.claim(out, manifest) as experiment:
        steps = _Steps(experiment, robot, generations, gaussian_process, seed, progress)
        if start is not None:
            steps.begin_with(first)
        progress(f"Goal: {chosen.goal(first)}")
        if experiment.rounds:
            progress(f"Resuming after trial {len(experiment.rounds)}")
        while not experiment.finished and (number := len(experiment.rounds) + 1) <= max_trials:
            policy, path = steps.policy(number), new_trial_path(experiment.trials_folder)
            progress(f"Trial {number}: running on the robot")
            trial = experiment.uncounted_trial(policy) or (runner(policy, path) if runner else None)
            if trial is None:
                with connect(robot, port, seed=steps.seed(number), operator=operator) as connection:
                    trial = record_trial(connection, policy, path)
            experiment.add(trial)
            progress(f"Trial {number}: {experiment.rounds[-1].result}")
            write_json(experiment.folder / SUMMARY, experiment.summary())
        if experiment.latest_bias is None:
            steps.bias(len(experiment.rounds))  # No policy needs it, but the report and later searches do.
        write_json(experiment.folder / SUMMARY, experiment.summary())
        write_report(experiment, robot=robot)
    return experiment


class _Steps:
    """Makes an experiment's policies and biases, unless they are already there."""

    def __init__(
        self, experiment: Experiment, robot: Robot, generations: int, gaussian: bool, seed: int, progress: Progress
    ) -> None:
        self._experiment, self._robot, self._progress = experiment, robot, progress
        self._generations, self._gaussian, self._seed = generations, gaussian, seed

    def seed(self, number: int) -> int:
        return int(np.random.SeedSequence([self._seed, number]).generate_state(1)[0])

    def begin_with(self, policy: Policy) -> None:
        path = self._experiment.policy_path(1)
        if not path.exists():
            policy.save(path)
        elif load_policy(path) != policy:
            raise InputError(f"{self._experiment.folder} began with another policy. Drop --start, or change --out.")

    def policy(self, number: int) -> Policy:
        experiment = self._experiment
        if not experiment.policy_path(number).exists():
            bias = self.bias(number - 1) if number > 1 else None
            self._progress(f"Policy {number}: searching " + ("the corrected simulator" if bias else "with caution"))
            refine(
                experiment.task.name,
                robot=self._robot,
                bias=bias,
                start=experiment.best.policy_path if number > 1 else None,
                generations=self._generations,
                seed=self.seed(number),
                progress=self._progress,
            ).save(experiment.policy_path(number))
        return load_policy(experiment.policy_path(number), self._robot)

    def bias(self, trials: int) -> Path | None:
        """Return the bias of the first so many trials, or None if every one fell too soon to learn from."""
        experiment = self._experiment
        path = experiment.bias_path(trials)
        if not path.exists():
            try:
                learn(
                    [done.trial for done in experiment.rounds[:trials]],
                    robot=self._robot,
                    start=experiment.latest_bias,
                    gaussian_process=self._gaussian,
                    seed=self.seed(trials),
                    progress=self._progress,
                ).save(path)
            except NothingToLearn:
                return None
        bias = load_bias(path)
        before, after = (math.degrees(error or 0) for error in (bias.error_before, bias.error_after))
        self._progress(f"Bias {trials}: replay error down from {before:.2f}° to {after:.2f}°")
        return path
