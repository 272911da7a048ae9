"""What a planner knows of a system: its steps, its outputs, and their derivatives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ukemi_core.types import Array


class Path(NamedTuple):
    """A motion of a model, over some steps."""

    time: Array
    """The time of each state [s], shape (steps + 1,)."""
    states: Array
    """The states, shape (steps + 1, coordinates)."""
    controls: Array
    """The control that leads from each state to the next, shape (steps, controls)."""
    outputs: Array
    """What `Model.observe` gives for each state, shape (steps + 1, outputs)."""


class Linear(NamedTuple):
    """A model's derivatives along a path. A change of state has `Model.size` entries."""

    by_state: Array
    """The next state's derivative by the state, shape (steps, size, size)."""
    by_control: Array
    """The next state's derivative by the controls, shape (steps, size, controls)."""
    outputs_by_state: Array
    """The outputs' derivative by the state, shape (steps + 1, outputs, size)."""


class Model(ABC):
    """A system in discrete time, as a planner sees it. Arrays are batch-first. A subclass need only write `step`.

    Args:
        timestep: The duration of one step [s].
        size: How many entries a change of state has. A state with quaternions has more coordinates than that.
        lowest: The lower limits of the controls, shape (controls,). They may be infinite.
        highest: Their upper limits, shape (controls,).
    """

    abreast: int = 1
    """How many paths `roll` simulates in about the time of one. A line search tries so many at once."""
    nudge: Array | float = 1e-6
    """The step of finite differences, or one for each entry of a change of state and then each control."""

    def __init__(self, timestep: float, size: int, lowest: Array, highest: Array) -> None:
        self.timestep = timestep
        self.size = size
        self.lowest = np.array(lowest, dtype=float)
        self.highest = np.array(highest, dtype=float)

    @abstractmethod
    def step(self, states: Array, controls: Array) -> Array:
        """Advance a batch of states by one timestep.

        Args:
            states: The states, shape (batch, coordinates).
            controls: The controls that are held during the step, shape (batch, controls).

        Returns:
            The next states, shape (batch, coordinates).
        """

    def observe(self, states: Array) -> Array:
        """Compute the outputs: what a cost may read besides the states and controls. By default there are none.

        Args:
            states: The states, shape (batch, coordinates).

        Returns:
            The outputs, shape (batch, outputs).
        """
        return states[:, :0]

    def difference(self, states: Array, origins: Array) -> Array:
        """Subtract states. Override it together with `moved` if states are no plain vectors.

        Args:
            states: The states to arrive at, shape (batch, coordinates).
            origins: The states to start from, shape (batch, coordinates).

        Returns:
            The changes that lead from `origins` to `states`, shape (batch, size).
        """
        return states - origins

    def moved(self, states: Array, changes: Array) -> Array:
        """Add changes to states. This is the inverse of `difference`.

        Args:
            states: The states to start from, shape (batch, coordinates).
            changes: The changes, shape (batch, size).

        Returns:
            The changed states, shape (batch, coordinates).
        """
        return states + changes

    def linearise(self, states: Array, controls: Array) -> Linear:
        """Compute the derivatives of `step` and `observe` along a path. By default they are central differences.

        Args:
            states: The path's states, shape (steps + 1, coordinates).
            controls: Its controls, shape (steps, controls).

        Returns:
            The derivatives at each step.
        """
        size = self.size
        steps, inputs = controls.shape
        width = size + inputs
        nudges = np.broadcast_to(self.nudge, width)
        changes = np.vstack([np.diag(nudges), -np.diag(nudges)])
        nudged_states = self.moved(np.repeat(states, len(changes), 0), np.tile(changes[:, :size], (steps + 1, 1)))
        nudged_controls = (controls[:, None] + changes[:, size:]).reshape(-1, inputs)

        next_states = self.step(nudged_states[: len(nudged_controls)], nudged_controls).reshape(steps, 2, width, -1)
        above = next_states[:, 0].reshape(steps * width, -1)
        below = next_states[:, 1].reshape(steps * width, -1)
        slopes = self.difference(above, below).reshape(steps, -1, size).swapaxes(1, 2) / (2 * nudges)

        outputs = self.observe(nudged_states)
        outputs = outputs.reshape(steps + 1, 2, width, outputs.shape[1])[:, :, :size]
        output_slopes = (outputs[:, 0] - outputs[:, 1]).swapaxes(1, 2) / (2 * nudges[:size])
        return Linear(
            by_state=np.ascontiguousarray(slopes[..., :size]),
            by_control=np.ascontiguousarray(slopes[..., size:]),
            outputs_by_state=np.ascontiguousarray(output_slopes),
        )

    def roll(self, start: Array, controls: Array, gains: Array, about: Array) -> tuple[Array, Array, Array]:
        """Simulate some sequences of controls from one state, each under the same feedback and within the limits.

        Args:
            start: The first state, shape (coordinates,).
            controls: The controls before feedback, shape (sequences, steps, controls).
            gains: Control for each change of state, shape (steps, controls, size).
            about: The states at which the feedback is zero, shape (steps or more, coordinates).

        Returns:
            The states, controls and outputs of a `Path`, each with the sequences as first axis. One that diverged
            holds NaN.
        """
        count, steps = controls.shape[:2]
        states = np.empty((count, steps + 1, len(start)))
        applied = np.empty(controls.shape)
        states[:, 0] = start
        with np.errstate(all="ignore"):
            for k in range(steps):
                errors = self.difference(states[:, k], np.broadcast_to(about[k], states[:, k].shape))
                feedback = errors @ gains[k].T
                applied[:, k] = np.minimum(np.maximum(controls[:, k] + feedback, self.lowest), self.highest)
                states[:, k + 1] = self.step(states[:, k], applied[:, k])
            outputs = self.observe(states.reshape(-1, len(start)))
        return states, applied, outputs.reshape(count, steps + 1, outputs.shape[1])
