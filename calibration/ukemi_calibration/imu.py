"""Finding an IMU's axes, scales, biases and mounting, while the operator turns the torso into five attitudes."""

import contextlib
import math
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ukemi_calibration.imu_axes import (
    ImuResult,
    gyro_axes_of,
    is_mirrored,
    nearest_orthogonal,
    with_accelerometer,
    with_gyro,
)
from ukemi_calibration.sitting import CalibrationSession
from ukemi_core.calibration import AS_READ, ImuCalibration
from ukemi_core.errors import HardwareError
from ukemi_core.ports import virtual_unit
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array
from ukemi_dynamixel.board import Board

# In this order, the shortest ways from one to the next turn the torso about each of its axes.
_UP_IN_TORSO = {
    "flat on its back": (1, 0, 0),
    "upright": (0, 0, 1),
    "on its right side": (0, 1, 0),
    "flat on its front": (-1, 0, 0),
    "on its left side": (0, -1, 0),
}
_INTERVAL = 0.01  # s
_CALM_TIME, _AVERAGED_TIME = 1.5, 1.0  # The robot must be still for the first, whose end is averaged [s].
_PATIENCE = 8.0  # s
_STILL = np.repeat([0.15, 0.5], 3)  # The largest standard deviations of a robot at rest [rad/s, m/s²].
_TRIES = 3
_MISMATCH = math.radians(10)
_WINDOW = 60  # Over so many samples, the gyro's turn is compared with gravity's.
_LEAST_TURN = math.radians(35)


def calibrate_imu(sitting: CalibrationSession) -> ImuCalibration:
    """Calibrate the IMU while the operator turns the torso into five attitudes, and write the calibration file.

    Args:
        sitting: The connected robot, from `open_sitting`. Its `progress` is told what the turns did not show.

    Returns:
        The IMU's axes, scales, biases and mounting.

    Raises:
        InputError: The robot has no IMU.
        HardwareError: The IMU is silent, the robot does not keep still, or the readings fit no mounting. Nothing is
            saved then.
        Stopped: The accelerometer reads as a mirror image, and the operator does not confirm that.
    """
    result = calibrate_imu_by_hand(sitting)
    for sentence in result.unobserved:
        sitting.progress(sentence)
    return result.calibration


def calibrate_imu_by_hand(sitting: CalibrationSession) -> ImuResult:
    """Calibrate the IMU while the operator turns the robot over, and write the file. The servos are left as they are.

    Gravity in five attitudes shows the accelerometer. How it moves between them shows the gyro.

    Args:
        sitting: The connected robot, from `open_sitting`.

    Returns:
        The calibration, and what the turns did not show.

    Raises:
        InputError: If the robot has no IMU.
        HardwareError: If the IMU is silent, or its readings fit no mounting. Nothing is saved then.
        Stopped: If the operator does not confirm a mirror image.
    """
    usual = sitting.usual_imu()
    record = _Record(sitting)
    ups = np.array([*_UP_IN_TORSO.values()], dtype=float)
    means = np.array([record.hold(words, up) for words, up in zip(_UP_IN_TORSO, ups, strict=True)])

    bias, radius = _sphere_through(means[:, 3:])
    up_in_sensor = (means[:, 3:] - bias) / radius
    to_torso = nearest_orthogonal(ups.T @ up_in_sensor)
    if not np.linalg.norm(up_in_sensor @ to_torso.T - ups, axis=1).max() < _MISMATCH:
        raise HardwareError(
            "The IMU's readings fit no way of mounting it. Check that left and right were the robot's own, and that "
            "the IMU is fixed to the torso. Nothing was saved."
        )
    found = with_accelerometer(usual, to_torso, GRAVITY / radius, bias)
    found, unobserved = _fit_gyro(found, np.array(record.times), np.array(record.samples), means[:, :3].mean(axis=0))
    if is_mirrored(to_torso, usual):
        _rule_out_swapped_sides(sitting, found, usual)
    sitting.keep_imu(found)
    return ImuResult(found, tuple(unobserved))


