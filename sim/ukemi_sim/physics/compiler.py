"""Numba as the compiler of the control code's kernels."""

from collections.abc import Callable
from functools import cache

from numba.extending import register_jitable

from ukemi_core import kernels
from ukemi_sim.jit import njit

_register = cache(register_jitable)


@cache
def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    for one in kernels.helpers:
        _register(one)
    return njit()(function)


def compile_kernels() -> None:
    """From now on, run kernels compiled if their batch has several members."""
    kernels.Kernel.compiler = _compiled
