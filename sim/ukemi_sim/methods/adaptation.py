"""Adapting a trained network: first its command, then the rest of its adapter."""

from collections.abc import Sequence

import numpy as np

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.methods.base import Method
from ukemi_sim.optimisers.methods import Budget, evolve
from ukemi_sim.problems import Problem, SearchOptions, Solution
from ukemi_sim.problems.robot import RobotProblem
from ukemi_sim.problems.robot_objective import FINAL_SAMPLES, POPULATION, SAMPLES, RobotObjective

_STEER = 2.0  # The heading feedback that a network without any is given [1/s].
_STRIDES = np.geomspace(0.6, 2.8, 9)  # Multiples of the start's.
_CURLS = np.linspace(-1.5, 1.5, 7)  # Added to the present one [rad/m].
_STEP = 0.08  # As a share of each parameter's range.
_GENERATIONS = 2  # For each that the user asks for. The adapter has about twice the parameters of a gait.


class Adaptation(Method):
    """Scans the commanded speed, which is often off by half, and searches the whole adapter by CMA-ES from there.

    Last it scans the commanded turn without heading feedback, so that the exported network walks straight by itself.
    """

    name = "adapt"

    def supports(self, problem: Problem) -> bool:
        return isinstance(problem, RobotProblem) and problem.task.name == "walk"

    def prepare(self, problem: Problem, start: Policy, span: Sequence[float] | None) -> Policy:
        if start.controller != "network":
            raise InputError(
                f"The method adapt is for a network, and this policy has the controller {start.controller}."
            )
        return super().prepare(problem, start, span)

    def solve(self, problem: Problem, start: Policy, options: SearchOptions) -> Solution:
        objective = problem.objective(start, options)
        assert isinstance(objective, RobotObjective)
        objective.is_proven = False  # A network's own feedback, and not the trials, is what keeps it up.
        objective.samples = SAMPLES
        steering = start.with_parameters({"steer": start.value("steer") or _STEER})
        aimed = _scanned(objective, objective.space.scaled(steering), "stride", start.value("stride") * _STRIDES)
        budget = Budget(_STEP, POPULATION, _GENERATIONS * options.generations)
        finalists = evolve(objective.new_judge(), aimed, budget, objective.random, options.progress)
        finalists = np.vstack([aimed, finalists])
        best = finalists[objective.cost(finalists, objective.draw(FINAL_SAMPLES)).argmin()]
        return objective.best_of(_straightened(objective, best)[None])


def _with(objective: RobotObjective, candidate: Array, name: str, values: Array) -> Array:
    """Return copies of a candidate that differ in one parameter, shape (values, parameters)."""
    copies = objective.space.values(np.tile(candidate, (len(values), 1)))
    return objective.space.candidates(copies | {name: values}).clip(0, 1)


def _scanned(objective: RobotObjective, candidate: Array, name: str, values: Array) -> Array:
    """Return a candidate with the best of some values of one parameter."""
    candidates = _with(objective, candidate, name, values)
    return candidates[objective.cost(candidates, objective.draw(FINAL_SAMPLES // 2), pushed=False).argmin()]


def _straightened(objective: RobotObjective, candidate: Array) -> Array:
    present = objective.space.parameters(candidate)
    (unsteered,) = _with(objective, candidate, "steer", np.zeros(1))
    straight = _scanned(objective, unsteered, "curl", present["curl"] + _CURLS)
    return _with(objective, straight, "steer", np.array([present["steer"]]))[0]
