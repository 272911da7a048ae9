"""The transfer loop: deploy, record, learn, refine, and deploy again.

It follows chapter 8 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
"""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ukemi_control.bodies import find_body
from ukemi_control.connection import NO_IMU, connect
from ukemi_control.falling.choice import guarded
from ukemi_control.policy import Policy, load_policy
from ukemi_control.tasks import load_task
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import PathLike
from ukemi_core.operator import Operator
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.types import Progress, quiet
from ukemi_dynamixel.ports import calibrated, calibration_path, virtual_unit
from ukemi_sim.bias import Bias, learn, load_bias
from ukemi_sim.bias.learn import NothingToLearn, prepare_to_learn
from ukemi_sim.cluster import Cluster, workers_of
from ukemi_sim.experiment import Experiment, check_same_kind, first_policy_in
from ukemi_sim.falling.experiment import FallExperiment
from ukemi_sim.range_experiment import RangeExperiment
from ukemi_sim.report import write_report
from ukemi_sim.rounds import Rounds, TrialRunner, round_seed
from ukemi_sim.search import GENERATIONS, refine, starting_policy

MOST_TRIALS = 5


class Learner(NamedTuple):
    """Stand-ins for `learn` and `refine`. They get logs as trials, and biases and policies as paths."""

    learn: Callable[..., Bias]
    refine: Callable[..., Policy]


