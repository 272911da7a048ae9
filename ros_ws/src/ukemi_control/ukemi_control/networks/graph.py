"""An ONNX graph: checking it, and evaluating it for a whole batch. It needs the extra `onnx`."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
from google.protobuf.message import DecodeError, Message

from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, explained
from ukemi_core.types import Array

MAX_BYTES = 16 * 2**20

_MAX_STATE = 100_000  # Numbers in one input.
_ENDLESS_OPERATORS = ("Loop", "Scan")  # No tick can wait for these.
_PROBE_ROWS = 3


def read_network(path: PathLike) -> bytes:
    """Return a file's bytes. Of one that is too large, just enough are read for `parse_model` to refuse it."""
    with explained("read", path), Path(path).open("rb") as file:
        return file.read(MAX_BYTES + 1)


def parse_model(content: bytes, source: object) -> onnx.ModelProto:
    """Read an ONNX model that is whole, finite and made of standard operators.

    Args:
        content: The file's bytes.
        source: What error messages call it.

    Returns:
        The model.

    Raises:
        InputError: It is too large, is no ONNX, points to other files, or has a NaN or an operator that is refused.
    """
    if len(content) > MAX_BYTES:
        raise InputError(f"{source} is larger than the limit of {MAX_BYTES >> 20} MiB for a network.")
    try:
        model = onnx.ModelProto.FromString(content)
    except DecodeError:
        model = onnx.ModelProto()
    if not (model.graph.node and model.graph.input and model.graph.output):
        raise InputError(f"{source} is not an ONNX model, or is truncated. Export the policy as ONNX again.")
    own_functions = {(function.domain, function.name) for function in model.functions}
    for part in _parts_of(model):
        if isinstance(part, onnx.TensorProto):
            _check_tensor(part, source)
        elif isinstance(part, onnx.NodeProto) and (part.domain, part.op_type) not in own_functions:
            _check_operator(part, source)
    return model


def _parts_of(message: Message) -> Iterator[Message]:
    """Yield every message within one, however deep."""
    for field, value in message.ListFields():
        if field.message_type is not None:
            for inner in [value] if isinstance(value, Message) else value:
                yield inner
                yield from _parts_of(inner)


def _check_tensor(tensor: onnx.TensorProto, source: object) -> None:
    if tensor.data_location == onnx.TensorProto.EXTERNAL or tensor.external_data:
        raise InputError(
            f"{source} keeps the weights {tensor.name!r} in an outside file, which Ukemi does not open. "
            "Export it as one file: in PyTorch, with external_data=False."
        )
    try:
        values = onnx.numpy_helper.to_array(tensor)
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{source} is damaged: the weights {tensor.name!r} cannot be read.") from None
    # A single infinity is a usual bound for clipping.
    if values.dtype.kind == "f" and (np.isnan(values).any() or (values.size > 1 and np.isinf(values).any())):
        raise InputError(
            f"{source} has a NaN or an infinity in the weights {tensor.name!r}. Export an earlier checkpoint."
        )


def _check_operator(node: onnx.NodeProto, source: object) -> None:
    domain = "" if node.domain == "ai.onnx" else node.domain
    is_text = isinstance(node.op_type, str) and isinstance(domain, str)
    if not is_text or not onnx.defs.has(node.op_type, domain):
        name = f"{domain}.{node.op_type}".lstrip(".")
        raise InputError(f"{source} uses the unknown operator {name[:80]!r}. Export it with ONNX's standard operators.")
    if node.op_type in _ENDLESS_OPERATORS or node.op_type.startswith("Random"):
        raise InputError(
            f"{source} uses the operator {node.op_type}, so its time or its result cannot be foreseen. "
            "Export one deterministic step of the policy."
        )


