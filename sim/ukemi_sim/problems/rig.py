"""A task on a tendon rig, whose policy holds a model of the rig besides its gains."""

import math
from dataclasses import replace

from ukemi_control.policy import Policy
from ukemi_control.tasks import RigTask, Trace
from ukemi_core.files import PathLike
from ukemi_core.robot import Robot
from ukemi_sim.bias import Bias
from ukemi_sim.problems.objective import Objective, SearchOptions
from ukemi_sim.problems.robot import RobotProblem
from ukemi_sim.problems.robot_objective import RobotObjective
from ukemi_sim.tendons import policies
from ukemi_sim.tendons.rehearsal import rehearse


class RigProblem(RobotProblem):
    """With a bias, the policy's model is first fitted to the bias's mean, and the search is half as long."""

    task: RigTask

    def _with_targets(self, start: Policy | None, targets: PathLike | None) -> Policy | None:
        return policies.first_policy(self.task, self.robot, start, targets)

    def objective(self, start: Policy, options: SearchOptions, given: Policy | None = None) -> Objective:
        if self.model != "bias" or start.plan:
            return super().objective(start, options, given)
        assert self.belief is not None
        options.progress("Refining: surveying the corrected rig")
        fitted = policies.fitted(start, self.robot, self.belief.dynamics())
        shorter = replace(options, generations=math.ceil(options.generations / 2))
        kind = _RehearsingObjective if isinstance(self.task, Trace) else RobotObjective
        return kind(self.robot, fitted, self.belief, shorter, given or start)


class _RehearsingObjective(RobotObjective):
    """Rehearses the path with the best gains."""

    def __init__(self, robot: Robot, start: Policy, bias: Bias, options: SearchOptions, given: Policy) -> None:
        super().__init__(robot, start, bias, options, given)
        self._progress = options.progress

    def finish(self, found: Policy) -> Policy:
        return rehearse(found, self.scorer, self.draw, self._progress)
