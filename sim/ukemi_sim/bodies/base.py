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
        """Run a policy, by default the untuned one. Arguments, result and errors are as for `deploy.run`."""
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
        """Search for a better policy. Arguments, result and errors are as for `ukemi_sim.search.refine`."""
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
        """Do the search of `refine`, which explains the arguments. A subclass may put its own in its place."""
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
        """Call `search`, if a subclass has written its own."""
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
        """Do as `ukemi_sim.transfer.transfer`. `search` may hold its `bias`, `method`, `span` and `generations`."""
        options = TransferOptions(start=start, max_trials=max_trials, seed=seed, progress=progress, **search)
        return run_transfer(BodyProblem(self), Setup(port=port), out, options, write_report)
