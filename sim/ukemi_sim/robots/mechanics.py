"""Checking a robot's file against the mechanics of its model: the legs' geometry, balance and strength."""

import math
from collections.abc import Iterator
from pathlib import Path

import mujoco
import numpy as np

from ukemi_core.legs import Legs
from ukemi_core.robot import ROLES
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.physics.scene import Scene
from ukemi_sim.robots.problem import Defect
from ukemi_sim.robots.statics import knee_moment, weight_offset

_ASKEW = math.radians(10)
_STRAINED = 0.6  # Of the stall torque.


def check_mechanics(scene: Scene, path: Path, loose: list[str]) -> Iterator[Defect]:
    """Check a robot's legs and poses against its model.

    Args:
        scene: The simulated robot.
        path: Its robot file, which the problems name.
        loose: The names of the model's hinges that have no servo.

    Yields:
        Each error or warning.
    """
    robot = scene.robot
    model = scene.model
    data = mujoco.MjData(scene.model)
    if loose and not robot.tendons:
        yield Defect(path, "joints", f"these hinges have no servo, and swing freely: {', '.join(loose)}", True)
    if robot.biped:
        yield from _of_legs(scene, path)
        yield from _of_stances(scene, path)
    for pose in robot.poses if not (scene.floating or robot.tendons) else ():
        data.qpos[scene.qpos] = robot.pose(pose)
        mujoco.mj_forward(model, data)
        for joint, torque in zip(robot.joints, np.abs(data.qfrc_bias[scene.dofs]), strict=True):
            if torque > _STRAINED * (most := motor_of(joint.servo).stall_torque * joint.torque_limit):
                cause = f"{joint.name} holds {torque:.2f} N m here, and its {joint.servo} stalls at {most:.2f}"
                yield Defect(path, f"poses.{pose}", cause, warning=True)


def _of_legs(scene: Scene, path: Path) -> Iterator[Defect]:
    robot = scene.robot
    model = scene.model
    data = mujoco.MjData(scene.model)
    assert robot.biped is not None
    data.qpos[3:7] = 1, 0, 0, 0
    data.qpos[scene.qpos] = Legs(robot).posed(np.zeros(len(robot.joints)), np.zeros((2, 5)))
    mujoco.mj_kinematics(model, data)
    for side, leg, foot in zip(("left", "right"), (robot.biped.left, robot.biped.right), scene.feet, strict=True):
        joints = {role: model.joint(name).id for role in ROLES if (name := getattr(leg, role))}
        for role, joint in joints.items():
            axis = "x" if "roll" in role else "y"
            along = data.xaxis[joint, "xy".index(axis)] * (-1 if role in leg.reversed else 1)
            if along < 0.8:
                remedy = "turns the other way: change `reversed`" if along < -0.8 else f"does not turn about {axis}"
                yield Defect(path, f"biped.{side}.{role}", f"{getattr(leg, role)} {remedy}")
        spans = np.diff([data.xanchor[joints[role]] for role in ROLES[1:4]], axis=0)
        for key, (x, _, z), length in zip(
            ("thigh", "shank"), spans, (robot.biped.thigh, robot.biped.shank), strict=True
        ):
            if abs(math.hypot(x, z) / length - 1) > 0.05:
                yield Defect(path, f"biped.{key}", f"it is {math.hypot(x, z):.4f} m in the model, not {length:g}")
            if abs(math.atan2(x, -z)) > _ASKEW:
                yield Defect(path, f"biped.{side}.straight", f"the {key} does not point down at these angles")
        if data.xquat[foot, 0] ** 2 < math.cos(_ASKEW / 2) ** 2:
            cause = "with straight legs, its axes must be the torso's"
            yield Defect(path.parent / robot.model, f"body {model.body(foot).name}", cause)


def _of_stances(scene: Scene, path: Path) -> Iterator[Defect]:
    robot = scene.robot
    assert robot.biped is not None
    knee = robot.joint(robot.biped.left.knee)
    for pose in ("stand", "rest"):
        if abs(weight_offset(scene, robot.pose(pose))) > 1:
            yield Defect(path, f"poses.{pose}", "the weight is not over the soles, so the robot topples")
        torque = knee_moment(scene) * math.sin(abs(Legs(robot).angles(robot.pose(pose))[0, 2]) / 2)
        if torque > _STRAINED * (most := motor_of(knee.servo).stall_torque * knee.torque_limit):
            cause = f"each knee holds about {torque:.2f} N m here, and its {knee.servo} stalls at {most:.2f}"
            yield Defect(path, f"poses.{pose}", cause, warning=True)
