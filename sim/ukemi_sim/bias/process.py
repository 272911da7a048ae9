"""The Gaussian process of one drive train, as `regression` leaves it. Using it takes no torch.

Its inputs x are a servo's duty, speed and load, as shares of full output, no-load speed and stall torque. It has two
parts: a torque, odd in x, and an addition to the friction bound, even in x. A moving servo shows their sum:

    unexplained torque = torque(x) - sign(speed) * friction(x) + noise

Each part is stored as a few basis functions, the leading eigenfunctions of its kernel over the data. They vanish far
from the data, so there the mean is the physical model and the variance is the prior's.
"""

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from ukemi_core.files import Document
from ukemi_core.types import Array
from ukemi_sim.physics.dynamics import GRID

_FOURIER_FEATURES = 192
_ODD = -1
_EVEN = 1

Triple = tuple[PositiveFloat, PositiveFloat, PositiveFloat]


class KernelBasis(Document):
    """Hyperparameters of the torque or the friction, and its basis: k(x, inducing points) @ projection."""

    length_scales: Triple
    scale: PositiveFloat
    projection: list[list[float]] = []

    @property
    def size(self) -> int:
        """Number of basis functions."""
        return len(self.projection[0]) if self.projection else 0

    def covariance(self, parity: int, first: Array, second: Array) -> Array:
        """Evaluate the kernel, as `regression.SymmetricKernel` does. With inputs a and b over their length scales:

            k(a, b) = scale² (exp(-|a - b|² / 2) + parity * exp(-|a + b|² / 2)) / 2

        Args:
            parity: -1 for odd functions, and 1 for even ones.
            first: Inputs, shape (rows, 3).
            second: Inputs, shape (columns, 3).

        Returns:
            Shape (rows, columns).
        """
        first = first / self.length_scales
        second = second / self.length_scales
        product = first @ second.T
        mean_square = ((first**2).sum(axis=1)[:, None] + (second**2).sum(axis=1)) / 2
        return self.scale**2 * (np.exp(product - mean_square) + parity * np.exp(-product - mean_square)) / 2


class Process(Document):
    """A drive train's Gaussian process without its weights. The default is the prior, before any data."""

    torque: KernelBasis = KernelBasis(length_scales=(0.6, 0.5, 0.5), scale=0.04)
    friction: KernelBasis = KernelBasis(length_scales=(0.6, 0.5, 0.5), scale=0.015)
    inducing_points: list[tuple[float, float, float]] = Field(default=[], max_length=2000)
    reach: Triple = (1.0, 1.2, 1.2)
    """How far to either side of zero the table of each input extends."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        for part, _ in self._parts():
            is_ragged = any(len(row) != part.size for row in part.projection)
            if is_ragged or len(part.projection) != len(self.inducing_points):
                raise ValueError("a projection must have one row, all equally long, for each inducing point")
        return self

    @property
    def size(self) -> int:
        """Number of weights: the torque's, then the friction's. Each has a standard normal prior."""
        return self.torque.size + self.friction.size

    def basis(self, inputs: Array) -> Array:
        """Evaluate the basis functions.

        Args:
            inputs: Shape (points, 3).

        Returns:
            What each weight adds to torque and friction, as shares of stall torque, shape (points, 2, weights).
        """
        result = np.zeros((len(inputs), 2, self.size))
        first_column = 0
        for index, (part, parity) in enumerate(self._parts()):
            if part.size:
                columns = slice(first_column, first_column + part.size)
                result[:, index, columns] = part.covariance(parity, inputs, self._points) @ part.projection
            first_column += part.size
        return result

    def unexplored(self, inputs: Array, count: int, random: np.random.Generator) -> Array:
        """Draw the part of the prior that the data says nothing about.

        Each draw is a prior function, from random Fourier features, less its interpolation from the inducing points.

        Args:
            inputs: Where the functions are evaluated, shape (points, 3).
            count: How many to draw.
            random: The source of randomness.

        Returns:
            Torque and friction as shares of stall torque, shape (count, points, 2).
        """
        draws = []
        for part, parity in self._parts():
            frequencies = random.standard_normal((3, _FOURIER_FEATURES)) / np.array(part.length_scales)[:, None]
            weights = random.standard_normal((_FOURIER_FEATURES, count)) * part.scale / np.sqrt(_FOURIER_FEATURES)
            wave = np.cos if parity == _EVEN else np.sin
            draw = wave((inputs @ frequencies).astype(np.float32)) @ weights  # Single precision is far quicker.
            if part.size:
                gram = part.covariance(parity, self._points, self._points)
                gram += 1e-4 * part.scale**2 * np.eye(len(gram))
                interpolation_weights = np.linalg.solve(gram, wave(self._points @ frequencies) @ weights)
                draw -= part.covariance(parity, inputs, self._points) @ interpolation_weights
            draws.append(draw.T)
        return np.stack(draws, axis=-1)

    @cached_property
    def grid(self) -> Array:
        """The inputs at which the process is tabulated, shape (GRID³, 3)."""
        axes = [np.linspace(-reach, reach, GRID) for reach in self.reach]
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)

    @cached_property
    def grid_basis(self) -> Array:
        """`basis` on `grid`."""
        return self.basis(self.grid)

    @property
    def _points(self) -> Array:
        return np.array(self.inducing_points)

    def _parts(self) -> tuple[tuple[KernelBasis, int], ...]:
        """Return the torque and the friction, each with its parity."""
        return (self.torque, _ODD), (self.friction, _EVEN)
