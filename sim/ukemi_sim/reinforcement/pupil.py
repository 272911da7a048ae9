"""A biped's balancer that learns while it runs, in simulation or on the robot."""

import numpy as np

from ukemi_control.controllers.balancer import Balancer
from ukemi_control.policy import Policy
from ukemi_control.representations.boxes import Table
from ukemi_control.tasks.posture import MOST_TIPPING
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_sim.reinforcement.learner import FAILED, ActorCritic, learn_all


class LearningBalancer(Balancer):
    """A balancer that explores and learns during one run.

    It knows only what the sensors show, so it counts soles that tip too far as a failure.

    Args:
        robot: The biped's description.
        policy: The balancer's policy, whose parameters say how the knees bend.
        table: What has been learned so far. It changes in place, and the whole batch shares it.
        random: Draws the noise for exploration.
        batch: How many robots it controls.
    """

    def __init__(self, robot: Robot, policy: Policy, table: Table, random: np.random.Generator, batch: int = 1) -> None:
        super().__init__(robot, policy.batch_values(self.parameters, batch), {})
        self.table = table
        self._random = random
        self._learner = ActorCritic.of(table, batch)
        self._failed = np.zeros(batch, dtype=bool)

    def has_failed(self) -> Array:
        """Tell which robots have failed.

        Returns:
            Whether each robot's soles have tipped too far at any time in the run, shape (batch,).
        """
        return self._failed

    def fail(self) -> None:
        """Learn from a fall that ended the run before the soles showed it, such as one to the side."""
        batch = len(self._failed)
        no_noise = np.zeros((batch, 1))
        learn_all(self._learner, np.full(batch, FAILED), self.effort, no_noise)

    def spikes(self, boxes: Array, tipping: Array) -> Array:
        """Learn from the last step, and choose the spikes for the next, with noise.

        Args:
            boxes: The box that each robot is in, shape (batch,).
            tipping: How far its soles have tipped [rad], shape (batch,).

        Returns:
            1 or -1 for each output, or 0 for a robot that has failed, shape (batch, outputs).
        """
        self._failed |= np.abs(tipping) > MOST_TIPPING
        noise = self._random.standard_normal(self.effort.shape)
        boxes = np.where(self._failed, FAILED, boxes)
        return learn_all(self._learner, boxes, self.effort, noise)


Pupil = LearningBalancer
"""An earlier name."""
