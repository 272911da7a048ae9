"""Compiled code that steps MuJoCo itself. Every argument of MuJoCo's C functions is an address or a count."""

import ctypes
from pathlib import Path
from typing import Any

import llvmlite.binding
import mujoco
import numba

from ukemi_core import kernels, vectors
from ukemi_core.mujoco_version import check_mujoco_version
from ukemi_sim.jit import njit

check_mujoco_version(mujoco.mj_versionString())  # The library that was loaded need not be the one that pip lists.

compiled = njit(nogil=True, error_model="numpy", _nrt=False)
"""Counting references to so many arrays would take longer than the physics. Without that, none can be allocated."""
clip = compiled(kernels.clip)
cross = compiled(vectors.cross)
dot = compiled(vectors.dot)

_LIBRARY = ctypes.CDLL(str(next(Path(mujoco.__file__).parent.glob("libmujoco.*"))))


def native(name: str, *arguments: Any) -> Any:
    """Return a function whose result is not needed. Without Numba types of arguments, it takes a model and its data."""
    llvmlite.binding.add_symbol(name, ctypes.cast(_LIBRARY[name], ctypes.c_void_p).value)
    return numba.types.ExternalFunction(name, numba.void(*(arguments or (numba.intp, numba.intp))))


def c_function(name: str, result: Any, *arguments: Any) -> Any:
    """Return one of the library's functions for Python to call, given the ctypes of its result and arguments."""
    return ctypes.CFUNCTYPE(result, *arguments)((name, _LIBRARY))


reset = native("mj_resetData")
look = native("mj_step1")
advance = native("mj_step2")
momenta = native("mj_subtreeVel")
loads = native("mj_rnePostConstraint")
