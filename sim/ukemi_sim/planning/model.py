"""What a planner knows of a system: its steps, its outputs, and their derivatives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array


class Path(NamedTuple):
    """A motion of a model, over some steps."""

    time: Array
    """[s], shape (steps + 1,)."""
    states: Array
    """Shape (steps + 1, coordinates)."""
    controls: Array
    """Shape (steps, controls)."""
    outputs: Array
    """Shape (steps + 1, outputs)."""


class Linear(NamedTuple):
    """A model's derivatives along a path. A change of state has `Model.size` entries."""

    by_state: Array
    """Of the next state, shape (steps, size, size)."""
    by_control: Array
    """Of the next state, shape (steps, size, controls)."""
    outputs_by_state: Array
    """Shape (steps + 1, outputs, size)."""


class Model(ABC):
    """A system in discrete time. Arrays are batch-first. Only `step` must be written.

    Args:
        timestep: [s]
        size: How many entries a change of state has. A state with quaternions has more coordinates than that.
        lowest: Limits of the controls, shape (controls,). They may be infinite.
        highest: Likewise.
    """

    abreast: int = 1
    """How many paths `roll` simulates in about the time of one. A line search tries so many at once."""
    nudge: Array | float = 1e-6
    """The step of finite differences, or one for each entry of a change of state and then each control."""

    def __init__(self, timestep: float, size: int, lowest: Array, highest: Array) -> None:
        self.timestep, self.size = timestep, size
        self.lowest, self.highest = np.array(lowest, dtype=float), np.array(highest, dtype=float)

    @abstractmethod
    def step(self, states: Array, controls: Array) -> Array:
        """Return the next states."""

    def observe(self, states: Array) -> Array:
        """Return what a cost may read besides the states, shape (batch, outputs). By default there is nothing."""
        return states[:, :0]

    def difference(self, states: Array, origins: Array) -> Array:
        """Return the changes that lead from `origins` to `states`, shape (batch, size)."""
        return states - origins

    def moved(self, states: Array, changes: Array) -> Array:
        """Undo `difference`."""
        return states + changes

    def linearise(self, states: Array, controls: Array) -> Linear:
        """Return the derivatives at the states and controls of a `Path`. By default they are central differences."""
        size, (steps, inputs) = self.size, controls.shape
        nudges = np.broadcast_to(self.nudge, size + inputs)
        changes = np.vstack([np.diag(nudges), -np.diag(nudges)])
        around = self.moved(np.repeat(states, len(changes), 0), np.tile(changes[:, :size], (steps + 1, 1)))
        varied = (controls[:, None] + changes[:, size:]).reshape(-1, inputs)
        after = self.step(around[: len(varied)], varied).reshape(steps, 2, size + inputs, -1)
        slopes = self.difference(*(after[:, side].reshape(steps * (size + inputs), -1) for side in range(2)))
        slopes = slopes.reshape(steps, -1, size).swapaxes(1, 2) / (2 * nudges)
        seen = self.observe(around)
        seen = seen.reshape(steps + 1, 2, size + inputs, seen.shape[1])[:, :, :size]
        sights = (seen[:, 0] - seen[:, 1]).swapaxes(1, 2) / (2 * nudges[:size])
        return Linear(*map(np.ascontiguousarray, (slopes[..., :size], slopes[..., size:], sights)))

    def roll(self, start: Array, controls: Array, gains: Array, about: Array) -> tuple[Array, Array, Array]:
        """Simulate some sequences of controls from one state, each under the same feedback and within the limits.

        Args:
            start: Shape (coordinates,).
            controls: Shape (sequences, steps, controls).
            gains: Control for each change of state, shape (steps, controls, size).
            about: The states at which the feedback is zero, shape (steps or more, coordinates).

        Returns:
            The states, controls and outputs of a `Path`, each with the sequences as first axis. One that diverged
            holds NaN.
        """
        count, steps = controls.shape[:2]
        states, applied = np.empty((count, steps + 1, len(start))), np.empty(controls.shape)
        states[:, 0] = start
        with np.errstate(all="ignore"):
            for k in range(steps):
                feedback = self.difference(states[:, k], np.broadcast_to(about[k], states[:, k].shape)) @ gains[k].T
                applied[:, k] = np.minimum(np.maximum(controls[:, k] + feedback, self.lowest), self.highest)
                states[:, k + 1] = self.step(states[:, k], applied[:, k])
            outputs = self.observe(states.reshape(-1, len(start)))
        return states, applied, outputs.reshape(count, steps + 1, outputs.shape[1])
