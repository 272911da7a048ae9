"""The state-space bias as a file, and its predictions. Using it takes no torch.

Equations are numbered as in the thesis that `ukemi_sim.bias.state` names.
"""

import contextlib
import math
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, check_replaceable, read_json, validate_stored, write_json
from ukemi_core.types import Array
from ukemi_sim.bias.model import Source
from ukemi_sim.jit import njit


def state_names(joints: Sequence[str]) -> tuple[str, ...]:
    """Return what a bias calls the angles, and then the speeds, of some joints."""
    return tuple(f"{joint}.{kind}" for kind in ("position", "velocity") for joint in joints)


class StateProcess(Document):
    """The Gaussian process of one dimension of the state. With k the kernel's values at the points, over `scale`²:

    mean = k · weights, and variance = scale² (1 - |explained k|²).
    """

    length_scales: list[PositiveFloat]
    scale: PositiveFloat
    noise: PositiveFloat
    """The samples' standard deviation about the process."""
    weights: list[float]
    explained: list[list[float]]


class StateBiasArrays(NamedTuple):
    """A state-space bias as arrays, for compiled code."""

    points: Array
    """The inducing points, shape (states + 2 inputs, points)."""
    fading: float
    """As in `StateBias`."""
    sharpness: Array
    """1 / (2 length scale²), shape (states, states + 2 inputs)."""
    weights: Array
    """As in `StateProcess`, shape (states, points)."""
    explained: Array
    """As in `StateProcess`, shape (states, points, points)."""


@njit(fastmath=True)
def predict_into(tables: StateBiasArrays, query: Array, mean: Array, variance_share: Array) -> None:
    """Evaluate each dimension's process at one query, by the equations of `StateProcess`.

    Args:
        tables: The bias.
        query: The state, then the inputs' means over the ticks that follow, and then their standard deviations.
        mean: Receives the means, shape (states,).
        variance_share: Receives the variances as shares of the prior's, shape (states,).
    """
    points = tables.points
    count = points.shape[1]
    kernel = np.empty(count)
    for dimension in range(len(mean)):
        kernel[:] = 0.0
        for axis in range(len(query)):
            for point in range(count):
                kernel[point] -= tables.sharpness[dimension, axis] * (query[axis] - points[axis, point]) ** 2
        weighted_sum = 0.0
        for point in range(count):
            kernel[point] = math.exp(kernel[point])
            weighted_sum += kernel[point] * tables.weights[dimension, point]
        explained_share = 0.0
        for row in range(count):
            projection = 0.0
            for point in range(count):
                projection += tables.explained[dimension, row, point] * kernel[point]
            explained_share += projection * projection
        mean[dimension] = weighted_sum
        variance_share[dimension] = max(1.0 - explained_share, 0.0)


@njit(fastmath=True)
def correct_into(tables: StateBiasArrays, query: Array, correction: Array) -> None:
    """Compute the last term of equation 55, in which an uncertain mean counts less:

        correction = mean * exp(-fading * (variance / prior variance)²)

    Args:
        tables: The bias.
        query: As for `predict_into`.
        correction: Receives what to add to the model's next state, shape (states,).
    """
    variance_share = np.empty(len(correction))
    predict_into(tables, query, correction, variance_share)
    for dimension in range(len(correction)):
        correction[dimension] *= math.exp(-tables.fading * variance_share[dimension] ** 2)


