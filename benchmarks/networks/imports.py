"""Each imported network drives its owner's MJCF, beside onnxruntime on observations that are built here by hand."""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import mujoco
import numpy as np
import onnxruntime

from benchmarks.common import Check, Result
from benchmarks.networks.owners import Imported, imported
from ukemi_control.controllers.network import WALKING_SHARE, NetworkWalk
from ukemi_control.policy import Policy
from ukemi_core.types import Array, Observation
from ukemi_sim.networks.exporting import export_policy

_PERIOD = 0.02
# The robot, its command [m/s], and the least and the most that it advances in 10 s under its owner's own code [m].
_WALKS = (("microban", 0.3, 1.68, 1.68), ("open_duck", 0.15, 0.9, 1.4), ("open_duck", 0.08, 0.2, 0.3))


class Past(NamedTuple):
    """What an owner's runtime remembers."""

    tick: int
    actions: list[Array]
    """The newest first."""
    goal: Array
    contacts: Array
    """Ukemi's estimate, since no observation that a robot can make holds the true ones."""


def measure(seed: int, quick: bool) -> Result:
    """Walk each robot as it came, and once more with a random adapter beside its export."""
    result = Result()
    random = np.random.default_rng(seed)
    ticks = 25 if quick else 500
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        owners = {robot: imported(robot, folder) for robot in _BY_HAND}
        rows = []
        walks = []
        for robot, command, least, most in _WALKS:
            owner = owners[robot]
            policy = owner.policy.with_parameters({"speed": command * WALKING_SHARE})
            walks.append(walk := _walk(owner, policy, owner.network, _BY_HAND[robot], command, ticks))
            miss = max(1 - walk["ahead"] / least, walk["ahead"] / most - 1, 0.0)
            result.checks.append(Check(f"{robot} at {command} m/s: share by which its distance is off", miss, 0.15))
            cells = {"ahead": f"{walk['ahead']:.2f} m", "aside": f"{walk['aside']:.2f} m"}
            rows.append({"robot": robot, "command": f"{command} m/s", **cells, "owner's": f"{least} to {most} m"})
        exports = []
        for robot, owner in owners.items():
            policy = _randomly_adapted(owner, random)
            exported = export_policy(policy, folder / f"{robot}.onnx").path
            command = policy.value("speed") / WALKING_SHARE
            exports.append(_walk(owner, policy, exported, _BY_HAND[robot], command, ticks // 5))
    result.checks += [
        Check("largest difference from onnxruntime's actions", max(walk["difference"] for walk in walks), 1e-4),
        Check("largest difference from the export's actions", max(walk["difference"] for walk in exports), 1e-4),
        Check("a network's tick over its period", max(walk["tick"] for walk in walks) / _PERIOD, 0.1),
    ]
    result.tables["In their own MJCF"] = rows
    result.details = {"walks": walks, "exports": exports}
    return result


def _randomly_adapted(owner: Imported, random: np.random.Generator) -> Policy:
    values = {}
    for name in NetworkWalk.tunable(owner.robot):
        default, lowest, highest = NetworkWalk.parameters[name]
        values[name] = default + (highest - lowest) * random.uniform(-0.05, 0.05)
    return owner.policy.with_parameters(values | {"steer": 0.0, "pace": 0.0})  # They act outside the network.


def _walk(
    owner: Imported, policy: Policy, network: Path, by_hand: Callable[..., Array], command: float, ticks: int
) -> dict[str, Any]:
    """Let Ukemi's controller drive the owner's model, with exact sensors and the model's own actuators."""
    robot = owner.robot.model_copy(update={"rate": 1 / _PERIOD})
    controller = policy.build(robot)
    assert isinstance(controller, NetworkWalk)
    model = mujoco.MjModel.from_xml_path(str(owner.scene))
    data = mujoco.MjData(model)
    _stand(model, data, controller.start_pose()[0])
    session = onnxruntime.InferenceSession(network)
    actuators = [model.actuator(joint).id for joint in controller.layout.joints]
    contacts = [index for index, column in enumerate(controller.layout.columns()) if column.term.term == "foot_contact"]
    controller.reset(_observation(data))
    actions = [np.zeros(len(actuators))] * 3
    differences = []
    times = []
    for tick in range(ticks):
        observation = _observation(data)
        goal = data.ctrl[actuators]
        began = time.perf_counter()
        controller.step(observation)
        times.append(time.perf_counter() - began)
        inputs = by_hand(model, data, command, Past(tick, actions, goal, controller.inputs[0, contacts]))
        (expected,) = session.run(None, {"obs": inputs[None].astype(np.float32)})
        differences.append(np.abs(expected - controller.action).max())
        actions = [controller.action[0], *actions[:2]]
        data.ctrl[actuators] = controller.goal[0]
        mujoco.mj_step(model, data, round(_PERIOD / model.opt.timestep))
        mujoco.mj_forward(model, data)
    figures = {"ahead": data.qpos[0], "aside": data.qpos[1], "difference": max(differences), "tick": np.median(times)}
    return {name: float(value) for name, value in figures.items()}


def _stand(model: mujoco.MjModel, data: mujoco.MjData, pose: Array) -> None:
    """Put the robot upright on the floor. Both models have their joints and actuators in Ukemi's order."""
    data.qpos[2] = 1.0
    data.qpos[7:] = pose
    data.ctrl[:] = pose
    mujoco.mj_forward(model, data)
    floor = model.geom("floor").id
    solid = [geom for geom in np.flatnonzero(model.geom_conaffinity) if geom != floor]
    data.qpos[2] -= min(mujoco.mj_geomDistance(model, data, floor, geom, 2.0, None) for geom in solid)
    mujoco.mj_forward(model, data)


def _observation(data: mujoco.MjData) -> Observation:
    accelerometer = data.sensor("imu_accel" if data.model.nu == 19 else "accelerometer").data
    imu_in_torso = data.xmat[data.model.jnt_bodyid[0]].reshape(3, 3).T @ data.site("imu").xmat.reshape(3, 3)
    zeros = np.zeros((1, data.model.nu))
    return Observation(
        time=data.time,
        position=data.qpos[None, 7:].copy(),
        velocity=data.qvel[None, 6:].copy(),
        load=zeros,
        age=zeros,
        stale=zeros > 0,
        angular_velocity_in_torso=data.qvel[None, 3:6].copy(),
        acceleration_in_torso=(imu_in_torso @ accelerometer)[None],
        orientation_torso_in_world=data.qpos[None, 3:7].copy(),
    )


def _microban(model: mujoco.MjModel, data: mujoco.MjData, command: float, past: Past) -> Array:
    right = [0, -0.175, -0.349, 0, -0.087, -0.175, 0, 0, 0.087]
    left = [0, 0.175, -0.349, 0, 0.087, -0.175, 0, 0, -0.087]
    gravity = -data.body("trunk").xmat[6:]
    angles = data.qpos[8:] - (right + left)
    return np.hstack([data.sensor("imu_ang_vel").data, gravity, angles, data.qvel[7:], past.actions[0], command, 0, 0])


def _open_duck(model: mujoco.MjModel, data: mujoco.MjData, command: float, past: Past) -> Array:
    imu = data.sensor("gyro").data, data.sensor("accelerometer").data
    joints = data.qpos[7:] - model.key("home").ctrl, 0.05 * data.qvel[6:]
    phase = math.tau * past.tick / 27
    memory = *past.actions, past.goal, past.contacts
    return np.hstack([*imu, command, np.zeros(6), *joints, *memory, math.cos(phase), math.sin(phase)])


_BY_HAND = {"microban": _microban, "open_duck": _open_duck}
