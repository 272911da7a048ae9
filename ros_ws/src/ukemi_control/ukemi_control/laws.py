"""A library of laws: local linear feedback, chosen by the nearest stored state.

It is section 3.5.2 of Tom Erez, "Optimal Control for Autonomous Motor Behavior". `ukemi_sim.planning` makes one.
"""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from ukemi_control.tendons.neighbours import Neighbours
from ukemi_core.files import Document
from ukemi_core.types import Array

MAX_LAWS = 100_000
MAX_COLUMNS = 256
MAX_NUMBERS = 2_000_000
"""In the states, controls and gains together. A policy's file then stays within its own limit."""
MAX_SIZE = 1e12
"""Of any one number."""

_Number = Annotated[float, Field(ge=-MAX_SIZE, le=MAX_SIZE)]
_Row = Annotated[list[_Number], Field(min_length=1, max_length=MAX_COLUMNS, fail_fast=True)]
_Rows = Annotated[list[_Row], Field(min_length=1, max_length=MAX_LAWS, fail_fast=True)]


def most_laws(columns: int, controls: int) -> int:
    """Return how many laws of a size one library holds."""
    return min(MAX_LAWS, MAX_NUMBERS // (columns + controls + columns * controls))


class LawsFile(Document):
    """The `laws` in a policy's settings; see docs/formats.md. Its controller says what the columns of a state are."""

    version: Literal[1] = 1
    scale: list[NonNegativeFloat] = Field(min_length=1, max_length=MAX_COLUMNS)
    """What multiplies each column before distances are taken. Zero leaves a column out of the choice."""
    lowest: _Row
    """Limits of the controls."""
    highest: _Row
    states: _Rows
    """Shape (laws, columns)."""
    controls: _Rows
    """Shape (laws, controls)."""
    gains: list[_Rows] = Field(max_length=MAX_LAWS, fail_fast=True)
    """Shape (laws, controls, columns)."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        columns, controls = len(self.scale), len(self.lowest)
        if not 0 < max(self.scale) <= MAX_SIZE:
            raise ValueError(f"the largest scale must lie above 0 and up to {MAX_SIZE:g}")
        if len(self.highest) != controls or np.greater(self.lowest, self.highest).any():
            raise ValueError("each of lowest needs one of highest that is no lower")
        if not len(self.states) == len(self.controls) == len(self.gains):
            raise ValueError("states, controls and gains need one entry for each law")
        if len(self.states) > (most := most_laws(columns, controls)):
            raise ValueError(f"the limit is {most:,} laws of this size")
        if {len(row) for row in self.states} | {len(row) for matrix in self.gains for row in matrix} != {columns}:
            raise ValueError(f"every row of states and of gains needs {columns} numbers, as scale has")
        if {len(row) for row in self.controls} | {len(matrix) for matrix in self.gains} != {controls}:
            raise ValueError(f"every law needs {controls} controls and as many rows of gains, as lowest has")
        return self


class LawLibrary:
    """Gives u + K (x - x0) of the law whose state x0 is nearest to x, within the limits of the controls."""

    def __init__(self, file: LawsFile) -> None:
        self.states, self.controls, self.gains = np.array(file.states), np.array(file.controls), np.array(file.gains)
        self.scale, self.lowest, self.highest = np.array(file.scale), np.array(file.lowest), np.array(file.highest)
        self._neighbours = Neighbours(self.states * self.scale)

    def nearest(self, states: Array) -> tuple[Any, Array]:
        """Return the laws' indices and scaled distances, each of shape (batch,), for states (batch, columns)."""
        found, distances = self._neighbours.nearest(states * self.scale)
        return found[:, 0], distances[:, 0]

    def control(self, states: Array) -> Array:
        """Return the controls, shape (batch, controls), for states of shape (batch, columns)."""
        found = self.nearest(states)[0]
        feedback = (self.gains[found] @ (states - self.states[found])[:, :, None])[:, :, 0]
        return np.minimum(np.maximum(self.controls[found] + feedback, self.lowest), self.highest)
