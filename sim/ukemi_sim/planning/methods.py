"""Which planner serves which task of a robot. This file imports none of them; bodies list their own."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from ukemi_control.policy import Policy
from ukemi_core.robot import Robot
from ukemi_core.types import Progress
from ukemi_sim.bias import Bias


class Design(Protocol):
    """Makes a policy from a cost. `refine` goes on to search for those of its parameters that the task lists."""

    def __call__(self, robot: Robot, start: Policy, bias: Bias | None, seed: int, progress: Progress) -> Policy:
        """Return the policy.

        Args:
            robot: The description.
            start: Says what is wanted. It may be any policy of the task, also an earlier one of this planner.
            bias: What was learned, or the prior. None asks for the nominal model.
            seed: Makes the result repeatable.
            progress: Hears of the work.
        """


class PlannerEntry(NamedTuple):
    """One method at one task."""

    controller: str
    """Of its policies. A search that starts from one of them uses this planner by default."""
    design: str
    """A `Design`, as `module:function`."""


PLANNERS: Mapping[tuple[str, str], PlannerEntry] = {
    ("ilqg", "track"): PlannerEntry("follower", "ukemi_sim.planning.robots.designs:ilqg"),
    ("ilqg", "trace"): PlannerEntry("follower", "ukemi_sim.planning.robots.designs:ilqg"),
    ("library", "track"): PlannerEntry("laws", "ukemi_sim.planning.robots.designs:library"),
    ("mpc", "track"): PlannerEntry("mpc", "ukemi_sim.planning.robots.designs:mpc"),
    ("mpc", "trace"): PlannerEntry("mpc", "ukemi_sim.planning.robots.designs:mpc"),
    ("inverse-dynamics", "walk"): PlannerEntry("strider", "ukemi_sim.planning.walking:design_walk"),
    ("pulses", "track"): PlannerEntry("pulser", "ukemi_sim.pulses.design:design_pulses"),
    ("actor-critic", "posture"): PlannerEntry("balancer", "ukemi_sim.reinforcement.design:design_table"),
}
"""By method and task."""


def planned_by(policy: Policy) -> str | None:
    """Return the method that makes policies of this kind, if it is a planner."""
    for (method, task), planner in PLANNERS.items():
        if (task, planner.controller) == (policy.task, policy.controller):
            return method
    return None
