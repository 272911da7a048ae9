"""Turning a robot's readings into a controller's observations."""

import math

import numpy as np

from ukemi_control.estimator import AttitudeEstimator
from ukemi_control.safety import FALL_TILT, MAX_SILENCE, has_fallen
from ukemi_core.types import Array, Observation
from ukemi_dynamixel.chain import Reading

_JOLT_TIME = 0.1  # A shorter push on the accelerometer is no tilt [s].


class Observer:
    """Follows the attitude of one robot, once it has begun to."""

    def __init__(self) -> None:
        self._estimator: AttitudeEstimator | None = None
        self._imu_time = -math.inf
        self._upright: Array | None = None
        self._felt = np.zeros(3)

    @property
    def is_estimating(self) -> bool:
        """Whether observations have an attitude."""
        return self._estimator is not None

    @property
    def is_down(self) -> bool:
        """Whether the torso leans too far to recover."""
        if self._upright is not None:
            return bool(self._felt @ self._upright < math.cos(FALL_TILT) * np.linalg.norm(self._felt))
        return bool(self._estimator and has_fallen(self._estimator.orientation_torso_in_world)[0])

    def begin(self, reading: Reading, **tuning: float) -> None:
        """Start anew from one sample of the IMU, if there is one, and take its gyro for unbiased."""
        self._upright = None
        if reading.imu is not None:
            self._estimator = AttitudeEstimator(reading.imu[None, 3:], np.zeros((1, 3)), **tuning)
            self._imu_time = reading.imu_time

    def doubt(self, reading: Reading) -> None:
        """Until `begin`, tell a fall by how far gravity has turned since a reading. That needs no axes or scale."""
        assert reading.imu is not None
        self._felt = reading.imu[3:]
        self._upright = self._felt / (np.linalg.norm(self._felt) + 1e-9)

    def settle(self, samples_at_rest: Array) -> None:
        """Take the tilt and the gyro's bias from the IMU's last samples, shape (samples, 6)."""
        mean = samples_at_rest.mean(axis=0, keepdims=True)
        self._estimator = AttitudeEstimator(mean[:, 3:], mean[:, :3])

    def update(self, reading: Reading) -> None:
        """Take each reading once."""
        if self._estimator and reading.imu is not None and not reading.imu_stale:
            elapsed = min(reading.imu_time - self._imu_time, MAX_SILENCE)
            self._estimator.update(reading.imu[None, :3], reading.imu[None, 3:], elapsed)
            self._imu_time = reading.imu_time
            if self._upright is not None:
                self._felt = self._felt + (reading.imu[3:] - self._felt) * min(elapsed / _JOLT_TIME, 1.0)

    def observe(self, reading: Reading, now: float, start: float) -> Observation:
        """Return a reading as a batch of one, given the present time and the run's start on the robot's clock [s]."""
        estimator, imu = self._estimator, reading.imu
        return Observation(
            time=now - start,
            position=reading.position[None],
            velocity=reading.velocity[None],
            load=reading.load[None],
            age=now - reading.time[None],
            stale=reading.stale[None],
            markers=reading.markers,
            **({} if estimator is None or imu is None else estimator.fields(imu[None, 3:], reading.imu_stale)),
        )
