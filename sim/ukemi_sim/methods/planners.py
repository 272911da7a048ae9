"""The methods that plan or learn a policy, where the optimisers only vary one."""

import pkgutil

from ukemi_control.policy import Policy
from ukemi_sim.methods.base import Method
from ukemi_sim.methods.optimisers import CmaEs
from ukemi_sim.planning.methods import PLANNERS, Design
from ukemi_sim.problems import Problem, RobotProblem, SearchOptions, Solution


class Planning(Method):
    """Makes a robot's policy from a cost, and then searches for those of its parameters that the task lists.

    Args:
        name: One of those in `PLANNERS`.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def supports(self, problem: Problem) -> bool:
        return isinstance(problem, RobotProblem) and (self.name, problem.task.name) in PLANNERS

    def refusal(self, problem: Problem) -> str | None:
        if not isinstance(problem, RobotProblem):
            return None
        others = [method for method, task in PLANNERS if task == problem.task.name] or [CmaEs.name]
        return (
            f"The method {self.name} does not plan the task {problem.task.name} on a robot. Use {' or '.join(others)}."
        )

    def solve(self, problem: Problem, start: Policy, options: SearchOptions) -> Solution:
        assert isinstance(problem, RobotProblem)
        design: Design = pkgutil.resolve_name(PLANNERS[self.name, problem.task.name].design)
        designed = design(problem.robot, start, problem.belief, options.seed, options.progress)
        if problem.space(designed).searched:
            return CmaEs().optimise(problem.objective(designed, options, given=start), options.progress)
        options.progress("Refining: trying the planner in simulation")
        return problem.compared(start, designed, options)


class Derivation(Method):
    """A method that a problem carries out by itself, such as a body's planner.

    Args:
        name: One of the problem's `own_methods`.
    """

    def __init__(self, name: str) -> None:
        self.name = name

    def supports(self, problem: Problem) -> bool:
        return self.name in problem.own_methods()

    def solve(self, problem: Problem, start: Policy, options: SearchOptions) -> Solution:
        return problem.derive(self.name, start, options)
