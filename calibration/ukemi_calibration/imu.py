"""Finding the IMU's biases and mounting, while the operator holds the torso in five ways."""

import math

import numpy as np

from ukemi_calibration.sitting import Sitting
from ukemi_core import rotations
from ukemi_core.calibration import ImuCalibration
from ukemi_core.errors import HardwareError, InputError
from ukemi_core.types import Array
from ukemi_dynamixel.board import Board

_UP_IN_TORSO = {
    "upright": (0, 0, 1),
    "flat on its back": (1, 0, 0),
    "flat on its front": (-1, 0, 0),
    "on its right side": (0, 1, 0),
    "on its left side": (0, -1, 0),
}
_SAMPLES, _INTERVAL = 100, 0.01
_STILL = np.repeat([0.08, 0.5], 3)  # The largest standard deviations of a robot at rest [rad/s, m/s²].
_TRIES = 3
_MISMATCH = math.radians(10)


def calibrate_imu(sitting: Sitting) -> ImuCalibration:
    """Calibrate the IMU on the bus, and write the file. The servos are left as they are."""
    robot = sitting.description
    if robot.imu is None:
        raise InputError(f"{robot.name} has no [imu] table, so there is no IMU to calibrate.")
    board = Board(robot.imu.part, sitting.buses[robot.imu.bus], None)
    ups = np.array([*_UP_IN_TORSO.values()], dtype=float)
    means = np.array([_at_rest(sitting, board, words, up) for words, up in zip(_UP_IN_TORSO, ups, strict=True)])
    bias = _centre_of_sphere(means[:, 3:])
    up_in_imu = (means[:, 3:] - bias) / rotations.GRAVITY
    orientation = _best_rotation(up_in_imu, ups)
    if not np.linalg.norm(rotations.rotate(orientation, up_in_imu) - ups, axis=1).max() < _MISMATCH:
        raise HardwareError(
            "The IMU's readings fit no way of mounting it. Check that left and right were the robot's own, and that "
            f"the board is a {robot.imu.board}. Nothing was saved."
        )
    found = ImuCalibration(
        gyro_bias=means[:, :3].mean(axis=0).round(5).tolist(),
        acceleration_bias=bias.round(4).tolist(),
        orientation_imu_in_torso=orientation.round(6).tolist(),
    )
    sitting.keep(imu=found)
    return found


def _at_rest(sitting: Sitting, board: Board, words: str, up_in_torso: Array) -> Array:
    """Return the mean of gyro and accelerometer, shape (6,)."""
    clock = board.bus.clock
    for attempt in range(_TRIES):
        sitting.operator.orient(f"{'It moved. ' * bool(attempt)}Keep the torso still, {words}.", up_in_torso)
        heard = []
        for _ in range(_SAMPLES):
            clock.sleep_until(clock.now() + _INTERVAL)
            if board.read():
                heard.append(board.sample)
        if len(heard) < _SAMPLES / 2:
            raise HardwareError(f"No answer from {board.part}. Check its cable, or run `ukemi servo doctor`.")
        if (np.array(heard).std(axis=0) < _STILL).all():
            return np.array(heard).mean(axis=0)
    raise HardwareError(f"The robot did not keep still {words}. Prop it up, and try again. Nothing was saved.")


def _centre_of_sphere(accelerations: Array) -> Array:
    """Gravity's size is known whichever way it points, so a tilt of the torso does not enter the bias."""
    centre = np.zeros(3)
    for _ in range(10):
        sizes = np.linalg.norm(accelerations - centre, axis=1).clip(1e-6)
        centre += np.linalg.lstsq((accelerations - centre) / sizes[:, None], sizes - rotations.GRAVITY)[0]
    return centre


def _best_rotation(given: Array, wanted: Array) -> Array:
    """Return the quaternion that best turns some vectors into others, by Davenport's method."""
    profile, twist = wanted.T @ given, np.cross(given, wanted).sum(axis=0)
    trace = np.trace(profile)
    gain = np.block([[trace, twist], [twist[:, None], profile + profile.T - trace * np.eye(3)]])
    quaternion = np.linalg.eigh(gain)[1][:, -1]
    return quaternion * np.copysign(1, quaternion[0])
