"""What an IMU read during a sway, beside what the legs say that it should have read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ukemi_control.imu.stance import Stance
from ukemi_core import rotations
from ukemi_core.calibration import ImuCalibration
from ukemi_core.devices import Reading
from ukemi_core.errors import HardwareError
from ukemi_core.links import FramePose
from ukemi_core.robot import Robot
from ukemi_core.rotations import GRAVITY
from ukemi_core.types import Array

TURNS = ("roll", "pitch", "yaw")
"""The turns about the torso's x, y and z."""
LEAST_TURN = math.radians(0.5)
"""A turn with a smaller standard deviation is lost in the encoders' steps."""

_STEP = 0.02  # Of the common time grid [s].
_SMOOTHING = 0.12  # The standard deviation of a Gaussian window [s].
_FEWEST_SAMPLES = 15
_GYRO_GAINS = 0.75, 1.3  # Between these the robot balances as it should.
_ACCELEROMETER_GAINS = 0.5, 1.6  # It only trims the tilt, so the sign is what matters.
_GRAVITY_GAINS = 0.8, 1.25
_CROSSTALK = 0.4
_LARGEST_TILT = math.radians(15)
_NO_MOTION = 0.25  # Of what the legs say.


@dataclass(frozen=True)
class AlignedSignals:
    """Signals on one time grid, smoothed alike. Each has the shape (samples, 3), and is along the torso's axes."""

    time: Array
    """[s], shape (samples,)."""
    turn_by_legs: Array
    turn_by_gyro: Array
    """The integrals of the angular velocity [rad]."""
    acceleration_by_legs: Array
    acceleration: Array
    """What the accelerometer should have read, and what it did [m/s²]."""
    legs_apart: float
    """The largest standard deviation of the difference between the turns that the two legs show [rad]."""

    @classmethod
    def of(cls, robot: Robot, readings: Sequence[Reading]) -> Self:
        """Compare the readings of a biped that kept its feet flat. Raises `HardwareError` if the IMU gave too few."""
        assert robot.imu is not None
        fresh = [reading for reading in readings if not reading.imu_stale]
        if len(fresh) < _FEWEST_SAMPLES:
            raise HardwareError(f"The IMU ({readings[-1].imu_source}) gave next to no new samples. Check its cable.")
        imu_times = np.array([reading.imu_time for reading in fresh])
        time = np.arange(imu_times[0], imu_times[-1], _STEP)
        samples = np.array([reading.imu for reading in fresh])
        rates = (samples[1:, :3] + samples[:-1, :3]) / 2
        turn_by_gyro = _resampled(time, imu_times[:, None], _summed(rates * np.diff(imu_times)[:, None]))
        acceleration = _resampled(time, imu_times[:, None], samples[:, 3:])

        joint_times = np.array([reading.time for reading in readings])
        position = _resampled(time, joint_times, np.array([reading.position for reading in readings]))
        torsos = Stance(robot).torso_over_soles(position)
        left, right = (_smoothed(_turn_of(torso.orientation)) for torso in torsos)
        felt = [_felt(torso, np.array(robot.imu.position_in_torso)) for torso in torsos]
        return cls(
            time=time - time[0],
            turn_by_legs=(left + right) / 2,
            turn_by_gyro=_smoothed(turn_by_gyro),
            acceleration_by_legs=np.mean(felt, axis=0),
            acceleration=_smoothed(acceleration),
            legs_apart=float((left - right).std(axis=0).max()),
        )

    def corrected(self, calibration: ImuCalibration) -> Self:
        """Return the comparison as it would have been if a calibration had been applied to the IMU's samples."""
        matrix, offset = calibration.to_torso()
        return replace(
            self,
            turn_by_gyro=self.turn_by_gyro @ matrix[:3, :3].T + self.time[:, None] * offset[:3],
            acceleration=self.acceleration @ matrix[3:, 3:].T + offset[3:],
        )

    @property
    def observed(self) -> Array:
        """For each of `TURNS`, whether the legs made enough of it to tell, shape (3,)."""
        return self.turn_by_legs.std(axis=0) > LEAST_TURN

    def gyro_fit(self) -> tuple[Array, Array]:
        """Fit `gyro = gains @ angular velocity + bias`.

        Returns:
            The gains, shape (3, 3), with zeros in the columns that were not `observed`; and the bias [rad/s].
        """
        causes = np.column_stack([self.turn_by_legs * self.observed, self.time, np.ones(len(self.time))])
        effects = np.linalg.lstsq(causes, self.turn_by_gyro)[0]
        return effects[:3].T, effects[3]

    def tilt_gains(self) -> Array:
        """Return the accelerometer's change for a change that is due along x and y, shape (3, 2)."""
        causes = np.column_stack([self.acceleration_by_legs[:, :2], np.ones(len(self.time))])
        return np.linalg.lstsq(causes, self.acceleration)[0][:2].T

    @property
    def torso_kept_still(self) -> bool:
        """Whether neither sensor felt the sway, as on a robot that hangs from a stand."""
        gyro_gains, _ = self.gyro_fit()
        gravity = np.linalg.norm(self.acceleration.mean(axis=0)) / GRAVITY
        felt_a_turn = np.abs(gyro_gains[:, 1]).max() > _NO_MOTION
        return bool(not felt_a_turn and np.abs(self.tilt_gains()[:, 0]).max() < _NO_MOTION * gravity)

    def disagreements(self) -> list[str]:
        """Return a phrase for each way in which the IMU contradicts the legs."""
        found = []
        mean = self.acceleration.mean(axis=0)
        due = self.acceleration_by_legs.mean(axis=0)
        gravity = float(np.linalg.norm(mean) / np.linalg.norm(due))
        tilt = math.atan2(np.linalg.norm(np.cross(mean, due)), mean @ due)
        if not _GRAVITY_GAINS[0] < gravity < _GRAVITY_GAINS[1]:
            found.append(f"the accelerometer reads gravity {gravity:.2g} times as large as it is")
        elif tilt > _LARGEST_TILT:
            found.append(f"the accelerometer takes the torso to lean {math.degrees(tilt):.0f}° more than it does")
        else:
            tilt_gains = self.tilt_gains()
            for turn, axis in ((0, 1), (1, 0)):  # A roll shows along y, and a pitch along x.
                if self.observed[turn] and (how := _misreading(tilt_gains[:2, axis], axis, _ACCELEROMETER_GAINS)):
                    found.append(f"the accelerometer reads a {TURNS[turn]} {how}")
        gyro_gains, _ = self.gyro_fit()
        for turn in (0, 1):
            if self.observed[turn] and (how := _misreading(gyro_gains[:, turn], turn, _GYRO_GAINS)):
                found.append(f"the gyro reads a {TURNS[turn]} {how}")
        if gyro_gains[2, 2] < -_CROSSTALK:  # Soles slip in a twist, so only its sign is judged.
            found.append("the gyro reads a yaw backwards")
        return found


