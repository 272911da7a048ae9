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
"""Every function that `helper` has marked."""


def helper(function: Function) -> Function:
    """Mark a function that kernels call, so that it is compiled with them, and return it unchanged."""
    helpers.append(function)
    return function


class Kernel:
    """Decorates a function so that it runs as plain Python for one robot, and compiled for a batch.

    Args:
        function: Takes numbers and arrays, and changes only its first argument, of shape (batch, columns). In Python it
            gets the arrays as nested lists. It must take the rows that it writes to by index, because Numba can drop a
            write to a row that came from an iterator.
    """

    compiler: ClassVar[Callable[[Callable[..., None]], Callable[..., None]] | None] = None
    """Returns a function's compiled form. A simulator sets it."""

    def __init__(self, function: Callable[..., None]) -> None:
        update_wrapper(self, function)
        self._function = function

    def __call__(self, state: Array, *arguments: Any) -> None:
        """Run the function, which updates `state` in place."""
        if len(state) > 1 and Kernel.compiler:
            # Each other layout of an array would be compiled anew.
            in_c_order = [np.ascontiguousarray(one) if isinstance(one, np.ndarray) else one for one in arguments]
            Kernel.compiler(self._function)(state, *in_c_order)
            return
        rows = state.tolist()
        as_lists = [argument.tolist() if isinstance(argument, np.ndarray) else argument for argument in arguments]
        self._function(rows, *as_lists)
        state[:] = rows


@helper
def clip(value: float, lowest: float, highest: float) -> float:
    """Return `value`, limited to the range from `lowest` to `highest`. A NaN stays one."""
    if value < lowest:
        return lowest
    if value > highest:
        return highest
    return value
