"""A small neural network, and how a policy stores one."""

from itertools import pairwise
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_core.files import Document
from ukemi_core.types import Array

MOST_UNITS = 64
MOST_LAYERS = 4

_DIGITS = 7

Row = Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(min_length=1, max_length=MOST_UNITS)]
_Matrix = Annotated[list[Row], Field(min_length=1, max_length=MOST_UNITS + 1)]


class Network(NamedTuple):
    """Layers of tanh units and a linear output, which also sees the inputs directly."""

    layers: tuple[Array, ...]
    """Each of shape (inputs + 1, outputs). The last row holds the offsets."""
    direct: Array
    """Shape (inputs, outputs)."""

    def __call__(self, inputs: Array) -> Array:
        """Map shape (..., inputs) to (..., outputs)."""
        return self.activations(inputs)[-1]

    def activations(self, inputs: Array) -> list[Array]:
        """Return the inputs, each hidden layer's units, and the outputs."""
        found = [inputs]
        for layer in self.layers[:-1]:
            found.append(np.tanh(found[-1] @ layer[:-1] + layer[-1]))
        return [*found, found[-1] @ self.layers[-1][:-1] + self.layers[-1][-1] + inputs @ self.direct]


class NetworkFile(Document):
    """A stored `Network`."""

    layers: list[_Matrix] = Field(min_length=1, max_length=MOST_LAYERS)
    direct: _Matrix

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        if any(len(set(map(len, matrix))) > 1 for matrix in (*self.layers, self.direct)):
            raise ValueError("a matrix's rows must be of one length")
        chained = all(len(after) == len(before[0]) + 1 for before, after in pairwise(self.layers))
        if not chained or self.shape != (len(self.layers[0]) - 1, len(self.layers[-1][0])):
            raise ValueError("the layers' sizes must fit each other and `direct`")
        return self

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and outputs."""
        return len(self.direct), len(self.direct[0])

    @classmethod
    def of(cls, network: Network) -> Self:
        """Store a network, rounded."""
        rounded = np.vectorize(lambda number: float(f"{number:.{_DIGITS}g}"))
        return cls(layers=[rounded(one).tolist() for one in network.layers], direct=rounded(network.direct).tolist())

    def network(self) -> Network:
        """Return what was stored."""
        return Network(tuple(map(np.array, self.layers)), np.array(self.direct))
