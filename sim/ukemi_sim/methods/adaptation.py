"""Adapting a trained network: first its command, then the rest of its adapter."""

from collections.abc import Sequence

import numpy as np

from ukemi_control.networks.adapter import leg_joints
from ukemi_control.networks.layout import Layout
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.methods.base import Method
from ukemi_sim.optimisers.methods import Budget, evolve
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.problems import Problem, SearchOptions, Solution
from ukemi_sim.problems.robot import RobotProblem
from ukemi_sim.problems.robot_objective import FINAL_SAMPLES, POPULATION, SAMPLES, RobotObjective
from ukemi_sim.scoring import Scores

_STEER = 2.0  # The heading feedback that a network without any is given [1/s].
_STIFFNESSES = np.linspace(1.0, 2.0, 5)
_STRIDES = np.geomspace(0.8, 2.8, 6)
_CURLS = np.linspace(-1.5, 1.5, 7)  # Added to the present one [rad/m].
_LEAST_ADVANCE = 0.5  # A candidate that covers less of the wanted distance does not walk.
_STEP = 0.06  # As a share of each parameter's range.
_GENERATIONS = 2  # For each that the user asks for. The adapter has about twice the parameters of a gait.


class Adaptation(Method):
    """Makes up for weak servos, scans stiffness and commanded speed, and from there searches the adapter by CMA-ES.

    An adapted network that has proved safe on the robot is only searched close by. Last the commanded turn is scanned
    without heading feedback, so that the exported network walks straight by itself.
    """

    name = "adapt"

    def supports(self, problem: Problem) -> bool:
        return isinstance(problem, RobotProblem) and problem.task.name == "walk"

    def prepare(self, problem: Problem, start: Policy, span: Sequence[float] | None) -> Policy:
        if start.controller != "network":
            raise InputError(
                f"The method adapt is for networks, and this policy has the controller {start.controller}."
            )
        return super().prepare(problem, start, span)

    def solve(self, problem: Problem, start: Policy, options: SearchOptions) -> Solution:
        objective = problem.objective(start, options)
        assert isinstance(objective, RobotObjective) and isinstance(problem, RobotProblem)
        first = objective.space.scaled(start)
        if not start.value("steer") or not _advances(objective, first[None])[0]:  # It is as it came, or only stands.
            objective.is_proven = False
            first = _aimed(objective, start, problem.belief)
        if not objective.is_proven:
            objective.samples = SAMPLES
            objective.budget = Budget(_STEP, POPULATION, _GENERATIONS * options.generations)
        found = evolve(objective.new_judge(), first, objective.budget, objective.random, options.progress)
        finalists = np.vstack([first, found])
        best = _best(objective, finalists, FINAL_SAMPLES, objective.straying(finalists))
        return objective.best_of(_straightened(objective, best)[None])


def _advances(objective: RobotObjective, candidates: Array) -> Array:
    """Tell for each candidate whether it gets anywhere on the robots on which it stays up."""
    return _advanced(objective, objective.run(candidates, objective.draw(SAMPLES), pushed=False))


def _advanced(objective: RobotObjective, scores: Scores) -> Array:
    wanted = objective.task.wanted_distance(objective.start)
    shares = scores.distance / wanted if wanted else np.ones(scores.distance.shape)
    return np.where(scores.fell, 0.0, shares - _LEAST_ADVANCE).sum(axis=1) > 0


def _best(objective: RobotObjective, candidates: Array, robots: int, penalty: Array | float = 0.0) -> Array:
    """Return the candidate with the lowest cost. One that stands still never falls, so those that walk come first."""
    scores = objective.run(candidates, objective.draw(robots), pushed=False)
    return candidates[np.lexsort([scores.cost.mean(axis=1) + penalty, ~_advanced(objective, scores)])[0]]


def _aimed(objective: RobotObjective, start: Policy, bias: Bias | None) -> Array:
    """Give the start heading feedback, stiffen its weak servos, and return the best candidate on a grid."""
    changes = {"steer": _STEER}
    dynamics = bias.dynamics() if bias else NOMINAL
    layout = Layout.model_validate(start.settings)
    for name, (action, _) in leg_joints(layout).items():
        changes[f"{name}_stiffness"] = 1 / float(dynamics[f"{layout.joints[action]}.relative_strength"][0])
    candidate = objective.space.scaled(start.with_parameters(changes)).clip(0, 1)
    rows = _with(objective, candidate, "stiffness", _STIFFNESSES)
    return _best(objective, np.vstack([_with(objective, row, "stride", _STRIDES) for row in rows]), 2 * SAMPLES)


def _with(objective: RobotObjective, candidate: Array, name: str, values: Array) -> Array:
    """Return copies of a candidate that differ in one parameter, shape (values, parameters)."""
    copies = objective.space.values(np.tile(candidate, (len(values), 1)))
    return objective.space.candidates(copies | {name: values}).clip(0, 1)


def _straightened(objective: RobotObjective, candidate: Array) -> Array:
    present = objective.space.parameters(candidate)
    (unsteered,) = _with(objective, candidate, "steer", np.zeros(1))
    straight = _best(objective, _with(objective, unsteered, "curl", present["curl"] + _CURLS), 2 * SAMPLES)
    return _with(objective, straight, "steer", np.array([present["steer"]]))[0]
