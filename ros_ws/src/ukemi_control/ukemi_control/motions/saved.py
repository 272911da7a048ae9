"""A motion as a policy in a file, and what its user should know of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ukemi_control.policy import Policy
from ukemi_control.representations.pages import PagedMotion
from ukemi_core.robot import Robot


@dataclass(frozen=True)
class SavedMotion:
    """A motion that was imported or recorded, and saved as a policy."""

    path: Path
    """The policy's file."""
    name: str
    """The motion's name."""
    duration: float
    """How long it plays [s]."""
    loops: bool
    """Whether it repeats until it is asked to stop."""
    beyond_limits: dict[str, float]
    """By joint name, how far it would go past the robot's limits [rad]. The joints stop at their limits."""

    def to_json(self) -> dict[str, Any]:
        """Describe the motion as `--json` prints it.

        Returns:
            Its fields, with the path under the key `policy`.
        """
        fields = {key: value for key, value in vars(self).items() if key != "path"}
        return {"policy": str(self.path), **fields}


def as_policy(robot: Robot, motion: PagedMotion, **origin: Any) -> Policy:
    """Make the untuned policy that plays a motion.

    Args:
        robot: The robot that the motion is for.
        motion: The motion.
        **origin: What the policy records of where it came from, such as `method` and `file`.

    Returns:
        A policy for the task `track`, with the controller `player`.
    """
    settings = motion.model_dump(mode="json", exclude_none=True)
    policy = Policy(robot=robot.name, joints=robot.joint_names, task="track", controller="player", settings=settings)
    return policy.with_parameters({}, **origin)


def described(path: Path, name: str, robot: Robot, motion: PagedMotion) -> SavedMotion:
    """Sum up a motion for its user. Nothing is written.

    Args:
        path: The file of its policy.
        name: Its name.
        robot: The robot whose limits it is compared with.
        motion: The motion.

    Returns:
        Its duration, whether it loops, and the joints that it takes more than 0.005 rad past their limits.
    """
    poses = np.vstack([page.positions for page in motion.pages])
    lowest, highest = robot.limits
    excess = np.maximum(lowest - poses, poses - highest).max(axis=0)
    beyond = {joint: round(float(by), 4) for joint, by in zip(robot.joint_names, excess, strict=True) if by > 0.005}
    return SavedMotion(path, name, motion.performance().curve.end, motion.loops, beyond)
