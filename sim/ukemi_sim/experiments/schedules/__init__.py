"""Schedules: what an experiment runs next, which policy it keeps, and when it has finished."""

from ukemi_control.policy import Policy
from ukemi_sim.experiments.folder import Folder
from ukemi_sim.experiments.schedules.base import Rows, Schedule
from ukemi_sim.experiments.schedules.blocks import BlockSchedule, Standing
from ukemi_sim.experiments.schedules.falls import FallSchedule
from ukemi_sim.experiments.schedules.goal import GoalSchedule
from ukemi_sim.experiments.schedules.ranges import RangeSchedule
from ukemi_sim.experiments.schedules.repeats import RepeatSchedule
from ukemi_sim.experiments.schedules.steps import StepSchedule
from ukemi_sim.problems import Problem

SCHEDULES: tuple[type[Schedule], ...] = (
    BlockSchedule,
    FallSchedule,
    RepeatSchedule,
    RangeSchedule,
    StepSchedule,
    GoalSchedule,
)
"""An experiment follows the first that suits it."""


def schedule_for(folder: Folder, problem: Problem, first: Policy | None) -> Schedule:
    """Return the schedule of an experiment. `Schedule` explains the arguments."""
    kind = next(kind for kind in SCHEDULES if kind.suits(folder, problem, first))
    return kind(folder, problem, first)


__all__ = ["SCHEDULES", "BlockSchedule", "Rows", "Schedule", "Standing", "schedule_for"]
