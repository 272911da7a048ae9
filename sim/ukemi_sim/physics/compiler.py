"""Numba as the compiler of the control code's kernels."""

from collections.abc import Callable
from functools import cache

import numba
from numba.extending import register_jitable

from ukemi_core import kernels

_register = cache(register_jitable)


@cache
def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    for one in kernels.helpers:
        _register(one)
    return numba.njit(cache=True)(function)


def compile_kernels() -> None:
    """From now on, run kernels compiled if their batch has several members."""
    kernels.Kernel.compiler = _compiled
