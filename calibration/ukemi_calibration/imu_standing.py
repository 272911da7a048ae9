"""Finding an IMU's axes and scale while the robot sways on flat feet, and its encoders tell how the torso turned."""

import math
from dataclasses import replace

import numpy as np

from ukemi_calibration.imu_axes import ImuResult, gyro_axes_of, nearest_orthogonal, with_accelerometer, with_gyro
from ukemi_calibration.sitting import CalibrationSession
from ukemi_control.deploy import signals_stop
from ukemi_control.devices.sensors import WithImu
from ukemi_control.imu.comparison import AlignedSignals
from ukemi_control.imu.sway import DURATION, sway
from ukemi_control.loop import ControlLoop
from ukemi_core.calibration import AS_READ, ImuCalibration
from ukemi_core.devices import Devices
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.imu import ALIGNED, axes_matrix
from ukemi_core.robot import Robot
from ukemi_core.types import Array
from ukemi_dynamixel.chain import Chain

ROUNDS = 3
"""Of bowing, twisting and rolling."""

_LEGS_APART = math.radians(2.5)
_BIAS_SHARE = 0.06  # Gravity that reads so little off its size is put down to the bias, and not to the scale.
_NO_BIAS = (
    "The accelerometer's bias cannot be told from a tilt of the board, and is taken for one. "
    "`ukemi calibrate imu` finds it by hand."
)


def calibrate_imu_standing(sitting: CalibrationSession) -> ImuResult:
    """Have a biped sway without balance feedback, find its IMU's axes, signs and scales, and write the file.

    Args:
        sitting: The connected robot, from `open_sitting`. Its joints' zeros and directions must be right.

    Returns:
        The calibration, and what the sway could not show.

    Raises:
        InputError: If the robot has no legs or no IMU.
        HardwareError: After a safe stop, or if the readings fit no IMU. Nothing is saved then.
        Stopped: If the operator gives no go-ahead, or stops the robot.
    """
    usual = sitting.usual_imu()
    robot = sitting.description.model_copy(update={"calibration": sitting.calibration.with_imu(AS_READ)})
    if robot.biped is None:
        raise InputError(f"{robot.name} has no legs to sway on. Leave out --standing, and turn it by hand.")
    loop = ControlLoop(_devices(sitting, robot))
    goals = np.vstack([sway(robot)] * ROUNDS)
    sitting.operator.place(f"Put {robot.name} on a hard, level floor, in its rest pose, and let go of it.")
    sitting.confirm(f"Let it stand up, and bow, twist and roll on its feet for {ROUNDS * DURATION:.0f} s?")
    with signals_stop(loop):
        readings = loop.sway(goals)
    comparison = AlignedSignals.of(robot, readings)
    acceleration_bias = _known_bias(sitting.calibration.imu, usual)
    result = _fit(comparison, usual, acceleration_bias)
    sitting.keep_imu(result.calibration)
    return result


def _devices(sitting: CalibrationSession, robot: Robot) -> Devices:
    if sitting.imu_feed is None:
        return Chain(robot, sitting.buses)
    return WithImu(robot, Chain(robot.model_copy(update={"imu": None}), sitting.buses), sitting.imu_feed)


def _known_bias(earlier: ImuCalibration | None, usual: ImuCalibration) -> Array:
    """Return the bias of the accelerometer's readings that a calibration by hand has found [m/s²], or zeros."""
    if earlier is None or earlier.source != usual.source:
        return np.zeros(3)
    to_board = axes_matrix(earlier.acceleration_axes or ALIGNED)
    return to_board.T @ earlier.acceleration_bias / earlier.acceleration_scale


def _fit(measured: AlignedSignals, usual: ImuCalibration, acceleration_bias: Array) -> ImuResult:
    if measured.legs_apart > _LEGS_APART or not measured.observed[1]:
        raise HardwareError(
            "The legs did not turn the torso as one. Check that both feet stay flat on the floor, and run "
            "`ukemi calibrate joints` first. Nothing was saved."
        )
    unbiased = replace(measured, acceleration=measured.acceleration - acceleration_bias)
    if unbiased.torso_kept_still:
        raise HardwareError("The IMU felt no sway. Stand the robot on the floor, and let go of it. Nothing was saved.")
    notes = [] if acceleration_bias.any() else [_NO_BIAS]

    gravity_by_legs = unbiased.acceleration_by_legs.mean(axis=0)
    gravity = unbiased.acceleration.mean(axis=0)
    scale = float(np.linalg.norm(gravity_by_legs) / np.linalg.norm(gravity).clip(1e-9))
    to_torso = nearest_orthogonal(unbiased.acceleration_by_legs.T @ unbiased.acceleration)
    if not measured.observed[0]:
        to_torso[1] *= np.sign(np.linalg.det(to_torso @ axes_matrix(usual.acceleration_axes or ALIGNED)))
        notes.append("The legs cannot roll the torso, so the accelerometer is assumed to be no mirror image.")
    found = with_accelerometer(usual, to_torso, 1.0 if abs(scale - 1) < _BIAS_SHARE else scale, acceleration_bias)

    gains, gyro_bias = measured.gyro_fit()
    axes, assumed = gyro_axes_of(found, gains.T, measured.observed)
    unscaled, _ = measured.corrected(with_gyro(found, axes, 1.0, gyro_bias)).gyro_fit()
    # Soles slip in a twist, so the scale comes from the roll and the pitch, each by how much of it there was.
    gain = np.average(np.diag(unscaled)[:2], weights=(measured.turn_by_legs.std(axis=0) * measured.observed)[:2])
    found = with_gyro(found, axes, 1 / max(float(gain), 1e-9), gyro_bias)

    if disagreements := measured.corrected(found).disagreements():
        raise HardwareError(
            f"The readings fit no way of mounting the IMU. With the best one, {'; '.join(disagreements)}. Check that "
            "the feet stay flat, and that the IMU is fixed to the torso. Nothing was saved."
        )
    return ImuResult(found, (*assumed, *notes))
