"""Small ONNX graphs and layouts for the Bioloid."""

import numpy as np
import tomli_w
from onnx import TensorProto, helper, numpy_helper

from ukemi_core.types import Observation
from ukemi_sim.networks.importing import import_policy

JOINTS = ["r_knee", "l_ankle_pitch", "l_knee", "r_ankle_roll"]
TERMS = [{"term": name} for name in ("gyro", "gravity", "joint_position", "joint_velocity", "last_action", "command")]
INPUTS = 21


def model_of(nodes, inputs, outputs, weights, metadata=None):
    def values(shapes):
        return [helper.make_tensor_value_info(name, TensorProto.FLOAT, shape) for name, shape in shapes.items()]

    constants = [numpy_helper.from_array(value, name) for name, value in weights.items()]
    graph = helper.make_graph(nodes, "test", values(inputs), values(outputs), constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    helper.set_model_props(model, metadata or {})
    return model


def perceptron(inputs=INPUTS, actions=4, size=0.05, operator="Tanh", metadata=None):
    weights = np.random.default_rng(0).normal(0, size, (inputs, actions)).astype(np.float32)
    nodes = [helper.make_node("MatMul", ["obs", "w"], ["sum"]), helper.make_node(operator, ["sum"], ["actions"])]
    return model_of(nodes, {"obs": [1, inputs]}, {"actions": [1, actions]}, {"w": weights}, metadata)


def recurrent():
    """As Isaac Lab exports one: an LSTM whose state is passed in and out."""
    random = np.random.default_rng(0)
    shapes = {"w": (1, 16, INPUTS), "r": (1, 16, 4)}
    weights = {name: random.normal(0, 0.2, shape).astype(np.float32) for name, shape in shapes.items()}
    nodes = [
        helper.make_node("Unsqueeze", ["obs", "first"], ["steps"]),
        helper.make_node("LSTM", ["steps", "w", "r", "", "", "h_in", "c_in"], ["", "h_out", "c_out"], hidden_size=4),
        helper.make_node("Squeeze", ["h_out", "first"], ["actions"]),
    ]
    inputs = {"obs": [1, INPUTS], "h_in": [1, 1, 4], "c_in": [1, 1, 4]}
    outputs = {"actions": [1, 4], "h_out": [1, 1, 4], "c_out": [1, 1, 4]}
    return model_of(nodes, inputs, outputs, weights | {"first": np.array([0])})


def write(folder, model, **keys):
    """Return the files of a model and of a layout, in which None leaves a key out."""
    layout = {"rate": 50, "joints": JOINTS, "default_pose": "stand", "observation": TERMS, "action": {"scale": 0.2}}
    (folder / "net.onnx").write_bytes(model.SerializeToString())
    content = {key: value for key, value in (layout | keys).items() if value is not None}
    (folder / "layout.toml").write_text(tomli_w.dumps(content))
    return folder / "net.onnx", folder / "layout.toml"


def imported(folder, model=None, robot="bioloid_gp", **keys):
    network, layout = write(folder, model or perceptron(), **keys)
    return import_policy(network, robot, layout=layout, simulate=False)


def random_observation(robot, random, batch=1):
    orientation = random.normal([1, 0, 0, 0], 0.1, (batch, 4))
    joints = batch, len(robot.joints)
    return Observation(
        time=0.0,
        position=robot.pose("stand") + random.normal(0, 0.1, joints),
        velocity=random.normal(0, 1, joints),
        load=np.zeros(joints),
        age=np.zeros(joints),
        stale=np.zeros(joints, dtype=bool),
        angular_velocity_in_torso=random.normal(0, 1, (batch, 3)),
        acceleration_in_torso=random.normal([0, 0, 9.8], 1, (batch, 3)),
        orientation_torso_in_world=orientation / np.linalg.norm(orientation, axis=1, keepdims=True),
    )
