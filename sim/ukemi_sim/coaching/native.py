"""MuJoCo's C functions, for compiled code. Every argument is an address or a count."""

import ctypes
from pathlib import Path
from typing import Any

import llvmlite.binding
import mujoco
import numba

_LIBRARY = ctypes.CDLL(str(next(Path(mujoco.__file__).parent.glob("libmujoco.*"))))


def native(name: str, *arguments: Any) -> Any:
    """Return a function whose result is not needed. Without Numba types of arguments, it takes a model and its data."""
    llvmlite.binding.add_symbol(name, ctypes.cast(_LIBRARY[name], ctypes.c_void_p).value)
    return numba.types.ExternalFunction(name, numba.void(*(arguments or (numba.intp, numba.intp))))


reset, look, advance = native("mj_resetData"), native("mj_step1"), native("mj_step2")
momenta, loads = native("mj_subtreeVel"), native("mj_rnePostConstraint")
