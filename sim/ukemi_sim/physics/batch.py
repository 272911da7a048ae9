"""MuJoCo's batch of simulations, with compiled code on its threads.

`mujoco.batch.Batch` returns to Python after every step. The C library can also run any function on each simulation, so
that servos and physics take turns for a whole tick or log on every core. The Python class hides that, so `OpenBatch`
calls the library itself. Its members mean what those of `mujoco.batch.Batch` do.
"""

import copy
import ctypes
import weakref
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_void_p
from functools import cache, cached_property
from typing import Any

import mujoco
import numba
import numpy as np
from llvmlite import ir
from mujoco.batch import SimulationError
from numba.core import cgutils
from numba.extending import intrinsic

from ukemi_core.types import Array
from ukemi_sim.physics.native import c_function, native

WHOLE_STATE = mujoco.mjtState.mjSTATE_INTEGRATION.value
"""What a row of `OpenBatch.state` holds."""

_STATE_FIELDS = {
    "qpos": mujoco.mjtState.mjSTATE_QPOS,
    "qvel": mujoco.mjtState.mjSTATE_QVEL,
    "qacc_warmstart": mujoco.mjtState.mjSTATE_WARMSTART,
    "qfrc_applied": mujoco.mjtState.mjSTATE_QFRC_APPLIED,
}
_NO_STAGE = mujoco.mjtStage.mjSTAGE_NONE.value
_ALL_STAGES = mujoco.mjtStage.mjSTAGE_ACC.value

_make = c_function("mjb_makeBatch", c_void_p, c_void_p, c_int, c_void_p, c_char_p, c_int)
_delete = c_function("mjb_deleteBatch", None, c_void_p)
_state = c_function("mjb_state", c_void_p, c_void_p)
_output = c_function("mjb_output", c_void_p, c_void_p, c_char_p, c_void_p, c_void_p)
_expand = c_function("mjb_expand", c_void_p, c_void_p, c_char_p, c_void_p, c_void_p)
_expanded = c_function("mjb_expanded", c_void_p, c_void_p, c_char_p, c_void_p, c_void_p)
_step = c_function("mjb_step", c_int, c_void_p, c_void_p, c_int, c_int, c_int)
_forward = c_function("mjb_forward", c_int, c_void_p, c_void_p, c_int, c_int)
_set_const = c_function("mjb_setConst", c_int, c_void_p, c_void_p, c_int)
_get_model = c_function("mjb_getModel", None, c_void_p, c_int, c_void_p)
_error = c_function("mjb_error", c_char_p, c_void_p, c_int)
native("mjb_apply")  # Makes its address known to the compiler.


class _Config(ctypes.Structure):
    _fields_ = (("nthread", c_int), ("persistent", ctypes.c_bool))


class _Handle:
    """Owns the library's batch. Every array over its memory refers to this, so that the memory outlives them."""

    def __init__(self, model: mujoco.MjModel, count: int, threads: int) -> None:
        error = ctypes.create_string_buffer(1000)
        self.address = _make(model._address, count, ctypes.byref(_Config(threads, False)), error, len(error))
        if not self.address:
            raise mujoco.FatalError(error.value.decode())
        weakref.finalize(self, _delete, self.address).atexit = False  # A thread may still be stepping it then.


class OpenBatch:
    """Simulations of one model on a pool of threads. Where a method takes `active`, None stands for all of them.

    Args:
        model: It is copied.
        count: How many simulations.
        threads: The caller's included.
    """

    def __init__(self, model: mujoco.MjModel, count: int, threads: int) -> None:
        _stop_timers()
        self.model = model
        self.count = count
        self._handle = _Handle(model, count, threads)
        self._all = np.arange(count, dtype=np.int32)
        self.state = self._view(_state(self._handle.address), np.zeros(mujoco.mj_stateSize(model, WHOLE_STATE)))
        """Shape (simulations, size of `WHOLE_STATE`). The next four attributes are views of it."""
        self.qpos = self._part("qpos")
        self.qvel = self._part("qvel")
        self.qacc_warmstart = self._part("qacc_warmstart")
        self.qfrc_applied = self._part("qfrc_applied")
        self.sensordata = self.bind("sensordata")

    def start_of(self, name: str) -> int:
        """Return the column of `state` at which a field of `MjData` begins."""
        return int(mujoco.mj_stateSize(self.model, _STATE_FIELDS[name].value - 1))

    def bind(self, name: str) -> Array:
        """Return a derived field of `MjData`, with a row for each simulation. `step` and `forward` refresh it."""
        return self._view(_output(self._handle.address, name.encode(), None, None), getattr(self._data, name))

    def expand(self, name: str) -> Array:
        """Give each simulation its own values of an array of `MjModel`, and return them."""
        return self._view(_expand(self._handle.address, name.encode(), None, None), getattr(self.model, name))

    def adopt_models(self, rows: Array, other: "OpenBatch", other_rows: Array) -> None:
        """Give some simulations every value of the model that is their own in some of another batch's."""
        size = c_int()
        item_size = c_int()
        for name in map(str.encode, mujoco.batch.MODEL_FIELDS):
            if theirs := _expanded(other._handle.address, name, ctypes.byref(size), ctypes.byref(item_size)):
                row = np.zeros(size.value * item_size.value, np.uint8)
                ours = _expand(self._handle.address, name, None, None)
                self._view(ours, row)[rows] = other._view(theirs, row)[other_rows]

    def set_const(self) -> None:
        """Work out what follows from the expanded fields."""
        self._check(_set_const(self._handle.address, None, 0), self._all)

    def get_model(self, index: int) -> mujoco.MjModel:
        """Return one simulation's model."""
        model = copy.copy(self.model)
        _get_model(self._handle.address, self._all[index], model._address)
        return model

    def step(self, active: Array | None = None) -> None:
        """Advance the `active` simulations, by sorted index, by one step."""
        ids = self._ids(active)
        self._check(_step(self._handle.address, ids.ctypes.data, len(ids), 1, _NO_STAGE), ids)

    def forward(self, active: Array | None = None) -> None:
        """Bring the derived fields up to date with the state."""
        ids = self._ids(active)
        self._check(_forward(self._handle.address, ids.ctypes.data, len(ids), _ALL_STAGES), ids)

    def apply(self, kernel: Callable[..., int], arguments: tuple, active: Array | None = None) -> None:
        """Run compiled code on the `active` simulations.

        Args:
            kernel: Passes the batch's address, the indices and the arguments on to what `on_each_simulation` made.
            arguments: For each simulation's call.
            active: Sorted indices.
        """
        ids = self._ids(active)
        self._check(kernel(self._handle.address, ids, arguments), ids)

    @cached_property
    def _data(self) -> mujoco.MjData:
        return mujoco.MjData(self.model)

    def _part(self, name: str) -> Array:
        start = self.start_of(name)
        return self.state[:, start : start + mujoco.mj_stateSize(self.model, _STATE_FIELDS[name].value)]

    def _view(self, address: int, row: Array) -> Array:
        """Return the library's memory as one array like `row` for each simulation."""
        memory: Any = (ctypes.c_char * (self.count * row.nbytes)).from_address(address or 0)
        memory.owner = self._handle
        return np.frombuffer(memory, row.dtype).reshape(self.count, *row.shape)

    def _ids(self, active: Array | None) -> Array:
        if active is None:
            return self._all
        ids = self._all[active]
        if np.count_nonzero(ids[1:] <= ids[:-1]):  # The library would end the process.
            raise ValueError("The indices of the active simulations must be sorted, and each must stand once.")
        return ids

    def _check(self, failures: int, ids: Array) -> None:
        if failures:
            messages = {index: text for index in ids.tolist() if (text := _error(self._handle.address, index))}
            raise SimulationError(np.array(list(messages)), next(iter(messages.values())).decode(), len(ids))


