"""Building a network's inputs from what a robot observes."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ukemi_control.networks.feet import FeetEstimator
from ukemi_control.networks.layout import PARTS, Layout, Term
from ukemi_core import rotations
from ukemi_core.errors import InputError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation


class Memory(NamedTuple):
    """What a network is told besides the sensors. Each has one row for each member of the batch."""

    command: Array
    """The wanted speeds forwards and to the left [m/s], and the rate of turn to the left [rad/s]."""
    last_action: Array
    """One column for each of the layout's joints."""
    last_goal: Array
    """Likewise [rad]."""


def axes_of(term: Term) -> Array:
    """Return the axes of a vector's frame as columns, in the torso's frame, shape (3, 3)."""
    if isinstance(term.frame, str):
        raise InputError(f"The frame {term.frame!r} of {term.term} was never looked up. Import the network again.")
    return np.eye(3) if term.frame is None else rotations.as_matrix(np.divide(term.frame, np.linalg.norm(term.frame)))


class Observer:
    """Makes the inputs, at the network's own rate.

    Args:
        robot: One with an IMU, and with all the layout's joints.
        layout: Says what the inputs are.
        follows_feet: Whether `forward_speed` is wanted, even if no input needs the feet.
    """

    def __init__(self, robot: Robot, layout: Layout, follows_feet: bool = False) -> None:
        self._robot = robot
        self._layout = layout
        self._default = layout.default_angles(robot.joint_names)
        self._feet = FeetEstimator(robot, 1 / layout.rate) if layout.estimated or follows_feet else None
        self._readers = [self._reader(term) for term in layout.observation]
        self.reset()

        # The history has a row for each age, and in it each term's parts once.
        counts = [len(layout.parts_of(term)) for term in layout.observation]
        places = []
        for term, first, count in zip(layout.observation, np.cumsum([0, *counts]), counts, strict=False):
            places += [*range(first, first + count)] * term.history
        self._places = np.array(places * layout.history)
        self._ages = np.array([column.age for column in layout.columns()])

    def reset(self) -> None:
        """Begin a run."""
        self._tick = 0
        self._history: Array | None = None
        self.forward_speed: Array | float = 0.0
        """Along the torso's x axis by the legs' odometry, as of the last `observe` [m/s], shape (batch,)."""
        if self._feet:
            self._feet.reset()

    def observe(self, observation: Observation, memory: Memory) -> Array:
        """Return the inputs of the next tick, shape (batch, inputs). At first the whole history is the present."""
        signals = self._signals(observation, memory)
        present = np.hstack([read(signals) for read in self._readers])
        if self._history is None:
            self._history = np.repeat(present[:, None], self._ages.max() + 1, axis=1)
        self._history = np.concatenate([present[:, None], self._history[:, :-1]], axis=1)
        self._tick += 1
        return self._history[:, self._ages, self._places]

    def _signals(self, observation: Observation, memory: Memory) -> dict[str, Array]:
        """Return all parts of each term that is measured or remembered. Vectors are in the torso's frame."""
        orientation = observation.orientation_torso_in_world
        assert orientation is not None
        assert observation.angular_velocity_in_torso is not None and observation.acceleration_in_torso is not None
        signals = memory._asdict() | {
            "gyro": observation.angular_velocity_in_torso,
            "accelerometer": observation.acceleration_in_torso,
            "gravity": -rotations.up_in_body(orientation),
            "joint_position": observation.position - self._default,
            "joint_angle": observation.position,
            "joint_velocity": observation.velocity,
        }
        if self._feet:
            signals["foot_contact"], signals["linear_velocity"] = self._feet.update(observation.position, orientation)
            self.forward_speed = signals["linear_velocity"][:, 0]
        return signals

    def _reader(self, term: Term) -> Callable[[dict[str, Array]], Array]:
        """Return what makes a term's present inputs from the signals, shape (batch, parts)."""
        axes = axes_of(term)
        picked = self._indices_of_parts(term)
        offset = np.array(term.offset)
        scale = np.array(term.scale)

        def read(signals: dict[str, Array]) -> Array:
            if term.term in signals:
                values = signals[term.term] @ axes if term.is_vector else signals[term.term]
            else:
                values = np.tile(self._from_clock(term), (len(signals["command"]), 1))
            values = values[:, picked] + offset
            return scale * (values.clip(*term.clip) if term.clip else values)

        return read

    def _from_clock(self, term: Term) -> tuple[float, ...]:
        if term.period is None:
            return term.values
        angle = math.tau * self._tick / self._layout.rate / term.period
        return math.cos(angle), math.sin(angle)

    def _indices_of_parts(self, term: Term) -> Array:
        parts = self._layout.parts_of(term)
        if term.term in Memory._fields and term.is_of_joints:
            every = self._layout.joints
        elif term.is_of_joints:
            every = self._robot.joint_names
        else:
            every = PARTS[term.term] or parts
        return np.array([every.index(part) for part in parts])
