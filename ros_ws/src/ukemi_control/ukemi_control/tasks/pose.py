"""Bring a rig's markers to poses."""

import numpy as np

from ukemi_control.controllers.poser import HOLD_TIME, Poser
from ukemi_control.policy import Policy
from ukemi_control.tasks.outcome import Sightings
from ukemi_control.tasks.rig import RigTask
from ukemi_core.robot import Robot
from ukemi_core.types import Array


class Pose(RigTask):
    """Take the policy's poses in turn. The frames of the second half of each hold count."""

    name = "pose"
    controller = "poser"
    searched = tuple(Poser.parameters)
    margin = 0.3

    def duration(self, robot: Robot, policy: Policy) -> float:
        return float(self._poser(robot, policy).ends[-1])

    def targets(self, robot: Robot, policy: Policy, time: Array, seen: Sightings) -> tuple[Array, Array]:
        poser = self._poser(robot, policy)
        taken = time[:, None] - seen.age
        pose = np.searchsorted(poser.ends, taken).clip(max=len(poser.ends) - 1)
        held = taken > poser.ends[pose] - HOLD_TIME / 2
        return poser.targets_in_base[pose, np.arange(pose.shape[1])], seen.fresh & held

    @staticmethod
    def _poser(robot: Robot, policy: Policy) -> Poser:
        poser = policy.build(robot)
        assert isinstance(poser, Poser)
        return poser