def transfer(
    task: str,
    out: PathLike,
    *,
    robot: Robot | PathLike = DEFAULT_ROBOT,
    port: str = "virtual",
    start: Policy | PathLike | None = None,
    motion: Policy | PathLike | None = None,
    targets: PathLike | None = None,
    controller: PathLike | None = None,
    method: str | None = None,
    span: Sequence[float] | None = None,
    max_trials: int = MOST_TRIALS,
    generations: int = GENERATIONS,
    gaussian_process: bool = True,
    seed: int = 0,
    operator: Operator | None = None,
    calibration: PathLike | None = None,
    guard: PathLike | None = None,
    get_up: bool = False,
    bias: Bias | PathLike | None = None,
    runner: TrialRunner | None = None,
    unit: int | None = None,
    learner: Learner | None = None,
    cluster: Cluster = None,
    progress: Progress = quiet,
) -> Experiment:
    """Run the loop until a trial meets the goal with some margin. Called again with the same `out`, it resumes.

    The task `fall` has no such goal. It begins with the robot's library, runs all its trials, and refines after each.

    Args:
        task: A task's name.
        out: The experiment's folder.
        robot: The description.
        port: A serial device or `virtual[:N]`. It is open only during trials, so a battery can be changed between.
        start: The first policy to try. By default a cautious one is searched for on the prior.
        motion: A policy from which the first search sets out, such as an imported motion.
        controller: The name or Python file of one to use in place of the task's.
        targets: A CSV file with the path for `trace`, or the poses for `pose`.
        method: As for `refine`. A policy that covers a range must meet the goal at both ends.
        span: As for `refine`.
        max_trials: Give up after this many in all.
        generations: Of each search.
        gaussian_process: False learns the physical quantities alone.
        seed: Makes the experiment repeatable, whether or not it is interrupted.
        operator: The person beside a real robot; by default whoever is at the terminal.
        calibration: As for `connect`.
        guard: A library of falls or `none`, in place of the robot's own.
        get_up: As for `connect`.
        bias: What the first search assumes, in place of the prior; by default the calibration's. Of one that was
            learned on another robot, such as the pendulum, only the servos' part counts.
        runner: Reaches the robot some other way than through `port`.
        unit: The virtual unit that `runner` reaches, if it reaches one.
        learner: Learns and refines somewhere other than in this process.
        cluster: As for `refine`. It is reached before the robot moves. Learning stays in this process.
        progress: Hears of every step.

    Returns:
        The experiment. Its `best` round is the one that did best on the robot, which need not be the last.
    """
    if max_trials < 1:
        raise InputError(f"A transfer needs at least one trial, not {max_trials}.")
    if body := find_body(task, robot, start):
        body.refuse(motion=motion, path=targets, controller=controller, calibration=calibration, guard=guard)
        body.refuse(get_up=get_up, cluster=cluster, runner=runner, learner=learner)
        search = {"bias": bias, "method": method, "span": span, "generations": generations}
        return body.transfer(out, port=port, start=start, max_trials=max_trials, seed=seed, progress=progress, **search)
    chosen, robot = load_task(task), guarded(load_robot(robot), guard)
    for_first_search = {"--bias": bias is not None, "--range": span is not None}
    for_new_trials = {
        "--method": method is not None,
        "--generations": generations != GENERATIONS,
        "--seed": seed != 0,
        "--calibration": calibration is not None,
        "--guard": guard is not None,
    }
    if start is not None and motion is not None:
        raise InputError("--start is tried as it is, and --motion is refined first. Give one of them.")
    if learner is not None and cluster is not None:
        raise InputError("A learner searches in its own way, so it cannot be given a cluster. Leave one of them out.")
    if runner is None and robot.imu and not (chosen.needs_imu or get_up):
        robot = _as_found(robot, port, calibration, progress)
    first = starting_policy(chosen, robot, start or motion, targets, controller, method, span)
    earlier = first_policy_in(out)
    if method or span:
        check_same_kind(out, first)
    rounds = Rounds(robot, port, seed, operator, runner, unit, progress, calibration, get_up)
    if runner is None:
        robot = calibrated(robot, port, calibration)
        path = calibration_path(robot, port, calibration)
        if bias is None and path and robot.calibration and robot.calibration.bias:
            bias = path.parent / robot.calibration.bias
    known = None if bias is None else _starting_bias(load_bias(bias), robot)
    kind = FallExperiment if chosen.push else RangeExperiment if (earlier or first).range else Experiment
    with workers_of(cluster, progress) as workers, rounds.claim(kind, out, chosen.name) as experiment:
        if learner is None and gaussian_process and not experiment.finished:
            prepare_to_learn()
        learner = learner or Learner(learn, partial(refine, cluster=workers))
        search = {"generations": generations} | ({"method": method} if method else {})
        steps = _Steps(experiment, robot, rounds, learner, search, gaussian_process)
        if experiment.policy_path(1).exists():
            goes_on = not experiment.finished and len(experiment.rounds) < max_trials
            _name_ignored(for_first_search if goes_on else for_first_search | for_new_trials, progress)
            _name_changes(experiment, robot, progress)
        if known and not experiment.policy_path(1).exists():
            known.save(experiment.bias_path(0))
        if start is not None or (chosen.push and not known and not experiment.policy_path(1).exists()):
            steps.begin_with(first.at(first.range.lowest) if first.range else first)
        elif first.range or not (targets is motion is controller is None):
            steps.begin_with(first, number=0)
        progress(f"Goal: {chosen.goal_across(earlier or first)}")
        if experiment.rounds:
            progress(f"Resuming after trial {len(experiment.rounds)}")
        while not experiment.finished and (number := len(experiment.rounds) + 1) <= max_trials:
            rounds.run_next(experiment, steps.policy(number), f"Trial {number}")
        if chosen.push:
            steps.policy(len(experiment.rounds) + 1)
        elif experiment.latest_bias is None:
            steps.bias(len(experiment.rounds))  # No policy needs it, but the report and later searches do.
        experiment.save_summary()
        write_report(experiment, robot=robot)
    return experiment


def _as_found(robot: Robot, port: str, calibration: PathLike | None, progress: Progress) -> Robot:
    """Return the robot without its IMU if that does not answer, so that no search counts on it."""
    if virtual_unit(port) is not None and "+" not in port:  # A virtual robot without faults has all its parts.
        return robot
    # A port that fails is reported by whichever step needs it. A finished experiment needs none.
    with contextlib.suppress(UkemiError), connect(robot, port, calibration=calibration, needs_imu=False) as connection:
        if connection.chain.robot.imu is None:
            progress(NO_IMU)
            return robot.model_copy(update={"imu": None})
    return robot


