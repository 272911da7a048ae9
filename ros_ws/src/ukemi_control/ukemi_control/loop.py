"""The control loop: read, estimate, control, safety, write."""

import contextlib
import math
from dataclasses import replace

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


class _Fell(Exception):
    """Leaves whatever the loop was doing."""


class ControlLoop:
    """Runs controllers on a robot, on absolute deadlines. `stop` and `emergency_stop` may come from any thread."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._robot, self._clock = chain, chain.robot, chain.bus.clock
        self._period = 1 / self._robot.rate
        self._stop_requested = self._emergency = False

    def stop(self) -> None:
        """Wind down, go to the rest pose and release torque. The loop runs nothing afterwards."""
        self._stop_requested = True

    def emergency_stop(self) -> None:
        """Release torque within a tick, wherever the robot is. The loop runs nothing afterwards."""
        self._stop_requested = self._emergency = True

    def run(self, controller: Controller, duration: float, recorder: Recorder) -> bool:
        """Take the robot from limp to the start pose, run the controller for `duration` seconds, and leave it limp.

        Only the controller's own ticks are recorded. A fall releases torque at once; whatever else happens, the robot
        goes to its rest pose first if it can.

        Returns:
            Whether the robot fell.

        Raises:
            HardwareError: After a safe stop.
            Stopped: After `stop` or `emergency_stop`.
        """
        self._start = self._now = self._clock.now()
        self._time = 0.0
        self._fault: str | None = None
        self._overruns = 0
        self._monitor = Monitor(self._robot)
        try:
            self._raise_if_stopping()
            self._check_ready()
            return self._run_powered(controller, duration, recorder)
        except BaseException as error:
            kind = "emergency_stop" if self._emergency else "stop" if isinstance(error, Stopped) else "fault"
            recorder.event(self._time, kind, reason=str(error) or type(error).__name__)
            raise

    def _check_ready(self) -> None:
        reading = self._chain.read_fresh()
        if trouble := self._monitor.trouble(reading):
            raise HardwareError(f"Torque stays off. {trouble}")
        self._estimator = None
        if reading.imu is not None:
            self._estimator = AttitudeEstimator(reading.imu[None, 3:], np.zeros((1, 3)))
            self._imu_time = reading.imu_time
            if self._robot.biped and has_fallen(self._estimator.orientation_torso_in_world)[0]:
                raise HardwareError(
                    "Torque stays off: the IMU says that the robot is not upright. "
                    "Put it on its feet, or check how the IMU is mounted."
                )

    def _run_powered(self, controller: Controller, duration: float, recorder: Recorder) -> bool:
        try:
            self._limiter = Limiter(self._robot, self._chain.enable_torque()[None])
            self._deadline = self._clock.now()
            try:
                self._prepare(controller)
                self._control(controller, duration, recorder)
            except _Fell:
                raise
            except BaseException:
                with contextlib.suppress(HardwareError, Stopped, _Fell):
                    self._move_to(self._robot.pose("rest")[None], interruptible=False)
                raise
            self._move_to(self._robot.pose("rest")[None], interruptible=False)
        except _Fell:
            self._release()
            recorder.event(self._time, "fall")
            self._raise_if_stopping()
            return True
        except BaseException as error:
            self._release(after=error)
            raise
        self._release()
        self._raise_if_stopping()
        return False

    def _release(self, after: BaseException | None = None) -> None:
        try:
            self._chain.release_torque()
        except HardwareError as failure:
            cause = self._fault or str(after or "")
            raise HardwareError(f"{cause} {failure}".strip() if cause != str(failure) else cause) from after

    def _raise_if_stopping(self) -> None:
        if self._fault:
            raise HardwareError(f"Safe stop. {self._fault}")
        if self._stop_requested:
            raise Stopped("Emergency stop: torque is off." if self._emergency else "Stopped: torque is off.")

    def _prepare(self, controller: Controller) -> None:
        """Ramp to the start pose, and measure the gyro's bias and the tilt there."""
        self._move_to(controller.start_pose(), interruptible=True)
        samples = []
        for tick in range(math.ceil((SETTLE_TIME + (GYRO_TIME if self._estimator else 0)) / self._period)):
            reading = self._sense()
            self._raise_if_stopping()
            if reading.imu is not None and tick * self._period >= SETTLE_TIME:
                samples.append(reading.imu)
        if samples:
            mean = np.mean(samples, axis=0)[None]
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

    def _move_to(self, pose: Array, interruptible: bool) -> None:
        origin = self._limiter.goal
        ticks = math.ceil(max(MIN_RAMP_TIME, np.abs(pose - origin).max() / RAMP_SPEED) / self._period)
        for tick in range(1, ticks + 1):
            self._sense()
            if interruptible:
                self._raise_if_stopping()
            self._send(origin + (pose - origin) * (1 - math.cos(math.pi * tick / ticks)) / 2)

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
        return replace(
            observation,
            angular_velocity_in_torso=self._estimator.angular_velocity_in_torso,
            acceleration_in_torso=reading.imu[None, 3:],
            orientation_torso_in_world=self._estimator.orientation_torso_in_world,
            imu_stale=reading.imu_stale,
        )

    def _health(self, reading: Reading) -> Health:
        return Health(
            voltage=reading.voltage,
            temperature=reading.temperature,
            faults=reading.faults,
            lost_packets=self._chain.lost_packets.copy(),
            overruns=self._overruns,
        )
