"""The limits between a controller and the servos."""

from functools import cached_property

import numpy as np

from ukemi_control.families import joint_gains
from ukemi_core.errors import UkemiError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command


class Limiter:
    """Keeps goals within the robot's joint and speed limits. The servos themselves apply the torque limits.

    Args:
        robot: Gives the limits.
        goal: The goals in force [rad], shape (batch, joints). Any outside the limits return at the speed limit.
    """

    def __init__(self, robot: Robot, goal: Array) -> None:
        self.goal = goal
        self._robot = robot
        self._lowest, self._highest = np.array([joint.limits for joint in robot.calibrated_joints]).T.copy()
        self._step = np.array([joint.max_speed for joint in robot.joints]) / robot.rate

    def within_limits(self, wanted: Array) -> Array:
        """Clip goals to the joint limits. Raises if they have the wrong shape or are not finite."""
        if np.shape(wanted) != self.goal.shape or np.count_nonzero(np.isfinite(wanted)) < self.goal.size:
            raise UkemiError(
                f"The controller's goals are not {self.goal.shape[1]} finite numbers, so they were not sent. "
                "Check the policy's parameters."
            )
        return np.minimum(np.maximum(wanted, self._lowest), self._highest)

    def apply(self, wanted: Array) -> Array:
        """Return the next tick's goals."""
        return self.approach(self.within_limits(wanted))

    def approach(self, limited: Array) -> Array:
        """Return the next tick's goals, given what `wanted` or `within_limits` returned."""
        self.goal = np.minimum(np.maximum(limited, self.goal - self._step), self.goal + self._step)
        return self.goal

    def follow(self, command: Command) -> Array:
        """Return the next tick's goals for a command."""
        return self.approach(self.wanted(command))

    def wanted(self, command: Command) -> Array:
        """Return a command as goals within the joint limits.

        Its velocity and torque become the shift of the goal that gives the same torque. They thus pass the same limits,
        and never push a joint past its own.
        """
        wanted = command.position
        if command.velocity is not None or command.torque is not None:
            stiffness, damping = self._gains
            for part, scale in ((command.velocity, damping / stiffness), (command.torque, 1 / stiffness)):
                if part is not None:
                    self.within_limits(part)
                    wanted = wanted + scale * part
        return self.within_limits(wanted)

    @cached_property
    def _gains(self) -> tuple[Array, Array]:
        return joint_gains(self._robot)
