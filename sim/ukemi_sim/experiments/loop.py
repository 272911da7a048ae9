"""The transfer loop: deploy, record, learn, refine, and deploy again.

It follows chapter 8 of Sehoon Ha, "Developing Agile Motor Skills on Virtual and Real Humanoids".
"""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, write_json
from ukemi_core.types import Progress, quiet
from ukemi_sim import methods
from ukemi_sim.bias import Bias
from ukemi_sim.bias.learn import NothingToLearn
from ukemi_sim.cluster import Cluster, Workers, workers_of
from ukemi_sim.experiments.experiment import Experiment
from ukemi_sim.experiments.folder import check_same_kind
from ukemi_sim.problems import GENERATIONS, LearnedModel, Problem, SearchOptions, Setup, round_seed

MOST_TRIALS = 5


class Learner(NamedTuple):
    """Stand-ins for `learn` and `refine`. They get logs as trials, and biases and policies as paths."""

    learn: Callable[..., Bias]
    """Called as `ukemi_sim.bias.learn` is."""
    refine: Callable[..., Policy]
    """Called as `ukemi_sim.search.refine` is."""


@dataclass(frozen=True, kw_only=True)
class TransferOptions:
    """How a transfer begins, learns and searches. `ukemi_sim.transfer.transfer` explains the fields."""

    start: Policy | PathLike | None = None
    motion: Policy | PathLike | None = None
    targets: PathLike | None = None
    controller: PathLike | None = None
    method: str | None = None
    span: Sequence[float] | None = None
    max_trials: int = MOST_TRIALS
    generations: int = GENERATIONS
    gaussian_process: bool = True
    seed: int = 0
    bias: Any = None
    learner: Learner | None = None
    cluster: Cluster = None
    population: int | None = None
    progress: Progress = quiet

    def __post_init__(self) -> None:
        if self.max_trials < 1:
            raise InputError(f"A transfer needs at least one trial, not {self.max_trials}.")
        if self.start is not None and self.motion is not None:
            raise InputError("--start is tried as it is, and --motion is refined first. Give one of them.")
        if self.learner is not None and (self.cluster is not None or self.population is not None):
            raise InputError(
                "A learner searches in its own way, so it cannot be given a cluster or a population. Leave one out."
            )

    @property
    def searches_as_usual(self) -> bool:
        """Whether nothing but the seed sets its searches apart."""
        return self.method is None and self.population is None and self.generations == GENERATIONS

    @property
    def changes_the_start(self) -> bool:
        """Whether the first search sets out from something else than the task's untuned policy."""
        return not (self.targets is self.motion is self.controller is None)


def run_transfer(
    problem: Problem, setup: Setup, out: PathLike, options: TransferOptions, report: Callable[[Experiment], object]
) -> Experiment:
    """Run the loop until the experiment's schedule has finished, or the trials have run out.

    Args:
        problem: What is to be transferred.
        setup: Where its trials take place.
        out: The experiment's folder. If it has begun, the loop resumes.
        options: Of the loop.
        report: Called in the end, while the folder is still claimed.

    Returns:
        The experiment.
    """
    problem.refuse(motion=options.motion, learner=options.learner)
    setup = replace(setup, prepares_to_learn=options.learner is None and options.gaussian_process)
    problem = problem.at(setup).as_found(options.progress)
    first = problem.first_policy(options.start or options.motion, options.targets, options.controller)
    first = methods.prepared(problem, first, options.method, options.span)
    if options.method or options.span:
        check_same_kind(out, first)
    problem = problem.calibrated()
    first_bias = problem.first_bias(options.bias)
    with (
        workers_of(options.cluster, options.progress, options.population) as workers,
        Experiment.conduct(out, problem, first, options.progress) as experiment,
    ):
        loop = _Loop(experiment, options, workers)
        if experiment.policy_file(1).exists():
            _warn_on_resuming(experiment, setup, options)
        loop.begin(first, first_bias)
        loop.run()
        experiment.save_summary()
        report(experiment)
    return experiment


