"""Which planner serves which task of a robot. This file imports none of them; bodies list their own."""

import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol

from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Progress

if TYPE_CHECKING:
    from ukemi_sim.bias import Bias

METHODS: tuple[str, ...] = ("ilqg", "mpc", "library", "limit-cycle", "infinite-mpc", "inverse-dynamics")
METHODS += ("landing", "steering", "descent", "q-learning", "pulses", "actor-critic")
"""The methods of `refine` that plan or learn, where the others search over a controller's parameters."""


class Design(Protocol):
    """Makes a policy from a cost. `refine` goes on to search for those of its parameters that the task lists."""

    def __call__(self, robot: Robot, start: Policy, bias: "Bias | None", seed: int, progress: Progress) -> Policy:
        """Return the policy.

        Args:
            robot: The description.
            start: Says what is wanted. It may be any policy of the task, also an earlier one of this planner.
            bias: What was learned, or the prior. None asks for the nominal model.
            seed: Makes the result repeatable.
            progress: Hears of the work.
        """


class Planner(NamedTuple):
    """One method at one task."""

    controller: str
    """Of its policies. A search that starts from one of them uses this planner by default."""
    design: str
    """A `Design`, as `module:function`."""


PLANNERS: Mapping[tuple[str, str], Planner] = {
    ("ilqg", "track"): Planner("follower", "ukemi_sim.planning.robots.designs:ilqg"),
    ("ilqg", "trace"): Planner("follower", "ukemi_sim.planning.robots.designs:ilqg"),
    ("library", "track"): Planner("laws", "ukemi_sim.planning.robots.designs:library"),
    ("mpc", "track"): Planner("mpc", "ukemi_sim.planning.robots.designs:mpc"),
    ("mpc", "trace"): Planner("mpc", "ukemi_sim.planning.robots.designs:mpc"),
    ("inverse-dynamics", "walk"): Planner("strider", "ukemi_sim.planning.walking:design_walk"),
    ("pulses", "track"): Planner("pulser", "ukemi_sim.pulses.design:design_pulses"),
    ("actor-critic", "posture"): Planner("balancer", "ukemi_sim.reinforcement.design:design_table"),
}
"""By method and task."""


def planned_by(policy: Policy) -> str | None:
    """Return the method that makes policies of this kind, if it is a planner."""
    ours = (
        method for (method, task), one in PLANNERS.items() if (task, one.controller) == (policy.task, policy.controller)
    )
    return next(ours, None)


def design_for(method: str, task: str) -> Design:
    """Return a method's planner for a robot's task."""
    if (method, task) not in PLANNERS:
        others = [one for one, its in PLANNERS if its == task]
        advice = f"Use {' or '.join(others)}" if others else "Use cma-es"
        raise InputError(f"The method {method} does not plan the task {task} on a robot. {advice}.")
    design: Design = pkgutil.resolve_name(PLANNERS[method, task].design)
    return design
