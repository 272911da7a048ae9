"""A motion as a policy in a file, and what its user should know of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ukemi_control.motions.pages import Motion
from ukemi_control.policy import Policy
from ukemi_core.robot import Robot


@dataclass(frozen=True)
class SavedMotion:
    """A motion, and the policy's file that holds it."""

    path: Path
    name: str
    duration: float
    """[s]"""
    loops: bool
    beyond_limits: dict[str, float]
    """By how much it would take joints past the robot's limits, where they stop [rad]."""

    def to_json(self) -> dict[str, Any]:
        """Return the entry that `--json` prints."""
        return {"policy": str(self.path), **{key: value for key, value in vars(self).items() if key != "path"}}


def as_policy(robot: Robot, motion: Motion, **origin: Any) -> Policy:
    """Return the untuned policy that plays a motion."""
    settings = motion.model_dump(mode="json", exclude_none=True)
    policy = Policy(robot=robot.name, joints=robot.joint_names, task="track", controller="player", settings=settings)
    return policy.with_parameters({}, **origin)


def described(path: Path, name: str, robot: Robot, motion: Motion) -> SavedMotion:
    """Return what a user should know of a motion."""
    poses = np.vstack([page.positions for page in motion.pages])
    lowest, highest = robot.limits
    excess = np.maximum(lowest - poses, poses - highest).max(axis=0)
    beyond = {joint: round(float(by), 4) for joint, by in zip(robot.joint_names, excess, strict=True) if by > 0.005}
    return SavedMotion(path, name, motion.performance().curve.end, motion.loops, beyond)
