"""First poses for an imported robot, and a motion to learn from."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from ukemi_control.families import find_motor
from ukemi_core.legs import SIDE, Legs
from ukemi_core.robot import Robot, Waypoint
from ukemi_core.robot.file import LIMIT_SLACK
from ukemi_core.types import Array
from ukemi_sim.falling.anatomy import Clearance
from ukemi_sim.physics.dynamics import motor_of
from ukemi_sim.physics.scene import Scene, load_spec
from ukemi_sim.robots.arms import HangingArms
from ukemi_sim.robots.statics import critical_ankle_stiffness, knee_moment, weight_offset

_SWING = 0.35  # Of each joint in the exercise [rad].
_MARGIN = 0.02  # From a limit [rad].
_TOUCH = 0.001  # m
# The bend [rad], and the share of its stall torque that it may take.
_KNEES = {"stand": (1.0, 0.25), "rest": (2.1, 0.4)}
_KNEES_OF_SOFT_LEGS = {"stand": (1.0, 0.12), "rest": (2.1, 0.12)}  # From any deeper, they sag and topple it.
_LEAN, _WIDTH = 0.15, 0.04  # rad
# The ankles' stiffness over that at which the robot topples. Knees and hips give too, and servos are often weak.
_LEAST_MARGIN, _GOOD_MARGIN = 1.5, 6.0
_MOST_STIFFENING = 7  # Every servo's register has room for this multiple of its factory gain.
_TIMES = (0.0, 1.0, 1.8, 2.5, 3.4, 4.0, 4.8)


def with_poses(robot: Robot, notes: list[str]) -> Robot:
    """Return the robot with its poses and its `exercise`. A biped's are balanced, and its arms hang.

    A biped whose servos are too soft to hold it up also gets higher gains and straighter knees, and a note says so.
    """
    stiffer = _with_standing_gains(robot, notes)
    knees = _KNEES if stiffer is robot else _KNEES_OF_SOFT_LEGS
    robot = stiffer
    lowest, highest = robot.limits
    margin = np.minimum(_MARGIN, (highest - lowest) / 4)
    limits = lowest + margin, highest - margin
    poses = {"rest": np.clip(0.0, *limits)}
    scene = Scene(robot, load_spec(robot))
    order = ("rest", "one_way", "other_way", "one_way", "rest", "other_way", "rest")
    home = "rest"
    if robot.biped:
        arms = HangingArms(scene, poses["rest"], limits)
        poses["lying"] = Legs(robot).posed(arms.closest(), np.zeros((2, 5))).clip(*limits)
        poses |= {name: _squat(scene, poses["lying"], limits, *desired) for name, desired in knees.items()}
        arms.clear(poses, notes)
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


def _with_standing_gains(robot: Robot, notes: list[str]) -> Robot:
    """Return a biped with higher gains if the factory's cannot hold it up, and add a note of that."""
    motors = {name: find_motor(robot.joint(name).servo) for name in robot.joint_names}
    if robot.biped is None or not all(motor and motor.duty_per_radian for motor in motors.values()):
        return robot
    ankle = robot.joint(robot.biped.left.ankle_pitch)
    motor = motor_of(ankle.servo)
    both_ankles = 2 * motor.stall_torque * motor.duty_slope(ankle.gain)
    margin = both_ankles / critical_ankle_stiffness(Scene(robot, load_spec(robot)))
    if ankle.gain or margin > _LEAST_MARGIN:
        return robot
    factor = min(round(_GOOD_MARGIN / margin), _MOST_STIFFENING)
    gains = {name: factor * motor.gain for name, motor in motors.items() if motor}
    notes.append(
        f"With their factory gains the legs could not hold the robot up, so all servos get {factor} times as much. "
        "Its pose `rest` is nearly upright, so hold the robot whenever torque goes off."
    )
    joints = [joint.model_copy(update={"gain": gains.get(joint.name, joint.gain)}) for joint in robot.joints]
    return robot.model_copy(update={"joints": tuple(joints)})


def with_keyframes(robot: Robot, keyframes: Mapping[str, Mapping[str, float]], notes: list[str]) -> Robot:
    """Return the robot with a model's keyframes among its poses, and add to the notes those that are left out."""
    poses = dict(robot.poses)
    for name, angles in keyframes.items():
        pose = np.array([angles.get(joint, 0.0) for joint in robot.joint_names])
        within_limits = pose.clip(*robot.limits)
        if name in poses or not name.isidentifier() or not np.allclose(pose, within_limits, rtol=0, atol=LIMIT_SLACK):
            notes.append(f"The keyframe {name} is left out: its name is taken or no word, or it is past the limits.")
        else:
            poses[name] = dict(zip(robot.joint_names, within_limits.tolist(), strict=True))
    return robot.model_copy(update={"poses": poses})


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
