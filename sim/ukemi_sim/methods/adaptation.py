"""Adapting a trained network: first as a whole, then every part of its adapter."""

from collections.abc import Sequence

import numpy as np

from ukemi_control.controllers.network import NetworkWalk
from ukemi_control.networks.adapter import leg_joints
from ukemi_control.networks.layout import Layout
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.types import Array
from ukemi_sim.bias import Bias
from ukemi_sim.bias.widening import widened
from ukemi_sim.methods.base import Method
from ukemi_sim.optimisers.methods import Budget, evolve
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.problems import Problem, SearchOptions, Solution
from ukemi_sim.problems.robot import RobotProblem
from ukemi_sim.problems.robot_objective import FINAL_SAMPLES, POPULATION, SAMPLES, RobotObjective
from ukemi_sim.scoring import Scores

_FEEDBACK = {"steer": 4.0, "pace": 1.0}  # What a network without any is given first [1/s].
_GRID = {"stiffness": (1.0, 1.25, 1.5), "boost": (0.9, 1.4, 2.0), "lean": (-0.06, 0.0, 0.06)}
_COARSE = ("steer", "pace", "stride", "boost", "drift", "stiffness", "amplitude", "lead", "lean", "side_lean")
_COARSE_STEP = 0.09  # As a share of each parameter's range.
_FINE_STEP = 0.035
_ROBOTS = 6  # That each candidate of a generation meets.
_FINAL_ROBOTS = 2 * FINAL_SAMPLES
_CURLS = np.linspace(-1.5, 1.5, 7)  # Added to the present one [rad/m].
_BOOSTS = np.geomspace(0.5, 3.0, 10)
_LEAST_ADVANCE = 0.5  # A candidate that covers less of the wanted distance does not walk.


class Adaptation(Method):
    """Searches a network's adapter on robots from the `widened` bias.

    A network as it came is first given feedback, its weak servos are made up for, and its stiffness, command and lean
    are scanned. CMA-ES then searches the parameters of the whole robot, unless the start has proved safe, and after
    that all parameters in small steps. Last the command is scanned without feedback, so that the exported network
    walks straight and at the wanted speed by itself.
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
        assert isinstance(problem, RobotProblem)
        belief = problem.belief
        if belief and problem.model == "bias":
            # What the network did without feedback on its pace tells nothing of how far it gets with that.
            paced = tuple(attempt for attempt in belief.attempts if attempt.policy.parameters.get("pace"))
            belief = widened(belief).model_copy(update={"attempts": paced})
        objective = RobotObjective(problem.robot, start, belief, options)
        best = objective.space.scaled(start)
        if not start.value("steer") or not _advances(objective, best[None])[0]:  # It is as it came, or only stands.
            best = _aimed(objective, start, belief)
            aimed = start.with_parameters(objective.space.parameters(best))
            objective = RobotObjective(problem.robot, aimed, belief, options, given=start)

        finalists = [best]
        if not objective.is_proven:
            finalists.append(_searched(objective, best, _COARSE, _COARSE_STEP, options))
        finalists.append(_searched(objective, finalists[-1], objective.space.searched, _FINE_STEP, options))
        candidates = np.array(finalists)
        best = _best(objective, candidates, _FINAL_ROBOTS, objective.straying(candidates), pushed=True)
        solution = objective.best_of(_straightened(objective, best)[None])
        return solution._replace(policy=_fit_for_export(objective, solution.policy))


def _searched(
    objective: RobotObjective, first: Array, names: Sequence[str], step: float, options: SearchOptions
) -> Array:
    """Vary some of a candidate's parameters by CMA-ES, and return the average of its last means."""
    columns = [objective.space.searched.index(name) for name in names]

    def whole(parts: Array) -> Array:
        candidates = np.tile(first, (len(parts), 1))
        candidates[:, columns] = parts
        return candidates

    def judge(parts: Array) -> tuple[Array, Array]:
        return objective.judge(whole(parts), objective.draw(_ROBOTS))

    budget = Budget(step, POPULATION, options.generations)
    found = evolve(judge, first[columns], budget, objective.random, options.progress)
    return whole(found[:2])[-1]


def _advances(objective: RobotObjective, candidates: Array) -> Array:
    """Tell for each candidate whether it gets anywhere on the robots on which it stays up."""
    return _advanced(objective, objective.run(candidates, objective.draw(SAMPLES), pushed=False))


def _advanced(objective: RobotObjective, scores: Scores) -> Array:
    wanted = objective.task.wanted_distance(objective.start)
    shares = scores.distance / wanted if wanted else np.ones(scores.distance.shape)
    return np.where(scores.fell, 0.0, shares - _LEAST_ADVANCE).sum(axis=1) > 0


def _best(
    objective: RobotObjective, candidates: Array, robots: int, penalty: Array | float = 0.0, pushed: bool = False
) -> Array:
    """Return the candidate with the lowest cost. One that stands still never falls, so those that walk come first."""
    scores = objective.run(candidates, objective.draw(robots), pushed)
    return candidates[np.lexsort([scores.cost.mean(axis=1) + penalty, ~_advanced(objective, scores)])[0]]


def _aimed(objective: RobotObjective, start: Policy, bias: Bias | None) -> Array:
    """Give the start feedback, stiffen its weak servos, and return the best candidate on a grid."""
    changes = dict(_FEEDBACK)
    dynamics = bias.dynamics() if bias else NOMINAL
    layout = Layout.model_validate(start.settings)
    for name, (action, _) in leg_joints(layout).items():
        strength = f"{layout.joints[action]}.relative_strength"
        if not (bias and strength in bias.stand_ins):
            changes[f"{name}_stiffness"] = 1 / float(dynamics[strength][0])
    candidates = objective.space.scaled(start.with_parameters(changes)).clip(0, 1)[None]
    for name, values in _GRID.items():
        candidates = np.vstack([_with(objective, candidate, name, np.array(values)) for candidate in candidates])
    return _best(objective, candidates, 2 * SAMPLES)


def _with(objective: RobotObjective, candidate: Array, name: str, values: Array) -> Array:
    """Return copies of a candidate that differ in one parameter, shape (values, parameters)."""
    copies = objective.space.values(np.tile(candidate, (len(values), 1)))
    return objective.space.candidates(copies | {name: values}).clip(0, 1)


def _straightened(objective: RobotObjective, candidate: Array) -> Array:
    present = objective.space.parameters(candidate)
    (unsteered,) = _with(objective, candidate, "steer", np.zeros(1))
    straight = _best(objective, _with(objective, unsteered, "curl", present["curl"] + _CURLS), 2 * SAMPLES)
    return _with(objective, straight, "steer", np.array([present["steer"]]))[0]


def _fit_for_export(objective: RobotObjective, policy: Policy) -> Policy:
    """Give a policy the `boost` that is right without feedback on its pace. With that feedback it walks as before."""
    unaided = policy.with_parameters({"pace": 0.0, "paced_boost": 1.0})
    scores = objective.scorer.run(unaided, objective.draw(2 * SAMPLES), {"boost": _BOOSTS})
    boost = float(_BOOSTS[np.lexsort([scores.cost.mean(axis=1), ~_advanced(objective, scores)])[0]])
    growth = boost / policy.value("boost")
    values = {
        "boost": boost,
        "paced_boost": policy.value("paced_boost") / growth,
        "drift": policy.value("drift") * growth,
        "curl": policy.value("curl") * growth,
    }
    limits = NetworkWalk.parameters
    fits = all(limits[name].lowest <= value <= limits[name].highest for name, value in values.items())
    return policy.with_parameters(values) if fits else policy
