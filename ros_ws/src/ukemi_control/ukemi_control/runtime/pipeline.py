"""One tick: estimate, control, supervise, limit. The same code drives one robot and a batch of simulations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ukemi_control.families import duty_slopes
from ukemi_control.runtime.estimator import AttitudeEstimator
from ukemi_control.safety import Limiter, Notice, Proposal, Supervisor
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation, Sighting


@dataclass(slots=True, kw_only=True)
class Measurement:
    """What the sensors of a batch of robots gave in one tick. `Observation` explains the fields of the same name."""

    time: float
    position: Array
    velocity: Array
    load: Array
    age: Array
    stale: Array
    imu: Array | None = None
    """Gyro [rad/s], then accelerometer [m/s²], along the torso's axes, shape (batch, 6)."""
    imu_interval: float = 0.0
    """How long after the previous sample of the IMU this one was taken [s]."""
    imu_stale: bool = False
    markers: Sighting | None = None


class Actuation(NamedTuple):
    """What to send to the servos of a batch of robots in one tick."""

    goal: Array
    """Within the joint and speed limits [rad], shape (batch, joints)."""
    effort: Array | None = None
    """Each joint's share of its torque limit, shape (batch, joints). None is all of it."""
    fault: str | None = None
    """Why a supervisor wants the first robot to stop."""
    events: Sequence[Notice] = ()
    """What the supervisors saw happen to the first robot."""
    gain: Array | None = None
    """As in `Command`."""


class Commander(Protocol):
    """What a pipeline needs of a `Controller`, or of something that calls one on its behalf."""

    @property
    def stop_time(self) -> float: ...

    def reset(self, observation: Observation) -> None: ...

    def step(self, observation: Observation) -> Command: ...

    def stop(self) -> None: ...


class Pipeline:
    """Turns measurements into actuations.

    A simulation calls `hold`, `level` and `start` once, and then `step` at every tick. A robot's loop calls the stages
    of `step` one by one, because it also ramps, idles and looks for faults between them.

    Args:
        robot: The description.
        supervisors: They see each command, in this order.
    """

    limiter: Limiter
    """Holds the goals in force, from `hold` on."""
    observation: Observation
    """The latest observation."""

    def __init__(self, robot: Robot, supervisors: Sequence[Supervisor] = ()) -> None:
        self.robot = robot
        self.supervisors = list(supervisors)
        self.estimator: AttitudeEstimator | None = None
        """Follows the attitude, from `level` on."""
        self.end = math.inf
        """When the controller's run ends [s]."""
        self.gain: Array | None = None
        """The servos' gains in force, as in `Command`."""
        self._is_reset = False

    def hold(self, goal: Array) -> None:
        """Take the goals that the servos hold [rad], shape (batch, joints). The speed limit counts from them."""
        self.limiter = Limiter(self.robot, goal)
        self.gain = None

    def switch_gains(self, gain: Array | None) -> None:
        """Have other gains in force, and move the goals in force so that each servo goes on pushing as hard."""
        if gain is self.gain:
            return
        position = self.observation.position
        ratio = duty_slopes(self.robot, self.gain) / duty_slopes(self.robot, gain)
        self.limiter.goal = self.limiter.within_limits(position + ratio * (self.limiter.goal - position))
        self.gain = gain

    def level(self, acceleration_in_torso: Array, gyro_bias: Array | None = None, **tuning: float) -> None:
        """Begin to estimate the attitude of robots that are at rest.

        Args:
            acceleration_in_torso: The accelerometer [m/s²], shape (batch, 3).
            gyro_bias: The gyro [rad/s], shape (batch, 3); by default zero.
            **tuning: For the `AttitudeEstimator`.
        """
        if gyro_bias is None:
            gyro_bias = np.zeros(acceleration_in_torso.shape)
        self.estimator = AttitudeEstimator(acceleration_in_torso, gyro_bias, **tuning)

    def start(self, controller: Commander, duration: float = math.inf) -> None:
        """Hand over to a controller for some seconds, its winding down included."""
        self._controller = controller
        self.end = duration
        self._is_reset = False

    def step(self, measurement: Measurement) -> Actuation:
        """Do one whole tick. The first after `start` resets the controller and the supervisors."""
        observation = self.estimate(measurement)
        if not self._is_reset:
            self._controller.reset(observation)
            self.reset_supervisors(observation)
        return self.actuate(observation, self.control(observation))

    def reset_supervisors(self, observation: Observation) -> None:
        """Tell the supervisors that the controller's run begins with this observation."""
        for supervisor in self.supervisors:
            supervisor.reset(observation)
        self._is_reset = True

    def estimate(self, measurement: Measurement) -> Observation:
        """Advance the attitude by a new measurement, and return what a controller sees. Give each only once."""
        imu = measurement.imu
        if self.estimator and imu is not None:
            if measurement.imu_stale:
                self.estimator.miss(1 / self.robot.rate)
            else:
                self.estimator.update(imu[:, :3], imu[:, 3:], measurement.imu_interval)
        return self.observe(measurement)

    def observe(self, measurement: Measurement) -> Observation:
        """Return what a controller sees of a measurement, with the attitude as it stands."""
        attitude = {}
        if self.estimator and measurement.imu is not None:
            attitude = self.estimator.fields(measurement.imu[:, 3:], measurement.imu_stale)
        self.observation = Observation(
            time=measurement.time,
            position=measurement.position,
            velocity=measurement.velocity,
            load=measurement.load,
            age=measurement.age,
            stale=measurement.stale,
            markers=measurement.markers,
            **attitude,
        )
        return self.observation

    def control(self, observation: Observation) -> Command:
        """Return the controller's command. Near the `end` it is first told to wind down."""
        if observation.time >= self.end - self._controller.stop_time:
            self._controller.stop()
        return self._controller.step(observation)

    def actuate(self, observation: Observation, command: Command, after_fault: bool = False) -> Actuation:
        """Pass a command through the supervisors and the limits.

        Args:
            observation: What the command answers.
            command: For the whole batch.
            after_fault: Whether the robot is already stopping for a fault.

        Returns:
            What to send to the servos.

        Raises:
            UkemiError: If the goals have the wrong shape, or are not finite.
        """
        self.switch_gains(command.gain)
        limiter = self.limiter
        goal = limiter.wanted(command)
        effort = None
        fault = None
        events: list[Notice] = []
        for supervisor in self.supervisors:
            intervention = supervisor.supervise(observation, Proposal(command, goal, limiter.goal, after_fault))
            if intervention is None:
                continue
            if intervention.goal is not None:
                goal = limiter.within_limits(intervention.goal)
            if intervention.effort is not None:
                effort = intervention.effort
            fault = fault or intervention.fault
            events += intervention.events
        return Actuation(limiter.approach(goal), effort, fault, events, command.gain)
