"""The state-space bias as a file, and its predictions. Using it takes no torch."""

import contextlib
import math
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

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


class Tables(NamedTuple):
    """A bias for compiled code. All but the first two have the state's dimensions on their first axis."""

    points: Array
    """Shape (states + 2 inputs, points)."""
    fading: float
    sharpness: Array
    weights: Array
    explained: Array


@njit(fastmath=True)
def predict_into(tables: Tables, query: Array, mean: Array, doubt: Array) -> None:
    """Write each process's mean, and its variance as a share of the prior's.

    The query is the state, then the inputs' means over the ticks that follow, and then their standard deviations.
    """
    points, count = tables.points, tables.points.shape[1]
    kernel = np.empty(count)
    for index in range(len(mean)):
        kernel[:] = 0.0
        for axis in range(len(query)):
            for point in range(count):
                kernel[point] -= tables.sharpness[index, axis] * (query[axis] - points[axis, point]) ** 2
        total, known = 0.0, 0.0
        for point in range(count):
            kernel[point] = math.exp(kernel[point])
            total += kernel[point] * tables.weights[index, point]
        for row in range(count):
            part = 0.0
            for point in range(count):
                part += tables.explained[index, row, point] * kernel[point]
            known += part * part
        mean[index], doubt[index] = total, max(1.0 - known, 0.0)


@njit(fastmath=True)
def correct_into(tables: Tables, query: Array, correction: Array) -> None:
    """Write the last term of equation 55: the mean, which counts the less the larger its variance is."""
    doubt = np.empty(len(correction))
    predict_into(tables, query, correction, doubt)
    for index in range(len(correction)):
        correction[index] *= math.exp(-tables.fading * doubt[index] ** 2)


class StateBias(Document):
    """What to add to a model's state after every `ticks` of its steps. See docs/formats.md for the keys."""

    format: Literal["ukemi.state_bias"] = "ukemi.state_bias"
    version: Literal[1] = 1
    robot: str = ""
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    ticks: PositiveInt = Field(le=10_000)
    fading: NonNegativeFloat
    """The d of equation 55."""
    points: list[list[float]] = Field(min_length=1, max_length=200)
    processes: tuple[StateProcess, ...]
    sensor_noise: tuple[NonNegativeFloat, ...]
    """The standard deviation of each state's measurements."""
    samples: PositiveInt
    logs: tuple[Source, ...] = ()
    servos: tuple[str, ...] = ()
    """Of a robot that has any; likewise its supply [V] and its rate [Hz]."""
    voltage: PositiveFloat | None = None
    rate: PositiveFloat | None = None
    error_before: float | None = None
    error_after: float | None = None

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if not len(self.states) == len(self.processes) == len(self.sensor_noise) > 0:
            raise ValueError("processes and sensor_noise must have one entry for each of the states")
        wide = [*self.points, *(one.length_scales for one in self.processes)]
        long: list[Any] = [row for one in self.processes for row in (one.weights, one.explained, *one.explained)]
        if {*map(len, wide)} != {len(self.states + 2 * self.inputs)} or {*map(len, long)} != {len(self.points)}:
            raise ValueError("the processes must fit the points, and those the states and inputs")
        return self

    @cached_property
    def tables(self) -> Tables:
        """For `correct_into`."""
        lengths, weights, explained = (
            np.array([getattr(one, key) for one in self.processes]) for key in ("length_scales", "weights", "explained")
        )
        return Tables(np.array(self.points).T.copy(), self.fading, 0.5 / lengths**2, weights, explained)

    def predict(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the means and variances of equations 52 and 53, without the noise. Shapes are as in `correction`."""
        mean, doubt = np.zeros((2, len(states), len(self.states)))
        for row, query in enumerate(self._queries(states, inputs)):
            predict_into(self.tables, query, mean[row], doubt[row])
        return mean, doubt * [one.scale**2 for one in self.processes]

    def correction(self, states: Array, inputs: Array) -> Array:
        """Return what equation 55 adds to the model's prediction, `ticks` steps on.

        `states` and the result have the shape (batch, states). `inputs` has (batch, ticks, inputs), or for inputs that
        are held (batch, inputs).
        """
        result = np.zeros((len(states), len(self.states)))
        for row, query in enumerate(self._queries(states, inputs)):
            correct_into(self.tables, query, result[row])
        return result

    def check_fits(self, robot: str, states: tuple[str, ...], inputs: tuple[str, ...], what: str = "The bias") -> None:
        """Refuse a rig that the bias was not learned on."""
        if (robot, states, inputs) != (self.robot, self.states, self.inputs):
            other = f"{self.robot or 'another rig'} ({', '.join(self.states + self.inputs)})"
            raise InputError(f"{what} was learned on {other}, not on this {robot}. Learn a new one.")

    def errors(self) -> tuple[str, str]:
        """Return the replay error before and after learning, for people."""
        return f"{math.degrees(self.error_before or 0):.2f}°", f"{math.degrees(self.error_after or 0):.2f}°"

    def save(self, path: PathLike) -> None:
        """Write the bias atomically. Only another of its kind is ever replaced."""
        check_replaceable(path, "state_bias")
        write_json(path, self.model_dump(mode="json"))

    def _queries(self, states: Array, inputs: Array) -> Array:
        inputs = np.asarray(inputs)[:, None] if np.ndim(inputs) == 2 else np.asarray(inputs)
        if (np.shape(states), inputs.shape[::2]) != ((len(states), len(self.states)), (len(states), len(self.inputs))):
            raise InputError(f"This bias needs a batch of {len(self.states)} states and {len(self.inputs)} inputs.")
        return np.ascontiguousarray(np.hstack([states, inputs.mean(axis=1), inputs.std(axis=1)]), dtype=float)


def is_state_bias(bias: object) -> bool:
    """Tell whether something is a state-space bias or its file."""
    if isinstance(bias, str | os.PathLike):
        with contextlib.suppress(InputError):
            return read_json(bias).get("format") == "ukemi.state_bias"
    return isinstance(bias, StateBias)


def load_state_bias(bias: StateBias | PathLike) -> StateBias:
    """Read a state-space bias."""
    return bias if isinstance(bias, StateBias) else validate_stored(StateBias, read_json(bias), bias)
