"""The task fall, whose policy is a library of falls."""

from typing import Self

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.problems.objective import SearchOptions, Solution
from ukemi_sim.problems.robot import RobotProblem

_LENGTH = 10  # Generations of `plan_falls` for each of a transfer.


class FallProblem(RobotProblem):
    """Its search is `plan_falls` on the reflex of the start's falls. The method keeps the name of the usual one."""

    is_searchable = False

    def nominal(self) -> Self:
        raise InputError("Falls differ too much to be planned on the nominal model alone. Leave out --nominal.")

    def own_methods(self) -> tuple[str, ...]:
        return ("cma-es",)

    def method_refusal(self, method: str) -> str | None:
        return f"The task {self.task.name} has a search of its own. Leave out --method."

    def derive(self, method: str, start: Policy, options: SearchOptions) -> Solution:
        library = plan_falls(
            robot=self.robot,
            bias=self.belief if self.model == "bias" else None,
            start=start,
            parts=["fall-reflex"],
            generations=_LENGTH * options.generations,
            seed=options.seed,
            cluster=options.workers,
            progress=options.progress,
        )
        return Solution(library, library.origin["cost"], library.origin["cost_before"], library.origin)