def _misreading(response: Array, axis: int, sound_gains: tuple[float, float]) -> str | None:
    """Say what is wrong with a sensor's response on each axis to a unit along one, or return None."""
    gain = response[axis]
    crosstalk = np.abs(np.delete(response, axis)).max()
    if crosstalk > max(_CROSSTALK * abs(gain), _NO_MOTION / 4):
        return "on another axis"
    if gain < 0:
        return "backwards"
    if not sound_gains[0] < gain < sound_gains[1]:
        return f"{gain:.2g} times as large as it is"
    return None


def _felt(torso: FramePose, imu_in_torso: Array) -> Array:
    """Return what an accelerometer feels on a torso that goes through some poses [m/s²], smoothed."""
    place = _smoothed(torso.then(FramePose(imu_in_torso)).position)
    acceleration = np.gradient(np.gradient(place, _STEP, axis=0), _STEP, axis=0)
    gravity = GRAVITY * _smoothed(rotations.up_in_body(torso.orientation))
    return gravity + rotations.rotate(rotations.inverse(torso.orientation), acceleration)


def _turn_of(orientation: Array) -> Array:
    """Return the integral of the angular velocity in the turning frame, for quaternions of shape (samples, 4)."""
    steps = rotations.multiply(rotations.inverse(orientation[:-1]), orientation[1:])
    return _summed(rotations.to_rotation_vector(steps))


def _summed(steps: Array) -> Array:
    return np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])


def _resampled(time: Array, times: Array, values: Array) -> Array:
    """Interpolate each column of `values`, taken at its column of `times`, or at the only one."""
    columns = zip(np.broadcast_to(times, values.shape).T, values.T, strict=True)
    return np.column_stack([np.interp(time, at, column) for at, column in columns])


def _smoothed(values: Array) -> Array:
    reach = round(3 * _SMOOTHING / _STEP)
    window = np.exp(-((np.arange(-reach, reach + 1) * _STEP / _SMOOTHING) ** 2) / 2)
    padded = np.pad(values, ((reach, reach), (0, 0)), mode="edge")
    return np.column_stack([np.convolve(column, window / window.sum(), "valid") for column in padded.T])
