"""Problems: a task on a robot or on a body, behind one interface."""

from ukemi_sim.problems.base import LearnedModel, Problem, Setup, TrialRunner, round_seed
from ukemi_sim.problems.body import BodyProblem
from ukemi_sim.problems.body_model import BodyModel, Runs
from ukemi_sim.problems.choice import find_problem, robot_problem, runnable_policy, stored_problem
from ukemi_sim.problems.forecast import Forecast
from ukemi_sim.problems.objective import GENERATIONS, CurveObjective, Objective, SearchOptions, Solution
from ukemi_sim.problems.robot import RobotProblem
from ukemi_sim.problems.space import Space

__all__ = [
    "GENERATIONS",
    "BodyModel",
    "BodyProblem",
    "CurveObjective",
    "Forecast",
    "LearnedModel",
    "Objective",
    "Problem",
    "RobotProblem",
    "Runs",
    "SearchOptions",
    "Setup",
    "Solution",
    "Space",
    "TrialRunner",
    "find_problem",
    "robot_problem",
    "round_seed",
    "runnable_policy",
    "stored_problem",
]
