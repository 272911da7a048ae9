"""The task drive, whose policy is searched for on random courses, and knows its slip and its servos' warming."""

import numpy as np

from ukemi_control.controllers import OmniGait
from ukemi_control.heat import LONG_DRIVE
from ukemi_control.policy import Policy
from ukemi_control.representations.courses import random_courses
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.bias.warming import Warming
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics
from ukemi_sim.problems.objective import Objective, SearchOptions
from ukemi_sim.problems.robot import RobotProblem
from ukemi_sim.problems.robot_objective import FINAL_SAMPLES, RobotObjective, attempts_like
from ukemi_sim.problems.slip import simulated_slip, taped_slip
from ukemi_sim.problems.space import Space

_STRETCHES = 2
_STRETCH_TIME = 2.5  # s
_SLIP_SAMPLES = 48
# A search of a minute gets nowhere among fifty parameters. These are the ones in which copies of a robot differ.
_OF_ONE_ROBOT = {"stride", "back_stride", "side_stride", "creep", "turning", "scissor", "turn_creep", "turn_drift"}
_OF_ONE_ROBOT |= {"scissor_phase", "pivot_phase", "pivot", "period", "sway", "sway_phase", "height", "width"}
_OF_ONE_ROBOT |= {"shift", "shift_change", "side_shift", "limp", "pitch_damping", "roll_damping"}
_NEAR_STEP = 0.06
_NEAR_POPULATION = 24
_NEAR_SAMPLES = 3


class DriveProblem(RobotProblem):
    """A trial drives one course, and a search many."""

    def objective(self, start: Policy, options: SearchOptions, given: Policy | None = None) -> Objective:
        return DriveObjective(self.robot, start, self.belief, options, given)


class DriveObjective(RobotObjective):
    """Each robot of a generation drives another random course. The arguments are those of `RobotObjective`.

    The slip is no parameter of the search. It is fitted for the start, and again for the result.
    """

    def __init__(
        self, robot: Robot, start: Policy, bias: Bias | None, options: SearchOptions, given: Policy | None = None
    ) -> None:
        super().__init__(robot, start, bias, options, given)
        if bias and bias.logs:
            self.space = Space(OmniGait.parameters, [name for name in self.space.searched if name in _OF_ONE_ROBOT])
            self.budget = self.budget._replace(step=_NEAR_STEP, population=_NEAR_POPULATION)
            self.samples = _NEAR_SAMPLES
        warming = bias.warming if bias and bias.warming else Warming.cautious(robot)
        start = start.with_settings({"warming": warming.rise_in(LONG_DRIVE).round(1).tolist()})
        self.start = _with_slip(start, self._simulated_slip(start))
        if given is None:
            self._given = self.start

    def finish(self, found: Policy) -> Policy:
        attempts = attempts_like(found, self._bias)
        taped = taped_slip(self.scorer.rollouts, attempts, self.draw(FINAL_SAMPLES))
        return _with_slip(found, self._simulated_slip(found) + taped)

    def as_simulated(self, robots: Dynamics, seed: int) -> Policy:
        courses = random_courses(robots.count, _STRETCHES, np.random.default_rng(seed))
        return self.start.with_settings({"courses": courses, "stretch_time": _STRETCH_TIME})

    def _simulated_slip(self, policy: Policy) -> Array:
        robots = self.draw(_SLIP_SAMPLES) if self._bias else NOMINAL.take(np.zeros(_SLIP_SAMPLES, int))
        return simulated_slip(self.scorer.rollouts, policy, robots, self.random)


def _with_slip(policy: Policy, slip: Array) -> Policy:
    return policy.with_settings({"slip": (slip.round(4) + 0.0).tolist()})
