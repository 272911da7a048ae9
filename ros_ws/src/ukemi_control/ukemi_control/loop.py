"""The control loop: taking a robot from limp through a controller's run, and back to limp."""

import contextlib
import math
from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from ukemi_control import plugins
from ukemi_control.controllers import Controller
from ukemi_control.falling.guard import Guard
from ukemi_control.falling.library import Side
from ukemi_control.falling.rise import Rise
from ukemi_control.guarding import library_of
from ukemi_control.imu import proof
from ukemi_control.imu.sway import sway
from ukemi_control.runtime.controller_thread import ControllerThread
from ukemi_control.runtime.ending import Ending
from ukemi_control.runtime.estimator import is_rocking
from ukemi_control.runtime.ramps import ASTRAY, Arrival, ramp
from ukemi_control.runtime.ticker import Fell, Tick, Ticker
from ukemi_core.devices import Devices, Reading
from ukemi_core.errors import HardwareError, Stopped
from ukemi_core.rotations import GRAVITY, up_in_body
from ukemi_core.trial import Event, Health, Recorder
from ukemi_core.types import Array, Command, Observation

SETTLE_TIME = 0.2
"""How long the robot holds its start pose before anything is measured [s]."""
GYRO_TIME = 0.4
"""How long the standing robot's IMU is averaged for the gyro's bias [s]."""
LONGEST_GYRO_TIME = 1.6
"""If the robot rocked meanwhile, it is averaged anew for twice as long, up to this [s]."""
LONGEST_WIND_DOWN = 5.0
"""After a stop, a controller gets no longer than this, whatever its `stop_time` [s]."""
LONGEST_SETTLING = 3.0
"""A controller that has not come to a stand by the end of its run gets so much longer [s]."""

_IDLE_GAIN = 3.0  # Until the first run has measured the gyro's bias, the accelerometer must outweigh it [1/s].

Result = TypeVar("Result")
Driver = Controller | ControllerThread