def _name_ignored(given: dict[str, bool], progress: Progress) -> None:
    """Warn of the flags that were given, and that only steps which are done already would have used."""
    if flags := [flag for flag, is_given in given.items() if is_given]:
        progress(
            f"Warning: resuming ignores {', '.join(flags)}, because the steps that would use them are done. "
            "To start afresh, choose another --out."
        )


def _name_changes(experiment: Experiment, robot: Robot, progress: Progress) -> None:
    """Warn of the files that are no longer those which the trials ran with."""
    for done in experiment.rounds:
        if done.policy_was_edited:
            progress(f"Warning: {done.policy_path} was changed after trial {done.number}. This policy has not run.")
    if experiment.rounds and experiment.rounds[-1].trial.robot.digest != robot.digest:
        progress(f"Warning: the files of {robot.name} have changed since the last trial, which ran with the old ones.")


def _starting_bias(bias: Bias, robot: Robot) -> Bias:
    same = (bias.robot, bias.joints, bias.servos) == (
        robot.name,
        robot.joint_names,
        tuple(j.servo for j in robot.joints),
    )
    return bias if same and bias.bench is None else bias.carried_to(robot)


def _if_there(path: Path) -> Path | None:
    return path if path.exists() else None


class _Steps:
    """Makes an experiment's policies and biases, unless they are already there."""

    def __init__(
        self, experiment: Experiment, robot: Robot, rounds: Rounds, learner: Learner, search: dict, gaussian: bool
    ) -> None:
        self._experiment, self._learner, self._search, self._gaussian = experiment, learner, search, gaussian
        self._robot, self._seed, self._progress = robot, rounds.seed, rounds.progress

    def begin_with(self, policy: Policy, number: int = 1) -> None:
        """Fix the first policy; or with number 0 the one from which the first search sets out."""
        path = self._experiment.policy_path(number)
        if not path.exists() and not self._experiment.policy_path(1).exists():
            policy.save(path)
        elif not path.exists() or load_policy(path) != policy:
            what, flag = (
                ("another policy", "--start")
                if number
                else ("other targets", "--path, --poses, --motion, --controller, --method and --range")
            )
            raise InputError(f"{self._experiment.folder} began with {what}. Drop {flag}, or change --out.")

    def policy(self, number: int) -> Policy:
        experiment = self._experiment
        if not (path := experiment.policy_path(number)).exists():
            unchanged = number > 1 and experiment.goes_on_unchanged
            policy = load_policy(experiment.policy_path(number - 1)) if unchanged else self._refined(number)
            experiment.placed(policy).save(path)
        return load_policy(path, self._robot)

    def _refined(self, number: int) -> Policy:
        experiment = self._experiment
        bias = self.bias(number - 1) if number > 1 else None
        bias = bias or _if_there(experiment.bias_path(0))
        self._progress(f"Policy {number}: searching " + ("the corrected simulator" if bias else "with caution"))
        return self._learner.refine(
            experiment.task.name,
            robot=self._robot,
            bias=bias,
            start=experiment.best.policy_path if number > 1 else _if_there(experiment.policy_path(0)),
            seed=round_seed(self._seed, number),
            progress=self._progress,
            **self._search,
        )

    def bias(self, trials: int) -> Path | None:
        """Return the bias of the first so many trials, or None if every one fell too soon to learn from."""
        experiment = self._experiment
        path = experiment.bias_path(trials)
        if not path.exists():
            try:
                self._learner.learn(
                    [done.trial for done in experiment.rounds[:trials]],
                    robot=self._robot,
                    start=experiment.latest_bias,
                    gaussian_process=self._gaussian,
                    seed=round_seed(self._seed, trials),
                    progress=self._progress,
                ).save(path)
            except NothingToLearn:
                return None
        before, after = load_bias(path).errors()
        self._progress(f"Bias {trials}: replay error down from {before} to {after}")
        return path
