"""A library of laws: local linear feedback, chosen by the nearest stored state.

It is section 3.5.2 of Tom Erez, "Optimal Control for Autonomous Motor Behavior". `ukemi_sim.planning` makes one.
"""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from ukemi_control.representations.neighbours import Neighbours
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
    """Return how many laws of a size one library holds.

    Args:
        columns: How many numbers a state has.
        controls: How many controls there are.

    Returns:
        The largest number of laws within `MAX_LAWS` and `MAX_NUMBERS`.
    """
    return min(MAX_LAWS, MAX_NUMBERS // (columns + controls + columns * controls))


class LawsFile(Document):
    """The `laws` in a policy's settings; see docs/formats.md. Its controller says what the columns of a state are."""

    version: Literal[1] = 1
    """The version of the format."""
    scale: list[NonNegativeFloat] = Field(min_length=1, max_length=MAX_COLUMNS)
    """What multiplies each column before distances are taken. Zero leaves a column out of the choice."""
    lowest: _Row
    """The lower limits of the controls, shape (controls,)."""
    highest: _Row
    """Their upper limits, shape (controls,)."""
    states: _Rows
    """The state at which each law was made, shape (laws, columns)."""
    controls: _Rows
    """Each law's control in that state, shape (laws, controls)."""
    gains: list[_Rows] = Field(max_length=MAX_LAWS, fail_fast=True)
    """Each law's change of control for a change of state, shape (laws, controls, columns)."""

    @model_validator(mode="after")
    def _check_shapes(self) -> Self:
        columns = len(self.scale)
        controls = len(self.lowest)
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
    """A controller made of local linear feedback laws.

    In a state x it applies u + K (x - x0) of the law whose state x0 is nearest, within the limits of the controls.

    Args:
        file: The laws, from `ukemi_sim.planning.library.library_of` or from a policy's settings. Its fields become
            attributes of the same names, as arrays.
    """

    def __init__(self, file: LawsFile) -> None:
        self.states = np.array(file.states)
        self.controls = np.array(file.controls)
        self.gains = np.array(file.gains)
        self.scale = np.array(file.scale)
        self.lowest = np.array(file.lowest)
        self.highest = np.array(file.highest)
        self._neighbours = Neighbours(self.states * self.scale)

    def nearest(self, states: Array) -> tuple[Any, Array]:
        """Find the nearest law for each of a batch of states.

        Args:
            states: The states, shape (batch, columns).

        Returns:
            The laws' indices, and their distances after each column is multiplied by `scale`. Each has shape (batch,).
        """
        indices, distances = self._neighbours.nearest(states * self.scale)
        return indices[:, 0], distances[:, 0]

    def control(self, states: Array) -> Array:
        """Apply the nearest law to each of a batch of states.

        Args:
            states: The states, shape (batch, columns).

        Returns:
            The controls, within their limits, shape (batch, controls).
        """
        laws, _ = self.nearest(states)
        errors = states - self.states[laws]
        feedback = (self.gains[laws] @ errors[:, :, None])[:, :, 0]
        controls = self.controls[laws] + feedback
        return np.minimum(np.maximum(controls, self.lowest), self.highest)