def on_each_simulation(function: Any) -> Any:
    """Turn a compiled function into one that runs it on a batch's threads.

    Args:
        function: Takes the addresses of a simulation's `mjModel` and `mjData`, its index, and a tuple. It must keep the
            simulation's row of the state itself, and must write only to what is that simulation's.

    Returns:
        A function for compiled code. It takes a batch's address, indices of type int32 and the tuple, and returns in
        how many simulations MuJoCo raised an error.
    """

    @intrinsic
    def apply(typing: Any, batch: Any, ids: Any, arguments: Any) -> Any:
        inner = typing.resolve_function_type(numba.typeof(function), (numba.intp,) * 2 + (numba.int32, arguments), {})

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            # This is C's `mjb_apply(batch, ids, len(ids), callback, &arguments, 0)`, which Numba cannot write.
            word, integer = cgutils.intp_t, cgutils.int32_t
            stored = cgutils.alloca_once_value(builder, values[2])
            compiled = function.overloads[inner.args]
            context.add_linking_libs([compiled.library])
            callback_type = ir.FunctionType(ir.VoidType(), [word, word, integer, stored.type])
            callback = ir.Function(builder.module, callback_type, builder.module.get_unique_name("callback"))
            callback.linkage = "internal"
            body = ir.IRBuilder(callback.append_basic_block())
            passed = [*callback.args[:3], body.load(callback.args[3])]
            context.call_internal_no_propagate(body, compiled.fndesc, inner, passed)
            body.ret_void()

            indices = context.make_array(ids)(context, builder, values[1])
            call = [values[0], indices.data, builder.trunc(indices.nitems, integer), callback, stored, integer(0)]
            apply_type = ir.FunctionType(integer, [value.type for value in call])
            return builder.call(cgutils.get_or_insert_function(builder.module, apply_type, "mjb_apply"), call)

        return numba.int32(numba.intp, ids, arguments), generate

    return apply


@intrinsic
def pointer_at(_: Any, address: Any) -> Any:
    """In compiled code, return the pointer to floats that stands at an address. It is indexed as in C."""
    floats = numba.types.CPointer(numba.float64)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], context.get_value_type(floats).as_pointer()))

    return floats(numba.intp), generate


@cache
def pointer_offsets() -> tuple[int, int]:
    """Return where `mjModel` keeps the address of `dof_frictionloss`, and `mjData` that of `sensordata` [bytes]."""
    hinge = "<worldbody><body><joint name='hinge'/><geom size='1'/></body></worldbody>"
    model = mujoco.MjModel.from_xml_string(f"<mujoco>{hinge}<sensor><jointpos joint='hinge'/></sensor></mujoco>")
    return _offset_in(model, "dof_frictionloss"), _offset_in(mujoco.MjData(model), "sensordata")


def _offset_in(structure: Any, name: str) -> int:
    """Find a pointer in one of MuJoCo's structures by the address that it holds. No header then has to be copied."""
    wanted = getattr(structure, name).ctypes.data
    words = ctypes.cast(structure._address, ctypes.POINTER(c_void_p))
    index = 0
    while words[index] != wanted or words[index + 1] == wanted:  # An empty array has the address of the next.
        index += 1
    return index * ctypes.sizeof(c_void_p)


@cache
def _stop_timers() -> Any:
    """Give MuJoCo's profiler a clock that stands still. Reading the real one takes a fifteenth of every step."""
    clock = numba.cfunc(numba.float64(), cache=True)(_no_time)
    mujoco.set_mjcb_time(clock.ctypes)
    return clock


def _no_time() -> float:
    return 0.0
