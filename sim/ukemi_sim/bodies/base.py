"""What a body is."""

from collections.abc import Sequence
from typing import Any

from ukemi_control.policy import Policy
from ukemi_control.results import TrialResult
from ukemi_core.files import PathLike
from ukemi_core.trial import new_trial_path
from ukemi_core.types import Progress, quiet
from ukemi_sim import methods
from ukemi_sim.experiments import Experiment, TransferOptions, run_transfer
from ukemi_sim.problems import GENERATIONS, BodyModel, BodyProblem, Runs, SearchOptions, Setup, round_seed
from ukemi_sim.report import write_report

__all__ = ["Body", "Runs"]


class Body(BodyModel):
    """A body without servos, at one task. For another task, subclass it. `BODIES` lists each.

    `BodyModel` has the methods to write. Those here only hand the body to the engine that robots use too.
    """

    def run(
        self,
        policy: Policy | PathLike | None = None,
        *,
        port: str = "virtual",
        repeat: int = 1,
        out: PathLike = "trials",
        seed: int = 0,
        progress: Progress = quiet,
    ) -> list[TrialResult]:
        """Run a policy, and record and score each trial.

        Args:
            policy: A policy or its file; by default the untuned one.
            port: `virtual[:N]` for virtual unit N. A body has no device.
            repeat: How many trials to run.
            out: The folder in which each trial gets a new folder.
            seed: Picks the trials' noise.
            progress: Hears each trial's result.

        Returns:
            The result of each trial, in order.

        Raises:
            InputError: If the policy does not suit this body, or the port is not virtual.
        """
        policy = self.resolve(policy)
        problem = BodyProblem(self).at(Setup(port=port))
        results = []
        for number in range(1, repeat + 1):
            trial = problem.attempt(policy, new_trial_path(out), round_seed(seed, number))
            results.append(problem.score(trial))
            progress(f"Trial {number} of {repeat}: {results[-1]}")
        return results

    def refine(
        self,
        *,
        start: Policy | PathLike | None = None,
        bias: Any = None,
        method: str | None = None,
        span: Sequence[float] | None = None,
        generations: int = GENERATIONS,
        seed: int = 0,
        progress: Progress = quiet,
    ) -> Policy:
        """Search for a better policy in simulation.

        Args:
            start: The policy, or its file, from which the search sets out; by default the untuned one.
            bias: A bias or its file, which corrects the simulator.
            method: The name of a method; by default the usual one for the start.
            span: The lowest and highest value for `linear` or `cubic` to cover, or None for the usual ones.
            generations: The length of the search.
            seed: Makes the result repeatable.
            progress: Hears of each generation.

        Returns:
            The policy. Its `origin` has its `cost`, and the start's as `cost_before`.

        Raises:
            InputError: If the start, the bias or the method does not suit this body.
        """
        problem = BodyProblem(self)
        if bias is not None:
            problem = problem.corrected(bias, progress)
        options = SearchOptions(generations=generations, seed=seed, progress=progress)
        return methods.search(problem, self.resolve(start), method, span, options)

    def search(
        self,
        start: Policy,
        method: str | None,
        span: Sequence[float] | None,
        generations: int,
        seed: int,
        progress: Progress,
    ) -> Policy:
        """Do the search of `refine`. A subclass may put its own in its place.

        Args:
            start: The policy from which the search sets out.
            method: The name of the method that the user asked for, if any.
            span: The lowest and highest value for `linear` or `cubic` to cover, or None for the usual ones.
            generations: The length of the search.
            seed: Makes the result repeatable.
            progress: Hears of each generation.

        Returns:
            The policy. Its `origin` has its `cost`, and the start's as `cost_before`.

        Raises:
            InputError: If the method or the span does not suit this body.
        """
        options = SearchOptions(generations=generations, seed=seed, progress=progress)
        return methods.solve(BodyProblem(self), start, method, span, options)

    def search_by_itself(
        self,
        start: Policy,
        method: str | None,
        span: Sequence[float] | None,
        generations: int,
        seed: int,
        progress: Progress,
    ) -> Policy | None:
        """Call `search`, if a subclass has overridden it.

        Args:
            start: The policy from which the search sets out.
            method: The name of the method that the user asked for, if any.
            span: The lowest and highest value for `linear` or `cubic` to cover, or None for the usual ones.
            generations: The length of the search.
            seed: Makes the result repeatable.
            progress: Hears of each generation.

        Returns:
            What `search` found, or None if it is not overridden.
        """
        if type(self).search is Body.search:
            return None
        return self.search(start, method, span, generations, seed, progress)

    def transfer(
        self,
        out: PathLike,
        *,
        port: str = "virtual",
        start: Policy | PathLike | None = None,
        max_trials: int = 5,
        progress: Progress = quiet,
        seed: int = 0,
        **search: Any,
    ) -> Experiment:
        """Alternate trials with learning and searching, until the goal is met or the trials run out.

        Args:
            out: The experiment's folder. An experiment that is there already is resumed.
            port: `virtual[:N]` for virtual unit N. A body has no device.
            start: The policy, or its file, to try first.
            max_trials: Give up after so many trials.
            progress: Hears lines for people.
            seed: Makes the result repeatable.
            **search: Any of `bias`, `method`, `span` and `generations`, as for `refine`.

        Returns:
            The experiment, with its trials, policies and report.

        Raises:
            InputError: If the arguments do not suit this body, or the experiment in the folder.
        """
        options = TransferOptions(start=start, max_trials=max_trials, seed=seed, progress=progress, **search)
        return run_transfer(BodyProblem(self), Setup(port=port), out, options, write_report)
