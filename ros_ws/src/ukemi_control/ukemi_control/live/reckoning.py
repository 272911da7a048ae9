"""Dead reckoning: where a biped has got to, by its legs and its gyro, and how wrong that may be."""

import math
from typing import NamedTuple

import numpy as np

from ukemi_control.odometry import Odometer
from ukemi_control.runtime.ticker import Tick
from ukemi_control.safety import has_fallen
from ukemi_core import rotations
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

# Slip and a gyro's faults are systematic, so these standard deviations add up, and not their squares.
_SLIP = 0.1  # Of the distance walked.
_SHUFFLE = 0.005  # While the legs step, even on the spot [m/s].
_GYRO_SCALE = 0.025  # Of the angle turned.
_GYRO_DRIFT = 0.004  # rad/s
_FALL = 1.0, 0.7  # What a fall adds: in lengths of a leg, and to the heading [rad].

_SMOOTHING_TIME = 0.5  # The sway of each step is no part of the velocity [s].
_STILL_TURN = 0.2  # rad/s
_STEPPING_SPEED = 0.5  # Of the fastest leg joint [rad/s].
_YAW_RESET = 0.02  # A step of the yaw that is so far from the gyro's is the estimator's new beginning [rad].
_LONGEST_TICK = 0.5  # s


class Odometry(NamedTuple):
    """A pose on the floor, from where the robot first stood, with standard deviations."""

    position_in_odom: Array
    """x and y [m], shape (2,)."""
    orientation_torso_in_odom: Array
    """A quaternion (w, x, y, z)."""
    velocity: Array
    """Forwards and to the left [m/s], and the rate of turn [rad/s], over the last half second."""
    position_deviation: float
    """Along each axis [m]."""
    heading_deviation: float
    """[rad]"""
    velocity_deviation: Array
    """Like `velocity`."""


class Reckoner:
    """Follows a biped with an IMU while it is on its feet with torque on. It cannot notice that it is carried."""

    def __init__(self, robot: Robot) -> None:
        assert robot.biped is not None
        self._robot = robot
        self._leg_length = robot.biped.thigh + robot.biped.shank
        self._leg_joints = robot.indices(robot.leg_joint_names)
        self._odometer: Odometer | None = None
        self._ankles = np.zeros(0)
        self._time = -math.inf
        self._last_yaw = 0.0
        self._position = np.zeros(2)
        self._heading = 0.0
        self._velocity = np.zeros(3)
        self._stepping = 0.0
        self._position_deviation = 0.0
        self._heading_deviation = 0.0

    @classmethod
    def of(cls, robot: Robot) -> "Reckoner | None":
        """Return one for a robot, unless it lacks two legs or an IMU."""
        return cls(robot) if robot.biped and robot.imu else None

    def update(self, tick: Tick) -> Odometry | None:
        """Take the next tick, and return the estimate; or None if the IMU gave no attitude."""
        observation = tick.observation
        orientation = observation.orientation_torso_in_world
        if orientation is None:
            return None
        interval = observation.time - self._time
        if not 0 < interval < _LONGEST_TICK:  # Each controller counts its time anew.
            interval = 1 / self._robot.rate
        self._time = observation.time
        yaw = float(rotations.roll_pitch_yaw(orientation[0])[2])

        is_down = bool(has_fallen(orientation)[0])
        if self._odometer and is_down:
            self._position_deviation += _FALL[0] * self._leg_length
            self._heading_deviation += _FALL[1]
        if is_down or tick.goal is None:
            self._odometer = None
            self._velocity = np.zeros(3)
        elif self._odometer is None:
            self._begin_if_still(observation, orientation)
        else:
            self._advance(observation, orientation, math.remainder(yaw - self._last_yaw, math.tau), interval)
        self._last_yaw = yaw

        to_heading = rotations.from_rotation_vector(np.array([0.0, 0.0, self._heading - yaw]))
        return Odometry(
            self._position.copy(),
            rotations.multiply(to_heading, orientation[0]),
            self._velocity.copy(),
            self._position_deviation,
            self._heading_deviation,
            self._velocity_deviation(),
        )

    def _begin_if_still(self, observation: Observation, orientation: Array) -> None:
        """A robot that stands still has its soles level, which shows how its IMU is askew."""
        assert observation.angular_velocity_in_torso is not None
        if np.abs(observation.angular_velocity_in_torso).max() < _STILL_TURN and not self._is_stepping(observation):
            self._odometer = Odometer(self._robot, observation.position, orientation)
            self._ankles = self._locate_ankles(observation, orientation)

    def _advance(self, observation: Observation, orientation: Array, turn: float, interval: float) -> None:
        assert observation.angular_velocity_in_torso is not None
        by_gyro = float(rotations.rotate(orientation[0], observation.angular_velocity_in_torso[0])[2]) * interval
        if abs(turn - by_gyro) > _YAW_RESET:
            turn = by_gyro
        ankles = self._locate_ankles(observation, orientation)
        ahead, left = Odometer.advance(self._ankles, ankles)
        self._ankles = ankles

        cosine = math.cos(self._heading + turn / 2)
        sine = math.sin(self._heading + turn / 2)
        self._position += ahead * cosine - left * sine, ahead * sine + left * cosine
        self._heading += turn
        weight = min(interval / _SMOOTHING_TIME, 1.0)
        self._velocity += weight * (np.array([ahead, left, turn]) / interval - self._velocity)
        self._stepping += weight * (self._is_stepping(observation) - self._stepping)

        slip, _, drift = self._velocity_deviation()
        self._heading_deviation += drift * interval
        self._position_deviation += (slip + self._speed * self._heading_deviation) * interval

    @property
    def _speed(self) -> float:
        return math.hypot(*self._velocity[:2])

    def _velocity_deviation(self) -> Array:
        slip = _SLIP * self._speed + _SHUFFLE * self._stepping
        return np.array([slip, slip, _GYRO_SCALE * abs(self._velocity[2]) + _GYRO_DRIFT])

    def _is_stepping(self, observation: Observation) -> bool:
        return bool(np.abs(observation.velocity[0, self._leg_joints]).max() > _STEPPING_SPEED)

    def _locate_ankles(self, observation: Observation, orientation: Array) -> Array:
        assert self._odometer is not None
        readings = observation.position, orientation, observation.velocity, observation.load
        return self._odometer.ankles(*(reading[None] for reading in readings))[0, 0]