class Graph:
    """Evaluates a network. A graph that was exported for one row is widened to take a batch at once.

    Args:
        model: From `parse_model`.
        source: What error messages call it.
        state: For each recurrent input, the output that feeds it. By default `NAME_in` is fed by `NAME_out`.
        output: The name of the actions; by default the first output that is no state.

    Raises:
        InputError: The graph cannot run, its inputs are not one observation and a state, or it gives a NaN.
    """

    def __init__(
        self, model: onnx.ModelProto, source: object, state: Mapping[str, str] | None = None, output: str | None = None
    ) -> None:
        self._source = source
        self._one_row = self._session(model)
        self._shapes = {entry.name: self._shape_of(entry) for entry in self._one_row.get_inputs()}
        outputs = [entry.name for entry in self._one_row.get_outputs()]
        paired = {name: f"{name.removesuffix('_in')}_out" for name in self._shapes if name.endswith("_in")}
        self.state = dict(state or {name: fed_by for name, fed_by in paired.items() if fed_by in outputs})
        """For each recurrent input, the output that feeds it."""
        self.input, self.output = self._ends(outputs, output)
        self.input_shape = self._shapes[self.input]
        self.input_size = math.prod(self.input_shape)
        self._outputs = [self.output, *self.state.values()]
        self._batched: onnxruntime.InferenceSession | None = None
        probe = np.random.default_rng(0).normal(0, 0.1, (_PROBE_ROWS, self.input_size))
        expected = self._probed(probe)
        self.output_size = expected.shape[1]
        self._widen(model, probe, expected)

    @property
    def takes_batches(self) -> bool:
        """Whether a batch is evaluated at once. Otherwise it goes row by row, with the same result."""
        return self._batched is not None

    def first_state(self, batch: int) -> list[Array]:
        """Return the recurrent state before a run: for each input of `state`, zeros of shape (batch, *its shape)."""
        return [np.zeros((batch, *self._shapes[name]), np.float32) for name in self.state]

    def evaluate(self, inputs: Array, state: list[Array]) -> tuple[Array, list[Array]]:
        """Do one step.

        Args:
            inputs: Shape (batch, `input_size`).
            state: From `first_state`, or from the step before.

        Returns:
            The actions, shape (batch, `output_size`), and the next state.
        """
        batch = len(inputs)
        rows = [inputs.astype(np.float32).reshape(batch, *self.input_shape), *state]
        feeds = dict(zip([self.input, *self.state], rows, strict=True))
        if self._batched is None or batch == 1:
            answers = [
                self._one_row.run(self._outputs, {name: values[row] for name, values in feeds.items()})
                for row in range(batch)
            ]
            actions, *next_state = map(np.array, zip(*answers, strict=True))
        else:
            joined = {name: np.concatenate(values, self._batch_axis(name)) for name, values in feeds.items()}
            actions, *joined_state = self._batched.run(self._outputs, joined)
            next_state = [
                np.array(np.split(values, batch, self._batch_axis(name)))
                for name, values in zip(self.state, joined_state, strict=True)
            ]
        return actions.reshape(batch, -1).astype(float), next_state

    def _batch_axis(self, name: str) -> int:
        """ONNX's recurrent layers have the batch in the middle of their state."""
        return int(name in self.state and len(self._shapes[name]) == 3)

    def _session(self, model: onnx.ModelProto) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # Its idle threads would spin, against the control loop or the simulations.
        options.log_severity_level = 4
        try:
            return onnxruntime.InferenceSession(
                model.SerializeToString(), options, ["CPUExecutionProvider"], enable_fallback=0
            )
        except Exception as error:  # onnxruntime's errors share no base class.
            raise self._cannot_run(error) from None

    def _cannot_run(self, error: Exception) -> InputError:
        return InputError(f"onnxruntime cannot run {self._source}: {' '.join(str(error).split())[:300]}")

    def _shape_of(self, entry: Any) -> tuple[int, ...]:
        """Return an input's shape for one row."""
        if entry.type != "tensor(float)":
            raise InputError(f"The input {entry.name!r} of {self._source} is a {entry.type}. Export it as float32.")
        shape = tuple(size if isinstance(size, int) else 1 for size in entry.shape)
        if not shape or not 0 < math.prod(shape) <= _MAX_STATE:
            raise InputError(f"The input {entry.name!r} of {self._source} must have from 1 to {_MAX_STATE:,} numbers.")
        return shape

    def _ends(self, outputs: list[str], output: str | None) -> tuple[str, str]:
        """Return the names of the observation and of the actions."""
        named = [(name, list(self._shapes)) for name in self.state]
        named += [(name, outputs) for name in [*self.state.values(), output] if name]
        for name, known in named:
            if name not in known:
                raise InputError(f"The layout names {name!r}, and {self._source} has only {', '.join(known)}.")
        observations = [name for name in self._shapes if name not in self.state]
        actions = [name for name in outputs if name not in self.state.values()]
        if len(observations) != 1 or not actions:
            raise InputError(
                f"{self._source} has the inputs {', '.join(self._shapes)}, and must have one observation. "
                "Name the others in the layout's table [state], each with the output that feeds it."
            )
        return observations[0], output or actions[0]

    def _probed(self, probe: Array) -> Array:
        """Return the actions of the second of two steps, which depend on the state too."""
        try:
            _, state = self.evaluate(probe, self.first_state(len(probe)))
            actions, _ = self.evaluate(probe, state)
        except Exception as error:
            raise self._cannot_run(error) from None
        if not np.isfinite(actions).all():
            raise InputError(f"{self._source} gives a NaN or an infinity for plain inputs. Check its normaliser.")
        return actions

    def _widen(self, model: onnx.ModelProto, probe: Array, expected: Array) -> None:
        """Free the batch's size in a copy of the graph, and use that if it gives each row the same actions."""
        wide = onnx.ModelProto()
        wide.CopyFrom(model)
        del wide.graph.value_info[:]
        for entry in wide.graph.output:
            entry.type.tensor_type.ClearField("shape")
        for entry in wide.graph.input:
            if entry.name in self._shapes:
                entry.type.tensor_type.shape.dim[self._batch_axis(entry.name)].dim_param = "batch"
        try:
            self._batched = self._session(wide)
            actions = self._probed(probe)
            agrees = actions.shape == expected.shape and np.allclose(actions, expected, atol=1e-4)
        except InputError:
            agrees = False
        if not agrees:
            self._batched = None
