"""Tables over boxes: each signal is cut into intervals, and a *box* is one interval of every signal."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.types import Array

MOST_BOXES = 20_000

_DIGITS = 4
_REPAIR = "Learn it again with `ukemi refine posture`."
_Row = Annotated[list[Annotated[float, Field(ge=-1e12, le=1e12)]], Field(min_length=1, max_length=32)]


class _Stored(Document):
    """A table in a policy's `plan`. Boxes that it leaves out are empty."""

    version: Literal[1]
    edges: Annotated[dict[str, _Row], Field(max_length=32)]
    outputs: Annotated[tuple[str, ...], Field(max_length=31)]
    weights: Annotated[dict[int, _Row], Field(max_length=MOST_BOXES)]
    """By box: the actor's for each output, and then the critic's."""

    @model_validator(mode="after")
    def _check_boxes(self) -> Self:
        if any(low >= high for row in self.edges.values() for low, high in pairwise(row)):
            raise ValueError("the edges of each signal must rise")
        if (count := math.prod(len(row) + 1 for row in self.edges.values())) > MOST_BOXES:
            raise ValueError(f"the edges make {count} boxes, and the limit is {MOST_BOXES}")
        width = len(self.outputs) + 1
        if any(not 0 <= box < count or len(row) != width for box, row in self.weights.items()):
            raise ValueError(f"weights must be for boxes from 0 to {count - 1}, with {width} numbers each")
        return self


class Table(NamedTuple):
    """An actor and a critic, with one row of weights for each box.

    In each box, the sign of the actor's weight for an output is that output's *spike*: the direction in which it
    pushes.
    """

    edges: Mapping[str, Array]
    """For each signal, by name, the rising boundaries between its intervals, in SI units."""
    outputs: tuple[str, ...]
    """The names of the actor's outputs."""
    actor: Array
    """The actor's weights, shape (boxes, outputs)."""
    critic: Array
    """From -1 where failure is at hand to 0 where none is foreseen, shape (boxes,). Only learning needs it."""

    @classmethod
    def empty(cls, edges: Mapping[str, Any], outputs: tuple[str, ...]) -> Self:
        """Make a table that has learned nothing, and so never spikes.

        Args:
            edges: For each signal, by name, a rising sequence of the boundaries between its intervals, in SI units.
            outputs: The names of the actor's outputs.

        Returns:
            A table whose weights are all zero.
        """
        box_count = math.prod(len(row) + 1 for row in edges.values())
        edge_arrays = {name: np.array(row, dtype=float) for name, row in edges.items()}
        return cls(edge_arrays, outputs, np.zeros((box_count, len(outputs))), np.zeros(box_count))

    def boxes(self, signals: Array) -> Array:
        """Find the box that each member of a batch is in.

        Args:
            signals: Their values in the order of `edges`, shape (batch, signals). A value on an edge belongs to the
                interval above it.

        Returns:
            The boxes' numbers, shape (batch,). The first signal is a number's most significant digit.
        """
        box = np.zeros(len(signals), dtype=np.int64)
        for edges, signal in zip(self.edges.values(), signals.T, strict=True):
            interval = edges.searchsorted(signal, "right")
            box = box * (len(edges) + 1) + interval
        return box

    def copy(self) -> Self:
        """Return a table with copies of the weights, which further learning leaves alone."""
        return self._replace(actor=self.actor.copy(), critic=self.critic.copy())

    def as_plan(self) -> dict[str, Any]:
        """Convert the table to the form that a policy stores.

        Returns:
            The policy's `plan`, which `read_table` reads. Weights keep four significant digits, and boxes whose weights
            are all zero are left out.
        """
        rows = np.column_stack([self.actor, self.critic])
        used_boxes = np.flatnonzero(rows.any(axis=1))
        return {
            "version": 1,
            "edges": {name: row.tolist() for name, row in self.edges.items()},
            "outputs": list(self.outputs),
            "weights": {str(box): [float(f"{weight:.{_DIGITS}g}") for weight in rows[box]] for box in used_boxes},
        }


def read_table(plan: Mapping[str, Any] | None, empty: Table) -> Table:
    """Read the table that a policy stores.

    Args:
        plan: The policy's `plan`, or None if it has none.
        empty: A table with the signals and outputs that the stored one must have. Their edges may differ.

    Returns:
        A new table with its signals in the order of `empty`'s. Without a plan, it is a copy of `empty`.

    Raises:
        InputError: The plan is no valid table, or has other signals or outputs.
    """
    if plan is None:
        return empty.copy()
    try:
        stored = validate(_Stored, plan, "The policy's table")
    except InputError as error:
        raise InputError(f"{error} {_REPAIR}") from None
    if (set(stored.edges), stored.outputs) != (set(empty.edges), empty.outputs):
        wanted = f"{', '.join(empty.edges)} into {', '.join(empty.outputs)}"
        raise InputError(f"The policy's table must turn {wanted}, and has other signals or outputs. {_REPAIR}")
    table = Table.empty({name: stored.edges[name] for name in empty.edges}, stored.outputs)
    for box, row in stored.weights.items():
        table.actor[box] = row[:-1]
        table.critic[box] = row[-1]
    return table
