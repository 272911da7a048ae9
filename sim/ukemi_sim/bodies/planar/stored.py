"""How a policy's settings hold a cycle with its gains, and perhaps its value."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.types import Array
from ukemi_sim.planning.cycle import Cycle
from ukemi_sim.planning.value import Value

MOST_NODES = 200
_WILDEST = 200.0  # Of any entry of a state, in SI units.
_DIGITS = 7

_Row = Annotated[list[Annotated[float, Field(ge=-1e9, le=1e9)]], Field(max_length=MOST_NODES)]
_Rows = Annotated[list[_Row], Field(min_length=2, max_length=MOST_NODES)]
_Matrices = Annotated[list[_Rows], Field(max_length=MOST_NODES)]


class _Cycle(Document):
    version: Literal[1]
    states: _Rows
    controls: _Rows
    gains: _Matrices


class _Valued(_Cycle):
    levels: _Row
    gradients: _Rows
    hessians: _Matrices


def settings_of(*parts: Cycle | Value) -> dict[str, Any]:
    """Return the settings that hold a cycle, or a cycle and its value."""
    rounded = np.vectorize(lambda number: float(f"{number:.{_DIGITS}g}"))
    return {"version": 1} | {name: rounded(rows).tolist() for part in parts for name, rows in part._asdict().items()}


def load_cycle(settings: dict[str, Any], size: int, inputs: int) -> Cycle:
    """Return the cycle of a policy's settings, for a body with so many entries in its state and so many controls."""
    return Cycle(*_arrays(_Cycle, settings, size, inputs))


def load_valued(settings: dict[str, Any], size: int, inputs: int) -> tuple[Cycle, Value]:
    """Do as `load_cycle`, for settings that hold a value too."""
    arrays = _arrays(_Valued, settings, size, inputs)
    cycle = Cycle(*arrays[:3])
    value = Value(*arrays[3:])
    slack = 1e-5 * np.abs(value.hessians).max(axis=(1, 2))
    lopsided = np.abs(value.hessians - value.hessians.swapaxes(1, 2)).max(axis=(1, 2)) > slack
    if (lopsided | (np.linalg.eigvalsh(value.hessians)[:, 0] < -slack)).any():
        raise _damaged("hessians must be symmetric, and curve nowhere downwards")
    return cycle, value


def _arrays(kind: type[_Cycle], settings: dict[str, Any], size: int, inputs: int) -> list[Array]:
    stored = validate(kind, settings, "The policy's cycle")
    arrays = []
    shapes = (size,), (inputs,), (inputs, size), (), (size,), (size, size)
    for name, each in zip(list(kind.model_fields)[1:], shapes, strict=False):
        rows = np.array(getattr(stored, name), dtype=object)
        shape = (len(stored.states), *each)
        if rows.shape != shape:
            raise _damaged(f"{name} must hold {' by '.join(map(str, shape))} numbers")
        arrays.append(rows.astype(float))
    if np.abs(arrays[0]).max() > _WILDEST:
        raise _damaged(f"states must lie within ±{_WILDEST:g}")
    return arrays


def _damaged(rule: str) -> InputError:
    return InputError(f"The policy's cycle cannot be used: its {rule}. Make it again with `ukemi refine`.")
