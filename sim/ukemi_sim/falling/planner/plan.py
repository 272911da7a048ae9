"""What the planner returns, and how to follow it."""

from dataclasses import dataclass

import numpy as np

from ukemi_core.types import Array

ARRIVAL = 0.55
"""The share of the time between two impacts in which the joints move. A limb that still moves lands harder."""


@dataclass(frozen=True)
class ContactPlan:
    """A way to fall. Without contacts, the robot is not falling."""

    contacts: tuple[str, ...]
    """The names of the contacts in order: the one that the robot turns about at first, then each that lands."""
    times: Array
    """When each of the landing contacts hits the floor, from now [s], shape (impacts,)."""
    impulses: Array
    """Their vertical impulses, as the rigid pendulum would take them [N s], shape (impacts,)."""
    poses: Array
    """The joints' angles at each impact [rad], shape (impacts, joints). The last pose is kept afterwards."""
    stops: bool = True
    """Whether the last contact ends the fall."""

    def goals(self, start: Array, times: Array) -> Array:
        """Compute the joints' goals that follow the plan. They move in straight lines, and arrive before each impact.

        Args:
            start: The joints' angles now [rad], shape (joints,).
            times: The times from now [s], shape (times,).

        Returns:
            The goals [rad], shape (times, joints).
        """
        goals = np.tile(start, (len(times), 1))
        begin = 0.0
        before = start
        for end, pose in zip(self.times, self.poses, strict=True):
            share = np.clip((times[:, None] - begin) / (ARRIVAL * (end - begin)), 0, 1)
            goals += share * (pose - before)
            begin = end
            before = pose
        return goals
