"""Counting the evaluations that an optimiser needs to get under a threshold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ukemi_control.tasks import get_task
from ukemi_core.robot import load_robot
from ukemi_sim.bias import Bias
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.problems import SearchOptions
from ukemi_sim.problems.robot_objective import RobotObjective
from ukemi_sim.search import starting_policy


class Finish(NamedTuple):
    """How one search ended."""

    evaluations: int
    reached: bool
    cost: float
    """The lowest that it saw."""


def mean_of(finishes: Sequence[Finish]) -> float:
    """Return the mean evaluations. A search that was given up counts with those that it had used."""
    return float(np.mean([one.evaluations for one in finishes]))


def describe(finishes: Sequence[Finish]) -> str:
    """Format the mean and the extremes, and how many were given up."""
    counts = [one.evaluations for one in finishes]
    given_up = sum(not one.reached for one in finishes)
    return f"{mean_of(finishes):.0f} ({min(counts)} to {max(counts)})" + (f", {given_up} given up" if given_up else "")


def typical_bioloid(task: str, method: str, random: np.random.Generator) -> tuple[RobotObjective, Dynamics]:
    """Return a task's objective from its untuned policy, and the prior's mean robot."""
    robot = load_robot("bioloid_gp")
    prior = Bias.prior(robot)
    start = starting_policy(get_task(task), robot, None, method=method)
    objective = RobotObjective(robot, start, prior, SearchOptions())
    objective.random = random
    return objective, prior.dynamics()
