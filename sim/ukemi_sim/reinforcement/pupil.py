"""A biped's balancer that learns while it runs, in simulation or on the robot."""

import numpy as np

from ukemi_control.boxes import Table
from ukemi_control.controllers.balancer import Balancer
from ukemi_control.policy import Policy
from ukemi_control.tasks.posture import MOST_TIPPING
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.reinforcement.learner import FAILED, Learner, learn_all


class Pupil(Balancer):
    """Explores for one run, and changes `table` in place. It knows only what the sensors show: it fails by tipping.

    Args:
        robot: The description.
        policy: Says how the knees bend.
        table: What has been learned so far. The whole batch shares it.
        random: Gives the noise.
        batch: How many robots.
    """

    def __init__(self, robot: Robot, policy: Policy, table: Table, random: np.random.Generator, batch: int = 1) -> None:
        super().__init__(robot, policy.batch_values(self.parameters, batch), {})
        self.table, self._random = table, random
        self._learner, self._failed = Learner.of(table, batch), np.zeros(batch, dtype=bool)

    def has_failed(self) -> Array:
        """Tell for each robot whether its soles have tipped too far."""
        return self._failed

    def fail(self) -> None:
        """Learn of a fall that ended the run before the soles showed it, such as one to the side."""
        boxes, nothing = np.full(len(self._failed), FAILED), np.zeros((len(self._failed), 1))
        learn_all(self._learner, boxes, self.effort, nothing)

    def spikes(self, boxes: Array, tipping: Array) -> Array:
        self._failed |= np.abs(tipping) > MOST_TIPPING
        noise = self._random.standard_normal(self.effort.shape)
        return learn_all(self._learner, np.where(self._failed, FAILED, boxes), self.effort, noise)
