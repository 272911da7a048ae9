"""Feedback on a catch or a fall: a network sees how the robot moves, and shifts the plan's goals at every tick."""

import math
from collections.abc import Sequence

import numpy as np

from ukemi_control.falling.balance import BalanceState
from ukemi_control.falling.library import Skeleton
from ukemi_control.falling.mirror import Mirror
from ukemi_core.robot import Robot
from ukemi_core.rotations import up_in_body
from ukemi_core.types import Array, Observation

LARGEST_ACTION = 3.0
"""A network's outputs are clipped to this size."""

# Stored networks were trained with these numbers, so they must never change.
_SHIFT_PER_ACTION = 0.6  # rad
_SHIFT_LAG = 0.1  # The time constant with which the shift follows the action [s].
_LARGEST_INPUT = 5.0
_USUAL_TILT = 0.4  # rad
_USUAL_SPIN = 3.0  # rad/s
_USUAL_SPEED = 0.4  # m/s
_USUAL_CAPTURE = 0.3  # Heights of the centre of mass.
_USUAL_TIME = 0.3  # s
_USUAL_ANGLE = 0.6  # rad
_USUAL_JOINT_SPEED = 4.0  # rad/s
_USUAL_ERROR = 0.4  # rad


def respond(layers: Sequence[Array], inputs: Array) -> Array:
    """Return a network's outputs, given `Reflex.layers` and inputs of shape (batch, inputs)."""
    rows = inputs[..., None, :]  # One product for each robot gives it the same bits in any batch.
    for layer in layers[:-1]:
        rows = np.tanh(rows @ layer[:-1] + layer[-1])
    return (rows @ layers[-1][:-1] + layers[-1][-1])[..., 0, :]


class ReflexState:
    """Turns what a batch of robots senses into a reflex's inputs, and its outputs into shifts of the goals.

    A symmetric robot that goes to its right is shown to the network as its mirror image, which goes to the left.

    Args:
        robot: The description.
        skeleton: Its masses and soles.
        batch: How many robots.
    """

    def __init__(self, robot: Robot, skeleton: Skeleton, batch: int) -> None:
        self._mirror = Mirror(robot, skeleton)
        self._stand = robot.pose("stand")
        self._following = -math.expm1(-1 / robot.rate / _SHIFT_LAG)
        self._is_mirrored = np.zeros((batch, 1), dtype=bool)
        self.shift = np.zeros((batch, len(robot.joints)))
        """What is added to the plan's goals [rad], shape (batch, joints)."""

    def begin(self, which: Array, velocity: Array) -> None:
        """Start afresh for some robots.

        Args:
            which: Whether each robot begins a plan, shape (batch,).
            velocity: Of each centre of mass, forwards and to the left [m/s], shape (batch, 2).
        """
        self.shift[which] = 0.0
        self._is_mirrored[which, 0] = self._mirror.exists & (velocity[which, 1] < 0)

    def inputs(self, observation: Observation, sway: BalanceState, planned: Array, since: Array) -> Array:
        """Gather a reflex's inputs.

        Args:
            observation: With the IMU's fields.
            sway: The balance in this tick.
            planned: The plan's goals for this tick [rad], shape (batch, joints).
            since: How long ago the plan began [s], shape (batch,).

        Returns:
            Numbers of about the size 1, shape (batch, `reflex_inputs`).
        """
        assert observation.orientation_torso_in_world is not None
        assert observation.angular_velocity_in_torso is not None
        left = np.where(self._is_mirrored, -1.0, 1.0)
        up = up_in_body(observation.orientation_torso_in_world)
        spin = observation.angular_velocity_in_torso
        capture_from_soles = sway.capture_from_corners.reshape(-1, 2, 4, 2).mean(axis=2)
        capture_from_soles = np.where(self._is_mirrored[..., None], capture_from_soles[:, ::-1], capture_from_soles)
        columns = [
            up[:, :1] / _USUAL_TILT,
            up[:, 1:2] * left / _USUAL_TILT,
            (1 - up[:, 2:]) / _USUAL_TILT,
            spin[:, ::2] * left / _USUAL_SPIN,
            spin[:, 1:2] / _USUAL_SPIN,
            sway.velocity[:, :1] / _USUAL_SPEED,
            sway.velocity[:, 1:] * left / _USUAL_SPEED,
            capture_from_soles[..., 0] / _USUAL_CAPTURE,
            capture_from_soles[..., 1] * left / _USUAL_CAPTURE,
            sway.tipping[:, None] / _USUAL_TILT,
            since[:, None] / _USUAL_TIME - 1,
            np.exp(-since[:, None] / _USUAL_TIME * 3),
            (self._seen(observation.position) - self._stand) / _USUAL_ANGLE,
            self._seen(observation.velocity) / _USUAL_JOINT_SPEED,
            self._seen(planned - observation.position) / _USUAL_ERROR,
            self._seen(self.shift) / _USUAL_ERROR,
        ]
        return np.concatenate(columns, axis=1).clip(-_LARGEST_INPUT, _LARGEST_INPUT)

    def follow(self, action: Array) -> None:
        """Move `shift` by one tick towards what a reflex's outputs ask for, shape (batch, joints)."""
        wanted = _SHIFT_PER_ACTION * self._seen(action.clip(-LARGEST_ACTION, LARGEST_ACTION))
        self.shift += self._following * (wanted - self.shift)

    def _seen(self, angles: Array) -> Array:
        """Swap left and right for the robots that are mirrored. That is its own inverse."""
        return np.where(self._is_mirrored, self._mirror.pose(angles), angles)