class ControlLoop:
    """Runs controllers on a robot, on absolute deadlines. `stop` and `emergency_stop` may come from any thread.

    Args:
        chain: The robot's devices.
        watch: Hears of every tick after its command is sent, ramps and idling included. It must return at once.
        tell: Likewise hears of what the fall guard does, and of getting up. Times are on the wall clock.
    """

    def __init__(
        self, chain: Devices, watch: Callable[[Tick], None] | None = None, tell: Callable[[Event], None] | None = None
    ) -> None:
        self._chain = chain
        self._robot = chain.robot
        self.library = library_of(self._robot)
        """Guards every run whose controller brings no library of its own. None switches the guard off."""
        self._ticker = Ticker(chain, watch, tell)
        self._ending = Ending(self._ticker)

    @property
    def stop_requested(self) -> bool:
        """Whether `stop` or `emergency_stop` has been called since the last `rearm`."""
        return self._ticker.stop_requested

    def stop(self) -> None:
        """Wind down, go to the rest pose and release torque. The loop runs nothing afterwards, until `rearm`."""
        self._ticker.stop_requested = True

    def emergency_stop(self) -> None:
        """Release torque within a tick, wherever the robot is. The loop runs nothing afterwards, until `rearm`."""
        self._ticker.is_emergency = True
        self._ticker.stop_requested = True

    def raise_if_emergency(self) -> None:
        """Raise `Stopped` after `emergency_stop`. Whoever drives the devices without the loop calls this often."""
        self._ticker.raise_if_emergency()

    def rearm(self) -> None:
        """Forget earlier stops and faults. For the loop's own thread, between runs."""
        self._ticker.fault = None
        self._ticker.stop_requested = False
        self._ticker.is_emergency = False
        self._ticker.timer.resume()

    def idle(self) -> Observation:
        """Spend one tick reading a limp robot. Raises `Stopped` after an emergency stop."""
        ticker = self._ticker
        observation = ticker.read()
        if ticker.pipeline.estimator is None:
            ticker.level(gain=_IDLE_GAIN)
            observation = ticker.observe()
        ticker.report(observation, None)
        return observation

    def keep_waiting(self) -> bool:
        """Idle for a tick, and tell whether no stop has been asked for."""
        with contextlib.suppress(Stopped):
            self.idle()
        return not self.stop_requested

    def health(self) -> Health:
        """Return the state of the servos at the last tick."""
        return self._ticker.health()

    def check_ready(self) -> None:
        """Raise `HardwareError` unless every device answers and the robot is cool, charged and upright."""
        self._ticker.check_sound()
        if self._ticker.is_down:
            raise HardwareError(
                "Torque stays off: the IMU says that the robot is not upright. Put it on its feet. "
                f"If it is on them, the IMU is mounted otherwise than Ukemi takes it to be. {proof.CURE}"
            )

    def is_lying(self) -> bool:
        """Tell whether the limp robot is off its feet. Raises unless it is sound, and has a library to get up with."""
        rise = Rise(self._robot, self.library)
        reading = self._ticker.check_sound()
        assert reading.imu is not None
        lying = not rise.is_on_feet(reading.position[None], reading.imu[None, 3:] / GRAVITY)
        if lying and self._chain.imu_is_doubted:
            proof.check_could_be_lying(self._robot, reading.position)
        return lying

    def run(
        self,
        controller: Controller,
        duration: float,
        recorder: Recorder | None = None,
        get_up: bool = False,
        guarded: Callable[[], None] | None = None,
    ) -> bool:
        """Take the robot from limp to the start pose, run the controller, and leave the robot limp.

        The guard sees a fall through, and without one torque is released at once. Whatever else happens, the robot
        goes to its rest pose first if it can. A rig that has misbehaved then tugs at its tendons, to name the cause.
        A biped whose IMU is doubted first sways as it rises, to check the IMU against its legs.

        Args:
            controller: What to run. One of a user's own runs on another thread, so that it cannot hold up a stop.
            duration: For how long [s].
            recorder: Gets the controller's ticks, and the way to or from them if the robot falls on it.
            get_up: Whether the robot may begin on the floor.
            guarded: Called once the guard is on, before the robot goes to the start pose.

        Returns:
            Whether the robot fell.

        Raises:
            TorqueStillOn: If a servo may still have torque, whatever else went wrong.
            HardwareError: After a safe stop.
            InputError: After a safe stop, if a user's controller failed or did not return.
            Stopped: After `stop` or `emergency_stop`.
        """
        ticker = self._ticker
        library = controller.library or self.library
        rise = Rise(self._robot, library) if get_up else None
        guard = Guard(self._robot, library) if library else None
        swaying = sway(self._robot, self._robot.pose("rest")) if self._chain.imu_is_doubted else None
        ending = self._begin(recorder)
        try:
            ticker.raise_if_stopping()
            if rise:
                ticker.check_sound()
            else:
                self.check_ready()
            with self._driver_of(controller) as driver, ending.torque_on():
                if rise:
                    self._rise(rise)
                with ending.resting_afterwards(), ending.landing():
                    if swaying is not None:
                        self._prove_imu(swaying)
                    if guard:
                        ticker.switch_on_guard(guard)
                    if guarded:
                        guarded()
                    self._prepare(driver)
                    self._control(driver, duration)
                ticker.fault = ticker.fault or driver.fault
                self._examine_rig()
            ticker.raise_if_stopping()
        except BaseException as error:
            if ticker.is_emergency:
                kind = "emergency_stop"
            elif isinstance(error, Stopped):
                kind = "stop"
            else:
                kind = "fault"
            if recorder:
                recorder.event(ticker.journal.time, kind, reason=str(error) or type(error).__name__)
            raise
        return ending.fell

    def sway(self, goals: Array) -> list[Reading]:
        """Lead a standing biped through some goals without believing its IMU, and leave it limp in its rest pose.

        Args:
            goals: For each tick [rad], shape (ticks, joints).

        Returns:
            Each tick's reading.

        Raises:
            HardwareError: After a safe stop, or if the robot fell.
            Stopped: After `stop` or `emergency_stop`.
        """
        return self._unrecorded(lambda: self._sway(goals), rests=True)

    def get_up(self) -> list[Side]:
        """Take a fallen robot to its rest pose, and leave it limp. After a stop or a fault it sinks back gently.

        Returns:
            The side that it lay on before each move.

        Raises:
            HardwareError: If it did not get up.
            Stopped: After `stop` or `emergency_stop`.
        """
        rise = Rise(self._robot, self.library)
        self._unrecorded(lambda: self._rise(rise), rests=False)
        return rise.sides

    def perform(self, steps: Callable[[Array], Generator[Array, Observation, Result]]) -> Result:
        """Switch torque on, follow some steps from wherever the robot is, and leave it limp in its rest pose.

        Args:
            steps: Takes the present goals and returns a generator. That is sent each observation, and yields goals
                [rad] of shape (1, joints).

        Returns:
            What the generator returns.

        Raises:
            HardwareError: After a safe stop.
            Stopped: After `stop` or `emergency_stop`.
        """
        return self._unrecorded(lambda: self._follow(steps(self._ticker.limiter.goal)), rests=True)

    def _begin(self, recorder: Recorder | None) -> Ending:
        self._ticker.begin(recorder)
        self._ending = Ending(self._ticker)
        return self._ending

    def _unrecorded(self, motion: Callable[[], Result], rests: bool) -> Result:
        """Do a motion with torque on and without a guard. If it `rests`, the robot goes to its rest pose afterwards."""
        ending = self._begin(None)
        self._ticker.raise_if_stopping()
        self._ticker.check_sound()
        resting = ending.resting_afterwards() if rests else contextlib.nullcontext()
        with ending.torque_on(), resting:
            result = motion()
        self._ticker.raise_if_stopping()
        return result

    def _follow(self, steps: Generator[Array, Observation, Result]) -> Result:
        ticker = self._ticker
        try:
            next(steps)
            while True:
                observation = ticker.read_and_check()
                ticker.raise_if_stopping()
                ticker.send(observation, Command(position=steps.send(observation)))
        except StopIteration as end:
            return end.value

    def _examine_rig(self) -> None:
        """Let a tendon rig tug at its tendons to find a fault's cause, unless it was stopped for another reason."""
        ticker = self._ticker
        rig = self._ticker.rig
        if rig and not ticker.stop_requested and ticker.fault in (None, rig.symptom):
            ticker.fault = None
            try:
                ticker.fault = self._follow(rig.examine(ticker.limiter.goal))
            except Stopped:
                ticker.fault = rig.symptom

    def _rise(self, rise: Rise) -> None:
        ticker = self._ticker
        try:
            with ticker.sparing_the_supply():
                self._follow(rise.steps(ticker.limiter.goal))
        except BaseException:
            with contextlib.suppress(HardwareError, Stopped, Fell):  # The first error is the one to report.
                self._abandon(rise)
            raise
        ticker.event("get_up", sides=rise.sides, stands=rise.stands)
        if not rise.stands:
            raise HardwareError(f"The robot did not get up in {len(rise.sides)} moves. Put it on its feet.")
        ticker.level()
        ticker.journal.hold()

    def _abandon(self, rise: Rise) -> None:
        """Go to rest if the robot is on its feet already, and otherwise let it sink from where it is."""
        observation = self._ticker.read_and_check()
        assert observation.orientation_torso_in_world is not None
        if rise.is_on_feet(observation.position, up_in_body(observation.orientation_torso_in_world)):
            self._ending.rest()
        else:
            self._ending.fade()

    def _sway(self, goals: Array) -> list[Reading]:
        ticker = self._ticker
        ticker.doubt_imu()
        readings = []
        try:
            for goal in [*ramp(self._robot, ticker.limiter.goal, goals[:1]), *goals[:, None]]:
                observation = ticker.sense()
                readings.append(ticker.reading)
                ticker.raise_if_stopping()
                ticker.send(observation, Command(position=goal))
        except Fell:
            self._ending.fell = True
            cause = ticker.fault or "Stand it on a hard, level floor, and run `ukemi calibrate joints` first."
            raise HardwareError(f"The robot fell over while it swayed on its feet. {cause}") from None
        return readings[-len(goals) :]

    def _prove_imu(self, goals: Array) -> None:
        ticker = self._ticker
        readings = self._sway(goals)
        try:
            self._chain.imu_is_doubted = not proof.agrees_with_legs(self._robot, readings)
        except HardwareError as error:
            raise HardwareError(f"Safe stop. {error}") from None
        finally:
            ticker.timer.resume()
        ticker.level()
        ticker.journal.hold()

    def _driver_of(self, controller: Controller) -> contextlib.AbstractContextManager[Driver]:
        if plugins.is_own(type(controller)):
            return ControllerThread(controller, self._chain.clock, self._hold_meanwhile)
        return contextlib.nullcontext(controller)

    def _hold_meanwhile(self, late: float) -> bool:
        """Keep reading and guarding while a controller is `late` by so long [s]. Tell whether the run should end."""
        ticker = self._ticker
        ticker.checkpoint()
        if late > 2 * ticker.period:
            as_before = Command(position=ticker.limiter.goal, gain=ticker.pipeline.gain)
            ticker.send(ticker.sense(), as_before, is_filler=True)
        return ticker.stop_requested or bool(ticker.fault)

    def _prepare(self, controller: Driver) -> None:
        """Ramp to the start pose, and measure the gyro's bias and the tilt there."""
        ticker = self._ticker
        if self._chain.starts_at_rest:
            self._ending.rest()
        start_pose = ticker.limiter.within_limits(controller.start_pose())
        ticker.timer.excuse()
        averaged_ticks = math.ceil(GYRO_TIME / ticker.period) if ticker.pipeline.estimator else 0
        settling_ticks = math.ceil(SETTLE_TIME / ticker.period)
        goals = ramp(self._robot, ticker.limiter.goal, start_pose) + [start_pose] * (settling_ticks + averaged_ticks)
        arrival = Arrival(self._robot, start_pose, ASTRAY)
        samples = []
        while goals:
            observation = ticker.sense()
            ticker.raise_if_stopping()
            ticker.send(observation, Command(position=goals.pop(0)))
            samples.append(ticker.reading.imu)
            lags = len(goals) <= averaged_ticks and arrival.next_goal(observation) is not None
            if lags or ticker.is_catching:  # A robot that still moves would give a wrong bias.
                goals += [start_pose] * (settling_ticks + averaged_ticks - len(goals))
            may_wait = 0 < averaged_ticks * ticker.period < 0.75 * LONGEST_GYRO_TIME
            if not goals and may_wait and is_rocking(np.array(samples[-averaged_ticks:])[:, :3], ticker.period):
                averaged_ticks *= 2
                goals += [start_pose] * averaged_ticks
        if averaged_ticks:
            at_rest = np.array(samples[-averaged_ticks:]).mean(axis=0, keepdims=True)
            ticker.pipeline.level(at_rest[:, 3:], gyro_bias=at_rest[:, :3])

    def _control(self, controller: Driver, duration: float) -> None:
        """Run the stages of `Pipeline.step`, and between them look for reasons to end early."""
        ticker = self._ticker
        pipeline = ticker.pipeline
        ticker.sense()
        ticker.start = ticker.now
        ticker.journal.write(with_held=False)
        pipeline.start(controller, duration)
        controller.reset(ticker.observe())
        ticker.timer.excuse()
        observation = ticker.observe()
        pipeline.reset_supervisors(observation)
        next_health = 0.0
        while True:
            now = observation.time
            reading = ticker.reading
            if ticker.fault or ticker.stop_requested:
                pipeline.end = min(pipeline.end, now + min(LONGEST_WIND_DOWN, controller.stop_time))
            command = pipeline.control(observation)
            if ticker.reading is not reading:  # The loop has ticked on meanwhile.
                observation = ticker.sense()
            ticker.send(observation, command)
            ticker.fault = ticker.fault or controller.fault
            for text in ticker.reading.recoveries:
                ticker.journal.event(now, "recovery", reason=text)
            if now >= next_health:
                ticker.journal.health(now, ticker.health())
                next_health += 1.0
            needs_longer = controller.is_moving_on and not ticker.fault and now < pipeline.end + LONGEST_SETTLING
            if now >= pipeline.end - ticker.period / 2 and not ticker.is_catching and not needs_longer:
                return
            observation = ticker.sense()
