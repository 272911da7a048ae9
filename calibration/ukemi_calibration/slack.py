"""Finding which way each spool of a rig winds in, and where its cord comes taut."""

import math
from collections.abc import Generator

import numpy as np

from ukemi_calibration.sitting import CalibrationSession
from ukemi_control.deploy import signals_stop
from ukemi_control.devices.camera import Camera, WithCamera
from ukemi_control.loop import ControlLoop
from ukemi_control.tendons.tug import Tug, tug
from ukemi_core.calibration import JointCalibration
from ukemi_core.devices import describe
from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation
from ukemi_dynamixel.chain import Chain

_ONSET = 0.2  # Frames in which a marker has come less than this share of its way may be noise.


def take_up_slack(sitting: CalibrationSession, camera: Camera) -> dict[str, JointCalibration]:
    """Wind in each tendon from wherever its spool is, until the camera sees a marker move.

    Args:
        sitting: The connected rig.
        camera: Its open camera.

    Returns:
        For each spool, by name, the direction that winds in and the zero at which its cord is just taut.

    Raises:
        HardwareError: A tendon has snapped or is not tied, or comes taut and moves no marker.
        Stopped: The operator stopped the rig.
    """
    robot = sitting.robot
    present = Chain(robot, sitting.buses, strict=False).read_fresh().position
    here = {
        joint.name: JointCalibration(zero=_wrapped(joint.zero + joint.direction * angle), direction=joint.direction)
        for joint, angle in zip(robot.calibrated_joints, present.tolist(), strict=True)
    }
    robot = robot.model_copy(update={"calibration": sitting.calibration.model_copy(update={"joints": here})})
    loop = ControlLoop(WithCamera(robot, Chain(robot, sitting.buses), camera))
    with signals_stop(loop):
        tugs = loop.perform(lambda goal: _tugs(robot, goal))
    found = {}
    for joint, (way, pulled) in zip(robot.calibrated_joints, tugs, strict=True):
        if pulled.result == "free":
            raise HardwareError(f"The tendon {describe(joint)} has snapped or is not tied. Tie it.")
        if pulled.result == "resisted":
            raise HardwareError(
                f"The tendon {describe(joint)} comes taut, but no marker moves. Free the rig, and check the cord."
            )
        zero = _wrapped(joint.zero + joint.direction * _onset(pulled, way))
        found[joint.name] = JointCalibration(zero=round(zero, 5), direction=1 if joint.direction == way else -1)
    return found


def _tugs(robot: Robot, goal: Array) -> Generator[Array, Observation, list[tuple[int, Tug]]]:
    results = []
    for index in range(len(robot.joints)):
        for way in (1, -1):
            if (pulled := (yield from tug(robot, goal, index, way))).result != "free":
                break
        results.append((way, pulled))
    return results


def _onset(pulled: Tug, way: int) -> float:
    """Follow the marker's way back to where it began, and return the spool's angle there [rad]."""
    first = max(np.flatnonzero(pulled.distances < _ONSET * pulled.distances[-1]), default=-1) + 1
    moving = slice(max(min(first, len(pulled.angles) - 2), 0), None)
    angles = pulled.angles[moving]
    distances = pulled.distances[moving]
    onset = np.polyfit(distances, angles, 1)[1] if len(angles) > 1 else angles[0]
    return way * max(way * float(onset), 0.0)


def _wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)
