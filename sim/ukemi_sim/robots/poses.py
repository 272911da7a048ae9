"""First poses for an imported robot, and a motion to learn from."""

import itertools
import math

import numpy as np

from ukemi_core.legs import SIDE, Legs
from ukemi_core.robot import Robot, Waypoint
from ukemi_core.types import Array
from ukemi_sim.falling.anatomy import Clearance
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.robots.statics import knee_moment, weight_offset

_SWING = 0.35  # Of each joint in the exercise [rad].
_MARGIN = 0.02  # From a limit [rad].
_TOUCH = 0.001  # m
# The bend [rad], and the share of its stall torque that it may take.
_KNEES = {"stand": (1.0, 0.25), "rest": (2.1, 0.4)}
_LEAN, _WIDTH = 0.15, 0.04  # rad
_TIMES = (0.0, 1.0, 1.8, 2.5, 3.4, 4.0, 4.8)


def with_poses(robot: Robot) -> Robot:
    """Return the robot with its poses and its `exercise`. A biped's are balanced over its soles."""
    lowest, highest = robot.limits
    margin = np.minimum(_MARGIN, (highest - lowest) / 4)
    limits = lowest + margin, highest - margin
    poses = {"rest": np.clip(0.0, *limits)}
    scene = Scene(robot, load_spec(robot))
    order = ("rest", "one_way", "other_way", "one_way", "rest", "other_way", "rest")
    home = "rest"
    if robot.biped:
        poses["lying"] = Legs(robot).posed(poses["rest"], np.zeros((2, 5))).clip(*limits)
        poses |= {name: _squat(scene, poses["lying"], limits, *desired) for name, desired in _KNEES.items()}
        order = ("stand", "rest", "one_way", "rest", "stand", "other_way", "stand")
        home = "stand"
    clearance = Clearance(_named(robot, poses))
    for name, sign in (("one_way", 1), ("other_way", -1)):
        poses[name] = pose = poses[home].copy()
        for index in np.flatnonzero(~np.isin(robot.joint_names, robot.leg_joint_names)):
            for share in (1.0, 0.5, 0.25, 0.0):
                pose[index] = np.clip(poses[home] + sign * (-1) ** index * share * _SWING, *limits)[index]
                if clearance.overlap(pose) < _TOUCH:
                    break
    exercise = tuple(Waypoint(time=time, pose=name) for time, name in zip(_TIMES, order, strict=True))
    return _named(robot, poses).model_copy(update={"exercise": exercise})


def _named(robot: Robot, poses: dict[str, Array]) -> Robot:
    pairs = {name: zip(robot.joint_names, pose.round(3).tolist(), strict=True) for name, pose in poses.items()}
    named = {name: {joint: angle for joint, angle in angles if angle} for name, angles in pairs.items()}
    return robot.model_copy(update={"poses": named})


def _squat(scene: Scene, straight: Array, limits: tuple[Array, Array], bend: float, share: float) -> Array:
    """Return the deepest balanced squat, up to a bend, that the limits and the knees' strength allow."""
    robot = scene.robot
    legs = Legs(scene.robot)
    assert robot.biped is not None
    allowed = share * motor_of(robot.joint(robot.biped.left.knee).servo).stall_torque
    deepest = min(bend, 2 * math.asin(min(allowed / knee_moment(scene), 1.0)))
    best = (math.inf, straight)
    width = SIDE * _WIDTH * (robot.biped.left.ankle_roll is not None)
    for knee in np.linspace(deepest, 0, 8):
        for lean, shift in itertools.product((_LEAN, 0.0, 0.3, 0.5), np.linspace(-0.4, 0.4, 41)):
            pitches = -knee / 2 + shift - lean, knee, -knee / 2 - shift
            pose = legs.posed(straight, np.column_stack([width, np.tile(pitches, (2, 1)), -width]))
            if (pose == pose.clip(*limits)).all():
                best = min(
                    best, (abs(weight_offset(scene, pose)) + abs(lean - _LEAN) / 2, pose), key=lambda one: one[0]
                )
        if best[0] < 0.25:
            break
    return best[1]
