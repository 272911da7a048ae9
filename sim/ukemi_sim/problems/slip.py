"""By how much a biped's legs overrate its velocity: fitted in the simulator, and corrected by the tape measure."""

from collections.abc import Sequence

import numpy as np

from ukemi_control.policy import Policy
from ukemi_control.representations.courses import SLIP_TERMS, random_courses, slip_terms
from ukemi_control.tasks.drive import driving_of, sensed_steps, steady, steps_along, wanted_twists
from ukemi_core.types import Array
from ukemi_sim.bias.model import Attempt
from ukemi_sim.physics.dynamics import Dynamics
from ukemi_sim.physics.rollout import Rollouts

_STRETCHES = 4
_STRETCH_TIME = 2.5  # s
_RIDGE = 0.5  # As if each term had been seen to be zero in so many stretches.
_REMEMBERED = 3  # So many last attempts count.
# How far a simulator may be wrong, before any tape: in the slip forwards at rest, and for each 10 cm/s [m/s].
_DOUBT = np.zeros((2, SLIP_TERMS))
_DOUBT[0, :2] = 0.003, 0.008
_TAPE_NOISE = 0.03  # From run to run, over a course [m].


def simulated_slip(rollouts: Rollouts, policy: Policy, robots: Dynamics, random: np.random.Generator) -> Array:
    """Fit the slip of a policy that drives, by ridge regression on one random course for each of some robots.

    Returns:
        The weights of `Driving.slip` [m/s], shape (2, `SLIP_TERMS`). They are zero if every robot fell.
    """
    courses = random_courses(robots.count, _STRETCHES, random)
    policy = policy.with_settings({"courses": courses, "stretch_time": _STRETCH_TIME})
    outcome = rollouts.run(policy, robots, seed=int(random.integers(2**31)))
    assert outcome.path_in_world is not None
    overrated = sensed_steps(rollouts.robot, outcome) - steps_along(outcome.path_in_world)
    slips = steady(outcome.time, overrated[..., :2], driving_of(policy))
    wanted = wanted_twists(policy, robots.count)
    usable = wanted.any(axis=2) & ~outcome.fell[:, None]
    terms = slip_terms(wanted[usable])
    return np.linalg.solve(terms.T @ terms + _RIDGE * np.eye(SLIP_TERMS), terms.T @ slips[usable]).T


def taped_slip(rollouts: Rollouts, attempts: Sequence[Attempt], robots: Dynamics) -> Array:
    """Estimate how much more the robot slips than its simulator, by Bayesian regression on the measured advances.

    Args:
        rollouts: The simulator.
        attempts: What the robot has driven, oldest first.
        robots: On which each attempt is simulated.

    Returns:
        What to add to the simulated slip [m/s], shape (2, `SLIP_TERMS`).
    """
    effects = []
    shortfalls = []
    for attempt in [one for one in attempts if one.distance][-_REMEMBERED:]:
        outcome = rollouts.run(attempt.policy, robots)
        if not outcome.fell.all():
            effects.append((_advance_lost(attempt.policy) * _DOUBT).ravel())
            shortfalls.append(outcome.distance[~outcome.fell].mean() - attempt.distance)
    if not effects:
        return np.zeros(_DOUBT.shape)
    design = np.array(effects)
    weights = design.T @ np.linalg.solve(design @ design.T + _TAPE_NOISE**2 * np.eye(len(design)), shortfalls)
    return weights.reshape(_DOUBT.shape) * _DOUBT


def _advance_lost(policy: Policy) -> Array:
    """Return how much of a course's advance a unit of each weight of the slip takes away [s], shape (2, terms)."""
    stretch_time = driving_of(policy).stretch_time
    twists = wanted_twists(policy)[0]
    turned = twists[:, 2] * stretch_time
    middle_heading = np.cumsum(turned) - turned / 2
    chord_time = stretch_time * np.sinc(turned / 2 / np.pi) * twists.any(axis=1)
    return np.array([np.cos(middle_heading), -np.sin(middle_heading)]) * chord_time @ slip_terms(twists)
