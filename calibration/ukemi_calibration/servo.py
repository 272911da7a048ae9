"""Exciting the servos of a fixed or suspended robot, and learning a bias from that."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ukemi_calibration.sitting import CalibrationSession
from ukemi_control.connection import Connection
from ukemi_control.deploy import record_trial
from ukemi_control.policy import Policy
from ukemi_core.errors import InputError
from ukemi_core.operator import BenchOperator
from ukemi_core.ports import check_has_zeros
from ukemi_core.robot import Robot
from ukemi_core.trial import new_trial_path
from ukemi_dynamixel.chain import Chain
from ukemi_dynamixel.models import servo_motor
from ukemi_sim.bias import Bias, learn
from ukemi_sim.physics.simulation import build_scene

DURATION = 12.0

_WIDENING = 0.4  # Beyond the robot's own poses, on the side with more room only [rad].
_CLEARANCE = 0.1  # From the limits [rad].
_FASTEST = 0.6  # Share of the no-load speed, at the peak of a move.


@dataclass(frozen=True)
class ServoResult:
    """What `calibrate_servo` learned."""

    bias: Bias
    """How the servos differ from the simulator's."""
    path: Path
    """The bias's file."""
    log: Path
    """The trial that it was learned from."""


def calibrate_servo(sitting: CalibrationSession, duration: float = DURATION, seed: int = 0) -> ServoResult:
    """Identify the servos: move every joint between random poses, and learn a bias from that trial.

    The operator fixes the robot upright, with its limbs free. The trial and the bias are saved in a folder beside the
    calibration file, which then names the bias.

    Args:
        sitting: The connected robot, from `open_sitting`.
        duration: About how long the joints move [s], from 2 to 120.
        seed: Seeds the poses and the fit.

    Returns:
        The bias, its file and the trial's.

    Raises:
        InputError: The duration is out of range, or the robot's model cannot be fixed in the air.
        HardwareError: A servo is silent, or the trial ended in a safe stop.
        Stopped: The operator gave no go-ahead, or stopped the robot.
    """
    if not 2 <= duration <= 120:
        raise InputError(f"The excitation may last from 2 to 120 s, not {duration:g}.")
    robot = sitting.robot
    check_has_zeros(robot, sitting.port, None)
    hung = suspended(robot)
    sitting.power_servos()
    connection = Connection(sitting.port, Chain(hung, sitting.buses), _Hanging(sitting.operator))
    folder = sitting.path.with_name(f"{sitting.path.stem}.servo")
    policy = excitation(hung, duration, seed)
    trial = record_trial(connection, policy, new_trial_path(folder))
    bias = learn(trial, robot=hung, seed=seed, progress=sitting.progress)
    if hung is not robot:
        bias = bias.carried_to(robot)
    bias_path = keep_bias(sitting, bias, trial.path)
    return ServoResult(bias, bias_path, trial.path)


def keep_bias(sitting: CalibrationSession, bias: Bias, log: Path, **results: Any) -> Path:
    """Save a bias beside its trial, and name it in the calibration file.

    Args:
        sitting: The connected robot.
        bias: The bias.
        log: The trial that it was learned from, whose number the bias's file takes.
        **results: Other keys to write to the calibration, as for `CalibrationSession.keep`.

    Returns:
        The bias's file.

    Raises:
        InputError: A file cannot be written.
    """
    number = log.name.rpartition("_")[2]
    path = log.with_name(f"bias_{number}.json")
    bias.save(path)
    sitting.keep(bias=os.path.relpath(path, sitting.path.parent), **results)
    return path


def suspended(robot: Robot) -> Robot:
    """Return the robot with its torso fixed in the air, or itself if it is fixed anyway."""
    if not build_scene(robot).floating:
        return robot
    model = ElementTree.fromstring(robot.model_xml)
    for body in model.iter("body"):
        for joint in [*body.findall("freejoint"), *body.findall("joint[@type='free']")]:
            body.remove(joint)
    hung = robot.model_copy(update={"model_xml": ElementTree.tostring(model, "unicode"), "biped": None, "imu": None})
    if build_scene(hung).floating:
        raise InputError(f"To be suspended, {robot.name} needs its free joint in {robot.model} itself.")
    return hung


def excitation(robot: Robot, duration: float, seed: int) -> Policy:
    """Return slow and quick moves between random poses, near those in the robot's file and clear of its limits."""
    random = np.random.default_rng(seed)
    joints = robot.calibrated_joints
    poses = np.array([robot.pose(name) for name in robot.poses])
    rest = robot.pose("rest")
    floor, ceiling = np.array([joint.limits for joint in joints]).T
    lowest = poses.min(axis=0)
    highest = poses.max(axis=0)
    upwards = ceiling - highest >= lowest - floor
    lowest = lowest - _WIDENING * ~upwards
    highest = highest + _WIDENING * upwards
    clearance = np.minimum(_CLEARANCE, (ceiling - floor) / 4)
    fastest = np.array([min(joint.max_speed, _FASTEST * servo_motor(joint.servo).no_load_speed) for joint in joints])
    times = [0.0]
    positions = [rest]
    while times[-1] < duration - 1.5:
        span = random.choice([0.2, 0.35, 0.6, 1.2])
        target = random.uniform(lowest, highest)
        reach = fastest * span / 1.5  # A cubic's peak speed is one and a half times its mean.
        target = np.clip(target, positions[-1] - reach, positions[-1] + reach)
        times.append(times[-1] + span)
        positions.append(np.clip(target, floor + clearance, ceiling - clearance))
    settings = {"times": [*times, times[-1] + 1.0], "positions": np.array([*positions, rest]).tolist()}
    return Policy(robot=robot.name, joints=robot.joint_names, task="track", controller="trajectory", settings=settings)


@dataclass(frozen=True)
class _Hanging:
    """An operator who hangs the robot up where a trial would have it stood."""

    operator: BenchOperator

    def place(self, instruction: str) -> None:
        self.operator.hang("Fix the robot upright in its rest pose, with room for every limb to swing.")

    def go_ahead(self, question: str) -> bool:
        return self.operator.go_ahead(question)

    def measure_distance(self) -> None:
        return None
