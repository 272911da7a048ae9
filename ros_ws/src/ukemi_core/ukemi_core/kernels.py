"""Arithmetic that is quick for one robot and for a batch of simulations.

A NumPy call costs as much as thirty operations on floats, whatever the size of a small array. So what runs in every
tick is written with floats, in a loop over the batch. One robot runs that as plain Python, and never waits for a
compiler. A simulator hands in a compiler for its batches, which gives the same numbers.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, ClassVar, TypeVar

import numpy as np

from ukemi_core.types import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Row = Any
"""Floats: a list or a tuple in Python, and an array or a tuple when compiled."""
Rows = Any
"""A `Row` for each member of a batch."""

helpers: list[Callable[..., Any]] = []


def helper(function: Function) -> Function:
    """Mark a function that kernels call."""
    helpers.append(function)
    return function


class Kernel:
    """Decorates a function of numbers and arrays that changes only its first argument, of shape (batch, columns).

    Python gives it the arrays as nested lists. It takes the rows that it writes to by index: Numba can drop a write to
    a row that came from an iterator.
    """

    compiler: ClassVar[Callable[[Callable[..., None]], Callable[..., None]] | None] = None

    def __init__(self, function: Callable[..., None]) -> None:
        update_wrapper(self, function)
        self._function = function

    def __call__(self, state: Array, *arguments: Any) -> None:
        if len(state) > 1 and Kernel.compiler:
            Kernel.compiler(self._function)(state, *map(_contiguous, arguments))
            return
        rows = state.tolist()
        self._function(rows, *[one.tolist() if isinstance(one, np.ndarray) else one for one in arguments])
        state[:] = rows


def _contiguous(argument: Any) -> Any:
    """Each other layout of an array would be compiled anew."""
    return np.ascontiguousarray(argument) if isinstance(argument, np.ndarray) else argument


@helper
def clip(value: float, lowest: float, highest: float) -> float:
    """Limit a number. A NaN stays one."""
    return lowest if value < lowest else highest if value > highest else value