def _warn_on_resuming(experiment: Experiment, setup: Setup, options: TransferOptions) -> None:
    """Name the flags that only finished steps would have used, and the files that have changed since they ran."""
    progress = options.progress
    is_given = {"--bias": options.bias is not None, "--range": options.span is not None}
    if experiment.finished or len(experiment.rounds) >= options.max_trials:
        is_given |= {
            "--method": options.method is not None,
            "--generations": options.generations != GENERATIONS,
            "--population": options.population is not None,
            "--seed": options.seed != 0,
            "--calibration": setup.calibration is not None,
            "--guard": setup.guard is not None,
        }
    ignored = [flag for flag in is_given if is_given[flag]]
    if ignored:
        progress(
            f"Warning: resuming ignores {', '.join(ignored)}, because the steps that would use them are done. "
            "To start afresh, choose another --out."
        )
    for done in experiment.rounds:
        if done.policy_was_edited:
            progress(f"Warning: {done.policy_path} was changed after trial {done.number}. This policy has not run.")
    problem = experiment.problem
    if experiment.rounds and problem.has_changed_since(experiment.rounds[-1].trial):
        progress(
            f"Warning: the files of {problem.robot_name} have changed since the last trial, "
            "which ran with the old ones."
        )


class _Loop:
    """Makes an experiment's policies, trials and biases in turn, unless they are already there."""

    def __init__(self, experiment: Experiment, options: TransferOptions, workers: Workers) -> None:
        self._experiment = experiment
        self._problem = experiment.problem
        self._schedule = experiment.schedule
        self._options = options
        self._progress = options.progress
        self._workers = workers

    def begin(self, first: Policy, first_bias: LearnedModel | None) -> None:
        """Store what the experiment sets out from, or make sure that it did set out from that."""
        experiment = self._experiment
        options = self._options
        has_begun = experiment.policy_file(1).exists()
        if first_bias and not has_begun:
            first_bias.save(experiment.bias_path(0))

        searches_first = self._schedule.searches_before_first_trial or first_bias is not None
        if self._schedule.searches_from_start:
            if options.start is not None or not has_begun:
                self._fix_policy(0, first, "another policy. Drop --start")
        elif options.start is not None or not (searches_first or has_begun):
            self._fix_policy(1, self._schedule.opening(first), "another policy. Drop --start")
        elif options.changes_the_start or (first.range and (experiment.policy_file(0).exists() or not has_begun)):
            flags = "--path, --poses, --motion, --controller, --method and --range"
            self._fix_policy(0, first, f"other targets. Drop {flags}")

        self._progress(f"Goal: {experiment.task.goal_across(self._schedule.first or first)}")
        if experiment.rounds:
            self._progress(f"Resuming after trial {len(experiment.rounds)}")

    def run(self) -> None:
        """Run trials until the schedule has finished or they have run out, and do what the schedule ends with."""
        experiment = self._experiment
        self._make_forecasts()
        while not experiment.finished and len(experiment.rounds) < self._options.max_trials:
            policy = self._next_policy()
            if policy is None:
                break
            label = f"Trial {len(experiment.rounds) + 1}"
            experiment.run_next(policy, self._options.seed, label, self._progress, self._make_forecasts)
        if self._schedule.refines_after_last_trial:
            self._next_policy()
        elif self._schedule.ends_with_a_bias and experiment.latest_bias is None:
            self._learned_bias()

    def _fix_policy(self, number: int, policy: Policy, otherwise: str) -> None:
        """Store a policy, unless the experiment has begun. Then it must be there, or the error says `otherwise`."""
        experiment = self._experiment
        path = experiment.policy_file(number)
        if not path.exists() and not experiment.policy_file(1).exists():
            policy.save(path)
        elif not path.exists() or load_policy(path) != policy:
            raise InputError(f"{experiment.folder} began with {otherwise}, or change --out.")

    def _make_forecasts(self) -> None:
        """Ask the latest bias about each policy that the schedule wants to know more of."""
        experiment = self._experiment
        while done := self._schedule.awaits_forecast():
            bias = experiment.latest_bias or self._learned_bias()
            problem = self._problem.corrected(bias, quiet) if bias else self._problem
            forecast = problem.forecast(done.policy, round_seed(self._options.seed, done.number))
            write_json(experiment.forecast_path(done.number), forecast.model_dump(mode="json"))

    def _next_policy(self) -> Policy | None:
        """Return the next round's policy, or None if the search found nothing that is worth a trial."""
        experiment = self._experiment
        number = self._schedule.policy_number(len(experiment.rounds) + 1)
        path = experiment.policy_file(number)
        if not path.exists():
            if experiment.rounds and self._schedule.goes_on_unchanged:
                policy = load_policy(experiment.rounds[-1].policy_path)
            else:
                policy = self._refined_policy(number)
                if not self._schedule.is_worth_a_trial(policy):
                    return None
            self._schedule.placed(policy).save(path)
        return self._problem.load_policy(path)

    def _refined_policy(self, number: int) -> Policy:
        experiment = self._experiment
        options = self._options
        if experiment.rounds and self._problem.can_fall and self._problem.unit is None:
            self._progress("The next policy takes a moment. Meanwhile you can put the robot back at the start.")
        bias = self._learned_bias() or _if_there(experiment.bias_path(0))
        start = experiment.best.policy_path if experiment.rounds else _if_there(experiment.policy_file(0))
        seed = round_seed(options.seed, number)
        problem = self._problem
        if not (bias or start) and options.searches_as_usual and (shipped := problem.shipped_first_policy()):
            self._progress(f"Policy {number}: the cautious one that comes with {problem.robot_name}")
            return shipped
        if bias:
            self._progress(f"Policy {number}: searching the corrected simulator")
        else:
            self._progress(
                f"Policy {number}: searching with caution" if problem.learns else f"Policy {number}: searching"
            )

        if bias:
            problem = problem.corrected(bias, self._progress)

        usual_first = problem.first_policy(start)

        def search(first: Policy, attempt: int) -> Policy:
            own_seed = round_seed(seed, attempt) if attempt else seed
            if options.learner:
                return self._refined_by(options.learner, bias, start if first is usual_first else first, own_seed)
            how = SearchOptions(
                generations=options.generations, seed=own_seed, workers=self._workers, progress=self._progress
            )
            return methods.search(problem, first, options.method, None, how)

        return self._schedule.refined(problem, usual_first, search, self._progress)

    def _refined_by(self, learner: Learner, bias: Path | None, start: Policy | Path | None, seed: int) -> Policy:
        """Have a learner search. It takes files, so a start that has none gets one meanwhile."""
        options = self._options
        method = {"method": options.method} if options.method else {}
        with tempfile.TemporaryDirectory() as folder:
            if isinstance(start, Policy):
                start.save(Path(folder, "start.json"))
                start = Path(folder, "start.json")
            return learner.refine(
                self._problem.task.name,
                robot=self._problem.robot,
                bias=bias,
                start=start,
                seed=seed,
                progress=self._progress,
                generations=options.generations,
                **method,
            )

    def _learned_bias(self) -> Path | None:
        """Return the bias of the trials so far, or None if they hold nothing to learn."""
        experiment = self._experiment
        if not (experiment.rounds and self._problem.learns):
            return None
        count = len(experiment.rounds)
        path = experiment.bias_path(count)
        if not path.exists():
            try:
                self._learn(seed=round_seed(self._options.seed, count)).save(path)
            except NothingToLearn:
                return None
        before, after = self._problem.load_bias(path).errors()
        self._progress(f"Bias {count}: replay error down from {before} to {after}")
        return path

    def _learn(self, seed: int) -> LearnedModel:
        trials = [done.trial for done in self._schedule.rounds_to_learn_from()]
        arguments: dict[str, Any] = {
            "start": self._experiment.latest_bias,
            "gaussian_process": self._options.gaussian_process,
            "seed": seed,
            "progress": self._progress,
        }
        if self._options.learner:
            return self._options.learner.learn(trials, robot=self._problem.robot, **arguments)
        return self._problem.helped_by(self._workers).learn(trials, **arguments)


def _if_there(path: Path) -> Path | None:
    return path if path.exists() else None
