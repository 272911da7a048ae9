"""From activation to tension, and from tension to the spools' goals."""

from collections.abc import Mapping

import numpy as np

from ukemi_control.families import joint_gains
from ukemi_core.calibration import TendonCalibration
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array


def check_is_rig(robot: Robot, what: str) -> None:
    """Refuse a robot without tendons."""
    if not robot.tendons:
        raise InputError(f"{what} needs a tendon rig, and {robot.name} has no [tendons]. Choose one with --robot.")


def tension_of(robot: Robot, activation: Array) -> Array:
    """Return the tensions [N] that activations of shape (..., tendons) stand for."""
    lowest, highest = robot.tendon_values("tension").T
    return lowest + (highest - lowest) * activation


class Spools:
    """A spool's goal is where its spring has the wanted tension, and beyond that by what the servo needs to pull so.

    A servo with soft PD gains turns the second part into the tension's torque, and the first only trims that
    against the friction of its gears. Any other servo is stiff, and the spring's stretch does the work.

    Args:
        robot: The description, with its calibration.
        learned: Stands in for the calibration's tendons.
    """

    def __init__(self, robot: Robot, learned: Mapping[str, TendonCalibration] | None = None) -> None:
        known = learned or (robot.calibration and robot.calibration.tendons) or {}
        tendons = [
            known.get(name) or TendonCalibration(radius=tendon.radius, stiffness=tendon.stiffness)
            for name, tendon in ((name, robot.tendons[name]) for name in robot.joint_names)
        ]
        self.radius, self.stiffness, self.slack, self.friction = np.array(
            [(one.radius, one.stiffness, one.slack, one.friction) for one in tendons]
        ).T
        self._lowest, self._highest = robot.tendon_values("tension").T
        self._give = 1 / (self.stiffness * self.radius) + self.radius / joint_gains(robot)[0]

    def tension(self, activation: Array, sliding: Array | float = 0.0) -> Array:
        """Return what the spools must pull with [N].

        Args:
            activation: Shape (batch, tendons).
            sliding: The share of each cord's friction to make up for: positive as it comes in, negative as it leaves.
        """
        wanted = self._lowest + (self._highest - self._lowest) * np.clip(activation, 0, 1)
        return np.maximum(wanted / np.maximum(1 - self.friction * sliding, 0.5), self._lowest)

    def goal(self, tension: Array, travel: Array) -> Array:
        """Return the goals [rad] for tensions [N], where the rig has given up `travel` of each cord [m]."""
        return (travel + self.slack) / self.radius + tension * self._give
