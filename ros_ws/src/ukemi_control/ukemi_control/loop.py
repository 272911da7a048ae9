"""The control loop: read, estimate, control, safety, write."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from ukemi_control.controllers import Controller
from ukemi_control.estimator import AttitudeEstimator
from ukemi_control.safety import Limiter, Monitor, has_fallen
from ukemi_core.errors import HardwareError, Stopped
from ukemi_core.trial import Health, Recorder
from ukemi_core.types import Array, Observation
from ukemi_dynamixel.chain import Chain, Reading

RAMP_SPEED = 1.2
"""Mean speed of the joint that has furthest to go, on the way to the start or rest pose [rad/s]."""
MIN_RAMP_TIME = 0.4
SETTLE_TIME = 0.2
GYRO_TIME = 0.4
"""How long the standing robot's IMU is averaged for the gyro's bias [s]."""

_Ticks = list[tuple[Observation, Array]]


class _Fell(Exception):
    """Leaves whatever the loop was doing."""


class ControlLoop:
    """Runs controllers on a robot, on absolute deadlines. `stop` and `emergency_stop` may come from any thread."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._robot, self._clock = chain, chain.robot, chain.bus.clock
        self._period = 1 / self._robot.rate
        self._monitor = Monitor(self._robot)
        self._estimator: AttitudeEstimator | None = None
        self._fault: str | None = None
        self._stop_requested = self._emergency = False

    def stop(self) -> None:
        """Wind down, go to the rest pose and release torque. The loop runs nothing afterwards."""
        self._stop_requested = True

    def emergency_stop(self) -> None:
        """Release torque within a tick, wherever the robot is. The loop runs nothing afterwards."""
        self._stop_requested = self._emergency = True

    def check_ready(self) -> None:
        """Raise `HardwareError` unless every device answers and the robot is cool, charged and upright."""
        reading = self._chain.read_fresh()
        if trouble := self._monitor.trouble(reading):
            raise HardwareError(f"Torque stays off. {trouble}")
        if reading.imu is not None:
            self._estimator = AttitudeEstimator(reading.imu[None, 3:], np.zeros((1, 3)))
            self._imu_time = reading.imu_time
            if self._robot.biped and has_fallen(self._estimator.orientation_torso_in_world)[0]:
                raise HardwareError(
                    "Torque stays off: the IMU says that the robot is not upright. "
                    "Put it on its feet, or check how the IMU is mounted."
                )

    def run(self, controller: Controller, duration: float, recorder: Recorder) -> bool:
        """Take the robot from limp to the start pose, run the controller for `duration` seconds, and leave it limp.

        The controller's ticks are recorded, or the way to the start pose if the robot falls on it. A fall releases
        torque at once; whatever else happens, the robot goes to its rest pose first if it can.

        Returns:
            Whether the robot fell.

        Raises:
            HardwareError: After a safe stop.
            Stopped: After `stop` or `emergency_stop`.
        """
        self._start = self._now = self._clock.now()
        self._time, self._fault, self._overruns = 0.0, None, 0
        lead_in: _Ticks = []
        fell = False
        try:
            self._raise_if_stopping()
            self.check_ready()
            with contextlib.suppress(_Fell), self._torque_on():
                fell = True
                with self._resting_afterwards():
                    self._prepare(controller, lead_in)
                    lead_in.clear()
                    self._control(controller, duration, recorder)
                fell = False
            if fell:
                for observation, goal in lead_in:
                    recorder.tick(observation, goal)
                recorder.event(lead_in[-1][0].time if lead_in else self._time, "fall")
            self._raise_if_stopping()
        except BaseException as error:
            kind = "emergency_stop" if self._emergency else "stop" if isinstance(error, Stopped) else "fault"
            recorder.event(self._time, kind, reason=str(error) or type(error).__name__)
            raise
        return fell

    @contextlib.contextmanager
    def _torque_on(self) -> Iterator[None]:
        try:
            self._limiter = Limiter(self._robot, self._chain.enable_torque()[None])
            self._chain.read_fresh()  # Setting up took a while, which must not count as silence.
            self._deadline = self._clock.now()
            yield
        finally:
            try:
                self._chain.release_torque()
            except HardwareError as error:
                raise HardwareError(f"Safe stop. {self._fault} {error}" if self._fault else str(error)) from None

    @contextlib.contextmanager
    def _resting_afterwards(self) -> Iterator[None]:
        try:
            yield
        except _Fell:
            raise
        except BaseException:
            with contextlib.suppress(HardwareError, Stopped, _Fell):  # The first error is the one to report.
                self._rest()
            raise
        self._rest()

    def _raise_if_stopping(self) -> None:
        if self._fault:
            raise HardwareError(f"Safe stop. {self._fault}")
        if self._stop_requested:
            raise Stopped("Emergency stop: torque is off." if self._emergency else "Stopped: torque is off.")

    def _prepare(self, controller: Controller, lead_in: _Ticks) -> None:
        """Ramp to the start pose, and measure the gyro's bias and the tilt there."""
        ramp = self._ramp(controller.start_pose())
        averaged = math.ceil(GYRO_TIME / self._period) if self._estimator else 0
        samples = []
        for goal in ramp + ramp[-1:] * (math.ceil(SETTLE_TIME / self._period) + averaged):
            reading = self._sense()
            self._raise_if_stopping()
            lead_in.append((self._observe(reading), self._send(goal)))
            samples.append(reading.imu)
        if averaged:
            mean = np.array(samples[-averaged:]).mean(axis=0, keepdims=True)
            self._estimator = AttitudeEstimator(mean[:, 3:], mean[:, :3])

    def _control(self, controller: Controller, duration: float, recorder: Recorder) -> None:
        reading = self._sense()
        self._start, end, next_health = self._now, duration, 0.0
        controller.reset(self._observe(reading))
        while True:
            observation = self._observe(reading)
            self._time = observation.time
            if self._fault or self._stop_requested:
                end = min(end, self._time + controller.stop_time)
            if self._time >= end - controller.stop_time:
                controller.stop()
            recorder.tick(observation, self._send(controller.step(observation).position))
            if self._time >= next_health:
                recorder.health(self._time, self._health(reading))
                next_health += 1.0
            if self._time >= end - self._period / 2:
                return
            reading = self._sense()

    def _rest(self) -> None:
        for goal in self._ramp(self._robot.pose("rest")[None]):
            self._sense()
            self._send(goal)

    def _ramp(self, pose: Array) -> list[Array]:
        """Return each tick's goals on a smooth way from the present ones to a pose."""
        origin = self._limiter.goal
        pose = self._limiter.within_limits(pose)
        ticks = math.ceil(max(MIN_RAMP_TIME, np.abs(pose - origin).max() / RAMP_SPEED) / self._period)
        return [origin + (pose - origin) * (1 - math.cos(math.pi * tick / ticks)) / 2 for tick in range(1, ticks + 1)]

    def _sense(self) -> Reading:
        """Wait for the next tick, read, estimate, and look for trouble."""
        late = self._clock.now() - self._deadline
        if late > self._period / 2:  # Catching up would send a burst of commands.
            self._overruns += 1
            self._deadline += late
        self._clock.sleep_until(self._deadline)
        self._deadline += self._period
        self._raise_if_emergency()
        reading = self._chain.read()
        self._now = self._clock.now()
        self._raise_if_emergency()
        self._fault = self._fault or self._monitor.check(reading, self._now)
        if self._estimator and reading.imu is not None and not reading.imu_stale:
            self._estimator.update(reading.imu[None, :3], reading.imu[None, 3:], reading.imu_time - self._imu_time)
            self._imu_time = reading.imu_time
            if self._robot.biped and has_fallen(self._estimator.orientation_torso_in_world)[0]:
                raise _Fell
        return reading

    def _raise_if_emergency(self) -> None:
        if self._emergency:
            raise Stopped("Emergency stop: torque is off.")

    def _send(self, goal: Array) -> Array:
        return self._chain.write_goals(self._limiter.apply(goal)[0])

    def _observe(self, reading: Reading) -> Observation:
        observation = Observation(
            time=self._now - self._start,
            position=reading.position[None],
            velocity=reading.velocity[None],
            load=reading.load[None],
            age=self._now - reading.time[None],
            stale=reading.stale[None],
        )
        if self._estimator is None or reading.imu is None:
            return observation
        return self._estimator.complete(observation, reading.imu[None, 3:], reading.imu_stale)

    def _health(self, reading: Reading) -> Health:
        return Health(
            voltage=reading.voltage,
            temperature=reading.temperature,
            faults=reading.faults,
            lost_packets=self._chain.lost_packets.copy(),
            overruns=self._overruns,
        )