class _Record:
    """All of the IMU's samples as they come: gyro [rad/s] then accelerometer [m/s²]."""

    def __init__(self, sitting: CalibrationSession) -> None:
        imu = sitting.description.imu
        assert imu is not None
        self._sitting = sitting
        self._clock = sitting.buses[imu.bus].clock
        self._feed = sitting.imu_feed
        self._board = Board(imu.part, sitting.buses[imu.bus], AS_READ)
        self._source = self._feed.source if self._feed else str(imu.part)
        self.times: list[float] = []
        self.samples: list[Array] = []

    def hold(self, words: str, up_in_torso: Array) -> Array:
        """Have the torso turned into an attitude, and return the mean sample there, shape (6,)."""
        instruction = f"Turn the torso slowly by the shortest way, and keep it still, {words}."
        for attempt in range(_TRIES):
            with self._sampling_meanwhile():
                self._sitting.operator.orient(f"It moved. {instruction}" if attempt else instruction, up_in_torso)
            if (mean := self._mean_once_still()) is not None:
                return mean
        raise HardwareError(f"The robot did not keep still {words}. Prop it up, and try again. Nothing was saved.")

    def _mean_once_still(self) -> Array | None:
        start = self._clock.now()
        first = len(self.times)
        while (waited := self._clock.now() - start) < _PATIENCE:
            self._sample()
            if waited < _CALM_TIME:
                continue
            age = self._clock.now() - np.array(self.times[first:])
            recent = np.array(self.samples[first:])
            if np.count_nonzero(age < _AVERAGED_TIME) < 10:
                raise HardwareError(f"No answer from {self._source}. Check its cable, or run `ukemi servo doctor`.")
            if (recent[age < _CALM_TIME].std(axis=0) < _STILL).all():
                return recent[age < _AVERAGED_TIME].mean(axis=0)
        return None

    def _sample(self) -> None:
        self._clock.sleep_until(self._clock.now() + _INTERVAL)
        if self._feed:
            sample, _, stale = self._feed.take()
        else:
            stale = not self._board.read()
            sample = self._board.sample
        if sample is not None and not stale:
            self.times.append(self._clock.now())
            self.samples.append(sample)

    @contextlib.contextmanager
    def _sampling_meanwhile(self) -> Iterator[None]:
        """A person turns the robot before they answer the prompt. In lockstep no time passes until they have."""
        done = threading.Event()

        def keep_sampling() -> None:
            while not done.is_set() and virtual_unit(self._sitting.port) is None:
                self._sample()

        with ThreadPoolExecutor(1) as pool:
            sampling = pool.submit(keep_sampling)
            try:
                yield
            finally:
                done.set()
            sampling.result()


def _sphere_through(accelerations: Array) -> tuple[Array, float]:
    """Return the centre and the radius. Gravity has one size whichever way it points, so no tilt enters the bias."""
    unknowns = np.linalg.lstsq(np.column_stack([2 * accelerations, np.ones(5)]), (accelerations**2).sum(axis=1))[0]
    centre = unknowns[:3]
    return centre, max(float(np.linalg.norm(accelerations - centre, axis=1).mean()), 1e-9)


def _fit_gyro(found: ImuCalibration, times: Array, samples: Array, bias: Array) -> tuple[ImuCalibration, list[str]]:
    """Add the gyro to a calibration of the accelerometer, from d(up)/dt = up x angular velocity."""
    matrix, offset = found.to_torso()
    up = samples[:, 3:] @ matrix[3:, 3:].T + offset[3:]
    up /= np.linalg.norm(up, axis=1, keepdims=True).clip(1e-9)
    read_turn = (samples[1:, :3] - bias) * np.diff(times)[:, None]
    # How up would move if each of the gyro's readings were a turn about each of the torso's axes.
    steps = np.cross(up[1:, None], np.eye(3)).transpose(0, 2, 1)[..., None] * read_turn[:, None, None]
    total = np.cumsum(steps.reshape(len(steps), 3, 9), axis=0)
    causes = total[_WINDOW:] - total[:-_WINDOW]
    moved = up[1 + _WINDOW :] - up[1:-_WINDOW]
    turning = np.linalg.norm(moved, axis=1) > 0.25
    # A jump of gravity that the gyro knows nothing of is no turn.
    turning &= np.linalg.norm(causes, axis=(1, 2)) > 0.04
    turned = np.abs(np.cross(up[1:-_WINDOW], moved)[turning]).sum(axis=0) / _WINDOW
    causes = causes[turning].reshape(-1, 9)
    moved = moved[turning].ravel()

    responses = np.linalg.lstsq(causes, moved)[0].reshape(3, 3)
    axes, unobserved = gyro_axes_of(found, responses, turned > _LEAST_TURN)
    if not (turned > _LEAST_TURN).any():
        return with_gyro(found, axes, 1.0, bias), [*unobserved, "So is its scale."]
    predicted = causes @ with_gyro(found, axes, 1.0, bias).to_torso()[0][:3, :3].ravel()
    return with_gyro(found, axes, float(predicted @ moved / (predicted @ predicted)), bias), unobserved


def _rule_out_swapped_sides(sitting: CalibrationSession, found: ImuCalibration, usual: ImuCalibration) -> None:
    """An operator who takes left for right makes any IMU look like its own mirror image."""
    mirror = np.diag([-1, 1, -1, 1, -1, 1])  # A turn's sense changes where a direction's does not.
    unswapped = mirror @ found.to_torso()[0]
    unswapped /= np.linalg.norm(unswapped, axis=1, keepdims=True)
    if np.abs(unswapped - usual.to_torso()[0]).max() < 0.25:
        raise HardwareError(
            "The IMU reads as the usual one would in a mirror. Check that left and right were the robot's own, or use "
            "--standing, which needs no hands. Nothing was saved."
        )
    sitting.confirm("The accelerometer reads as a mirror image. Were left and right the robot's own?")
