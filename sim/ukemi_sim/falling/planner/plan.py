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
    """The first pivot, then each stopper."""
    times: Array
    """Of each stopper's impact, from now [s], shape (impacts,)."""
    impulses: Array
    """Vertical, as the rigid pendulum would take them [N s], shape (impacts,)."""
    poses: Array
    """Each is tracked until its impact, and the last is kept [rad], shape (impacts, joints)."""
    stops: bool = True
    """Whether the last contact ends the fall."""

    def goals(self, start: Array, times: Array) -> Array:
        """Return the joints' goals [rad] at `times` [s] on the way from the pose `start`, shape (times, joints)."""
        goals = np.tile(start, (len(times), 1))
        begin, before = 0.0, start
        for end, pose in zip(self.times, self.poses, strict=True):
            goals += np.clip((times[:, None] - begin) / (ARRIVAL * (end - begin)), 0, 1) * (pose - before)
            begin, before = end, pose
        return goals
