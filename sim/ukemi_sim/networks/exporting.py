"""Writing a network's policy as one ONNX file, with its adapter in the graph."""

import base64
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ukemi_control.controllers.network import WEIGHTS, NetworkWalk, check_sizes, load_graph
from ukemi_control.networks.adapter import Adapter, Affine
from ukemi_control.networks.graph import Graph, parse_model, read_network
from ukemi_control.networks.layout import Layout
from ukemi_control.policy import Policy, load_policy
from ukemi_core.errors import InputError
from ukemi_core.files import PathLike, check_writable, validate, write_bytes
from ukemi_core.robot import Robot, load_robot
from ukemi_core.types import Array

DIGEST = "ukemi_policy"
"""The key of the exported file's metadata that holds the policy's digest."""


@dataclass(frozen=True)
class ExportedPolicy:
    """The result of `export_policy`."""

    path: Path
    notes: tuple[str, ...]
    """A sentence for each thing that Ukemi does outside the network, and that another runtime must do itself."""


def export_policy(policy: Policy | PathLike, out: PathLike, *, robot: Robot | PathLike | None = None) -> ExportedPolicy:
    """Write an adapted network as ONNX, with the inputs, the outputs and the metadata of the file that it came from.

    Args:
        policy: One that `import_policy` made, or a search refined from that.
        out: The file. Only an earlier export is ever replaced.
        robot: If given, the policy must suit this robot.

    Returns:
        The file, and what it leaves to the runtime.

    Raises:
        InputError: The policy is no network's or is not for the robot, or the file cannot be written.
    """
    policy = policy if isinstance(policy, Policy) else load_policy(policy)
    if WEIGHTS not in policy.attachments:
        raise InputError(f"Only a network can be exported, and this policy has the controller {policy.controller}.")
    if robot is not None:
        policy.build(load_robot(robot))
    _check_replaceable(Path(out))
    policy.check_parameters(NetworkWalk.parameters, policy.controller)
    layout = validate(Layout, policy.settings, "The policy's layout")
    graph = load_graph(policy.attachments, layout)
    check_sizes(layout, graph, "The policy's network")
    model = onnx.ModelProto.FromString(base64.b64decode(policy.attachments[WEIGHTS]))
    _wrap(model, graph, Adapter(layout, policy.batch_values(NetworkWalk.parameters, 1)))
    helper.set_model_props(model, {entry.key: entry.value for entry in model.metadata_props} | {DIGEST: policy.digest})
    write_bytes(out, model.SerializeToString())
    return ExportedPolicy(Path(out), tuple(_notes(policy, layout)))


def _check_replaceable(path: Path) -> None:
    check_writable(path)
    if not path.is_file() or not path.stat().st_size:
        return
    content = read_network(path)
    try:
        is_export = any(entry.key == DIGEST for entry in parse_model(content, path).metadata_props)
    except InputError:
        is_export = False
    if not is_export:
        raise InputError(f"{path} exists and is no earlier export, so it is left alone. Choose another path.")


def _notes(policy: Policy, layout: Layout) -> list[str]:
    notes = []
    if steer := policy.value("steer"):
        notes.append(
            f"The network cannot see its heading. To hold one as Ukemi does, add {steer:.2f} times the heading's error "
            "in radians to the commanded turn."
        )
    if pace := policy.value("pace"):
        boost = policy.value("paced_boost")
        scale = policy.value("stride") * policy.value("boost")
        notes.append(
            f"It cannot see how far it has come. To hold its pace as Ukemi does, command {boost:.2f} times the "
            f"wanted speed, plus {pace / scale:.2f} times the distance in metres by which your odometry is behind."
        )
    if servos := layout.servos:
        settings = ", ".join(f"{key} {value}" for key, value in servos.model_dump(exclude_none=True).items())
        notes.append(f"It expects the servos that the original was trained for: {settings}.")
    return notes


class _Builder:
    """Makes nodes and constants whose names are new to a graph."""

    def __init__(self, graph: onnx.GraphProto) -> None:
        self._graph = graph
        self._count = len(graph.node) + len(graph.initializer)  # An earlier export's names have lower numbers.
        self.nodes: list[onnx.NodeProto] = []

    def name(self) -> str:
        self._count += 1
        return f"ukemi_adapter_{self._count}"

    def constant(self, values: Array) -> str:
        name = self.name()
        is_integer = np.issubdtype(values.dtype, np.integer)
        self._graph.initializer.append(
            numpy_helper.from_array(values.astype(np.int64 if is_integer else np.float32), name)
        )
        return name

    def apply(self, operator: str, *inputs: str | Array, output: str | None = None, **attributes: int) -> str:
        names = [one if isinstance(one, str) else self.constant(one) for one in inputs]
        output = output or self.name()
        self.nodes.append(helper.make_node(operator, names, [output], name=self.name(), **attributes))  # type: ignore[arg-type]
        return output

    def add_affine(self, to: str, affine: Affine, inputs: str) -> str:
        """Add an `Affine` of some inputs to a value. Both have rows."""
        shifted = self.apply("Add", to, affine.shift)
        if not len(affine.sources):
            return shifted
        picked = self.apply("Gather", inputs, affine.sources, axis=1)
        return self.apply("Add", shifted, self.apply("MatMul", picked, affine.weights.T * affine.routes))


def _wrap(model: onnx.ModelProto, ends: Graph, adapter: Adapter) -> None:
    """Put an adapter of a batch of one around a model's graph."""
    graph = model.graph
    builder = _Builder(graph)
    inner_input = builder.name()
    inner_output = builder.name()
    renamed = {ends.input: inner_input, ends.output: inner_output}
    inner_nodes = list(graph.node)
    for node in inner_nodes:
        _rename(node, renamed)

    rows = builder.apply("Reshape", ends.input, np.array([-1, ends.input_size]))
    seen = builder.add_affine(rows, adapter.before, rows)
    builder.apply("Reshape", seen, builder.apply("Shape", ends.input), output=inner_input)
    builder.nodes += inner_nodes
    actions = builder.apply("Reshape", inner_output, np.array([-1, ends.output_size]))
    adapted = builder.add_affine(builder.apply("Mul", actions, adapter.gain), adapter.after, rows)
    builder.apply("Reshape", adapted, builder.apply("Shape", inner_output), output=ends.output)
    del graph.node[:]
    graph.node.extend(builder.nodes)


def _rename(node: onnx.NodeProto, renamed: dict[str, str]) -> None:
    """Rename values in a node, and in the graphs that it branches to."""
    node.input[:] = [renamed.get(name, name) for name in node.input]
    node.output[:] = [renamed.get(name, name) for name in node.output]
    for attribute in node.attribute:
        for inner in attribute.g.node:
            _rename(inner, renamed)