class StateBias(Document):
    """What to add to a model's state after every `ticks` of its steps. See docs/formats.md for the keys."""

    format: Literal["ukemi.state_bias"] = "ukemi.state_bias"
    version: Literal[1] = 1
    robot: str = ""
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    ticks: PositiveInt = Field(le=10_000)
    fading: NonNegativeFloat
    """How soon the correction gives way to the model as its variance grows: the d of equation 55."""
    points: list[list[float]] = Field(min_length=1, max_length=200)
    processes: tuple[StateProcess, ...]
    sensor_noise: tuple[NonNegativeFloat, ...]
    """The standard deviation of each state's measurements."""
    samples: PositiveInt
    logs: tuple[Source, ...] = ()
    servos: tuple[str, ...] = ()
    """The model of each joint's servo. Only a robot with servos has this field and the next three."""
    guessed_servos: tuple[str, ...] | None = None
    """As `Bias.guessed_servos`."""
    voltage: PositiveFloat | None = None
    """The supply [V]."""
    rate: PositiveFloat | None = None
    """The control rate [Hz]."""
    error_before: float | None = None
    error_after: float | None = None

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if not len(self.states) == len(self.processes) == len(self.sensor_noise) > 0:
            raise ValueError("processes and sensor_noise must have one entry for each of the states")
        query_sizes = {len(point) for point in self.points}
        point_counts = set()
        for process in self.processes:
            query_sizes.add(len(process.length_scales))
            point_counts.add(len(process.weights))
            point_counts.add(len(process.explained))
            point_counts.update(len(row) for row in process.explained)
        if query_sizes != {len(self.states) + 2 * len(self.inputs)} or point_counts != {len(self.points)}:
            raise ValueError("the processes must fit the points, and those the states and inputs")
        return self

    @cached_property
    def tables(self) -> StateBiasArrays:
        """The bias as `predict_into` and `correct_into` take it."""
        length_scales = np.array([process.length_scales for process in self.processes])
        return StateBiasArrays(
            points=np.array(self.points).T.copy(),
            fading=self.fading,
            sharpness=0.5 / length_scales**2,
            weights=np.array([process.weights for process in self.processes]),
            explained=np.array([process.explained for process in self.processes]),
        )

    def predict(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Predict what the model's state lacks `ticks` steps on (equations 52 and 53).

        Args:
            states: Shape (batch, states).
            inputs: Shape (batch, ticks, inputs), or (batch, inputs) for inputs that are held.

        Returns:
            The mean, and the variance without the noise, each of shape (batch, states).

        Raises:
            InputError: The shapes do not fit this bias.
        """
        mean = np.zeros((len(states), len(self.states)))
        variance_share = np.zeros_like(mean)
        for row, query in enumerate(self._queries(states, inputs)):
            predict_into(self.tables, query, mean[row], variance_share[row])
        prior_variance = [process.scale**2 for process in self.processes]
        return mean, variance_share * prior_variance

    def correction(self, states: Array, inputs: Array) -> Array:
        """Compute what to add to the model's prediction `ticks` steps on (equation 55).

        Args:
            states: Shape (batch, states).
            inputs: Shape (batch, ticks, inputs), or (batch, inputs) for inputs that are held.

        Returns:
            The predicted mean, faded where it is uncertain, shape (batch, states).

        Raises:
            InputError: The shapes do not fit this bias.
        """
        result = np.zeros((len(states), len(self.states)))
        for row, query in enumerate(self._queries(states, inputs)):
            correct_into(self.tables, query, result[row])
        return result

    def check_fits(self, robot: str, states: tuple[str, ...], inputs: tuple[str, ...], what: str = "The bias") -> None:
        """Refuse a rig that the bias was not learned on.

        Args:
            robot: The rig's name.
            states: The names of its states.
            inputs: The names of its inputs.
            what: What the error message calls the bias.

        Raises:
            InputError: Any of the names differ from the bias's.
        """
        if (robot, states, inputs) != (self.robot, self.states, self.inputs):
            other = f"{self.robot or 'another rig'} ({', '.join(self.states + self.inputs)})"
            raise InputError(f"{what} was learned on {other}, not on this {robot}. Learn a new one.")

    def errors(self) -> tuple[str, str]:
        """Return the replay error before and after learning, as text in degrees."""
        return f"{math.degrees(self.error_before or 0):.2f}°", f"{math.degrees(self.error_after or 0):.2f}°"

    def save(self, path: PathLike) -> None:
        """Write the bias atomically.

        Args:
            path: The file, which must be free or hold another state-space bias.

        Raises:
            InputError: The path cannot be written, or holds something else.
        """
        check_replaceable(path, "state_bias")
        write_json(path, self.model_dump(mode="json"))

    def _queries(self, states: Array, inputs: Array) -> Array:
        """Return a query for `predict_into` from each row, shape (batch, states + 2 inputs)."""
        inputs = np.asarray(inputs)
        if inputs.ndim == 2:
            inputs = inputs[:, None]
        batch = len(states)
        states_fit = np.shape(states) == (batch, len(self.states))
        inputs_fit = inputs.shape[::2] == (batch, len(self.inputs))  # Any number of ticks will do.
        if not (states_fit and inputs_fit):
            raise InputError(f"This bias needs a batch of {len(self.states)} states and {len(self.inputs)} inputs.")
        return np.ascontiguousarray(np.hstack([states, inputs.mean(axis=1), inputs.std(axis=1)]), dtype=float)


def is_state_bias(bias: object) -> bool:
    """Tell whether something is a state-space bias or its file."""
    if isinstance(bias, str | os.PathLike):
        with contextlib.suppress(InputError):
            return read_json(bias).get("format") == "ukemi.state_bias"
    return isinstance(bias, StateBias)


def load_state_bias(bias: StateBias | PathLike) -> StateBias:
    """Read a state-space bias.

    Args:
        bias: The file's path. A `StateBias` is returned as it is.

    Returns:
        The bias.

    Raises:
        InputError: The file cannot be read, or is no valid state-space bias.
    """
    if isinstance(bias, StateBias):
        return bias
    return validate_stored(StateBias, read_json(bias), bias)
