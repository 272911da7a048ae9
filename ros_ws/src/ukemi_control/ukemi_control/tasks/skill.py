"""Perform a coached skill."""

from typing import ClassVar

import numpy as np

from ukemi_control.controllers.coached import phase_ends, tilt
from ukemi_control.policy import Policy
from ukemi_control.representations.routine import DIALS, Routine
from ukemi_control.tasks.base import Task
from ukemi_control.tasks.outcome import Outcome, Score
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array

GLANCE = 0.1
"""Readings are averaged over so long [s]."""


def readings(routine: Routine, outcome: Outcome) -> Array:
    """Return what a robot sensed over the last `GLANCE` of each phase, and over the one before.

    Those are the joint angles, and the torso's roll and pitch since the start [rad].
    The shape is (batch, phases, 2, joints + 2).
    """
    assert outcome.orientation_torso_in_world is not None
    tilts = tilt(outcome.orientation_torso_in_world)
    sensed = np.concatenate([outcome.position, tilts - tilts[:, :1]], axis=2)
    edges = phase_ends(routine)[:, None] - GLANCE * np.arange(3) + 1e-6
    ticks = np.searchsorted(outcome.time, edges).clip(1, len(outcome.time))
    means = []
    for end, middle, start in ticks:
        last = sensed[:, min(middle, end - 1) : end]  # Each window holds at least one tick.
        before_last = sensed[:, min(start, middle - 1) : middle]
        means.append([last.mean(axis=1), before_last.mean(axis=1)])
    return np.moveaxis(np.array(means), 2, 0)


def gauged(routine: Routine, sensed: Array) -> tuple[Array, Array]:
    """Return the cost and the worst miss in tolerances, given readings of shape (batch, phases, readings)."""
    cost = np.zeros(len(sensed))
    worst = np.zeros(len(sensed))
    for gauge in routine.gauges:
        if [len(row) for row in gauge.slopes] != [sensed.shape[2]] * len(gauge.offset):
            raise InputError(f"The gauge of {gauge.instruction!r} does not fit the body. Coach the skill again.")
        residual = (sensed[:, gauge.phase, None] * np.array(gauge.slopes)).sum(axis=2) + gauge.offset
        miss = np.linalg.norm(np.minimum(residual, 0) if gauge.bound else residual, axis=1)
        gauge_cost = np.hypot(miss, 1) - 1
        if gauge.bound:  # A bound has no tolerance: any breach counts as more than one.
            gauge_cost += 5 * miss
            miss = np.where(miss > 0, miss + 1, miss)
        cost += gauge_cost
        worst = np.maximum(worst, miss)
    return cost, worst


class Skill(Task):
    """Do what the coach asked. The cost grows with each instruction's miss, as the policy's gauges read it."""

    name = "skill"
    controller = "coached"
    first_step = 0.06
    margin = 1.0
    shown: ClassVar = {"worst_miss": (" tolerances", 1.0)}

    def first_policy(self, robot: Robot) -> Policy:
        raise InputError(
            "The task skill has no policy of its own. Make one with `ukemi coach`, and name it with --start."
        )

    def searched_in(self, robot: Robot, policy: Policy) -> tuple[str, ...]:
        return DIALS[: len(Routine.read(policy.settings).dials)]

    def duration(self, robot: Robot, policy: Policy) -> float:
        routine = Routine.read(policy.settings)
        gauged(routine, np.zeros((0, len(routine.phases), 2 * len(robot.joints) + 4)))  # To refuse them early.
        return float(phase_ends(routine)[-1])

    def goal(self, policy: Policy) -> str:
        return f"no fall, and each of the {len(Routine.read(policy.settings).gauges)} instructions within its tolerance"

    def score_upright(self, robot: Robot, policy: Policy, outcome: Outcome) -> Score:
        routine = Routine.read(policy.settings)
        sensed = readings(routine, outcome).reshape(len(outcome.position), len(routine.phases), -1)
        cost, worst = gauged(routine, sensed)
        return Score(cost=cost, miss=worst, figures={"worst_miss": worst})
