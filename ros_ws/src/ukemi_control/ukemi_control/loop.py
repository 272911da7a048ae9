"""The control loop: read, estimate, control, guard, safety, write."""

import contextlib
import math
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ukemi_control import plugins
from ukemi_control.controller_thread import ControllerThread
from ukemi_control.controllers import Controller
from ukemi_control.devices import Devices
from ukemi_control.falling.choice import library_of
from ukemi_control.falling.guard import CATCHING, FALLING, LONGEST_SINKING, Guard, is_still
from ukemi_control.falling.library import Side
from ukemi_control.falling.rise import Rise
from ukemi_control.imu import proof
from ukemi_control.imu.sway import sway
from ukemi_control.journal import Journal
from ukemi_control.metronome import Metronome
from ukemi_control.observer import Observer
from ukemi_control.ramps import ARRIVED, ASTRAY, Arrival, ramp
from ukemi_control.safety import Limiter, Monitor
from ukemi_control.tendons.watch import RigWatch
from ukemi_core.errors import HardwareError, InputError, Stopped, TorqueStillOn
from ukemi_core.rotations import GRAVITY, up_in_body
from ukemi_core.trial import Event, Health, Recorder
from ukemi_core.types import Array, Command, Observation
from ukemi_dynamixel.bus import PortFailed
from ukemi_dynamixel.chain import Reading

SETTLE_TIME = 0.2
GYRO_TIME = 0.4
"""How long the standing robot's IMU is averaged for the gyro's bias [s]."""
LONGEST_WIND_DOWN = 5.0
"""After a stop, a controller gets no longer than this, whatever its `stop_time` [s]."""
MAX_STALL = 0.25
LONGEST_STALL = 0.5
"""The host has stalled if the loop does not run for the first [s]. No run goes on after the second."""
SINKING_TIME = 1.0
"""A robot that is stopped on its way up from the floor loses its strength over so long [s]."""

_IDLE_GAIN = 3.0  # Until the first run has measured the gyro's bias, the accelerometer must outweigh it [1/s].

Result = TypeVar("Result")
Driver = Controller | ControllerThread


@dataclass(frozen=True, slots=True)
class Tick:
    """What the loop saw and did in one period."""

    stamp: int
    """When it observed, on the wall clock [ns]."""
    period: float | None
    """Wall time between the last tick's beginning and this one's [s]. None after a pause for setting up."""
    observation: Observation
    goal: Array | None
    """As sent [rad], shape (joints,). None while the robot is limp."""
    recoveries: tuple[str, ...] = ()
    effort: Array | None = None
    """Each joint's share of its torque limit, while the fall guard acts."""


class _Fell(Exception):
    """Leaves whatever the loop was doing."""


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
        self._chain, self._robot, self._clock, self._watch = chain, chain.robot, chain.clock, watch
        self._period, self._tell = 1 / self._robot.rate, tell
        self.library = library_of(self._robot)
        """Guards every run whose controller brings no library of its own. None switches the guard off."""
        self._monitor = Monitor(self._robot)
        self._observer, self._metronome = Observer(), Metronome(self._clock, self._period)
        self._guard: Guard | None = None
        self._rig: RigWatch | None = None
        self._start = self._clock.now()
        self._stall = 0.0
        self.rearm()

    def stop(self) -> None:
        """Wind down, go to the rest pose and release torque. The loop runs nothing afterwards, until `rearm`."""
        self.stop_requested = True

    def emergency_stop(self) -> None:
        """Release torque within a tick, wherever the robot is. The loop runs nothing afterwards, until `rearm`."""
        self.stop_requested = self._emergency = True

    def raise_if_emergency(self) -> None:
        """Raise `Stopped` after `emergency_stop`. Whoever drives the devices without the loop calls this often."""
        if self._emergency:
            raise Stopped("Emergency stop: torque is off.")

    def rearm(self) -> None:
        """Forget earlier stops and faults. For the loop's own thread, between runs."""
        self._fault: str | None = None
        self.stop_requested = self._emergency = False
        self._metronome.resume()

    def idle(self) -> Observation:
        """Spend one tick reading a limp robot. Raises `Stopped` after an emergency stop."""
        reading = self._read()
        if not self._observer.is_estimating:
            self._observer.begin(reading, gain=_IDLE_GAIN)
        observation = self._observe(reading)
        self._report(observation, None)
        return observation

    def keep_waiting(self) -> bool:
        """Idle for a tick, and tell whether no stop has been asked for."""
        with contextlib.suppress(Stopped):
            self.idle()
        return not self.stop_requested

    def health(self) -> Health:
        """Return the state of the servos at the last tick."""
        reading = self._reading
        return Health(
            voltage=reading.voltage,
            temperature=reading.temperature,
            faults=reading.faults,
            lost_packets=self._chain.lost_packets.copy(),
            overruns=self._metronome.overruns,
            trouble=self._monitor.silence(reading, self._now) or self._monitor.trouble(reading) or "",
        )

    def check_ready(self) -> None:
        """Raise `HardwareError` unless every device answers and the robot is cool, charged and upright."""
        self._check_sound()
        if self._is_down():
            raise HardwareError(
                "Torque stays off: the IMU says that the robot is not upright. Put it on its feet. "
                f"If it is on them, the IMU is mounted otherwise than Ukemi takes it to be. {proof.CURE}"
            )

    def is_lying(self) -> bool:
        """Tell whether the limp robot is off its feet. Raises unless it is sound, and has a library to get up with."""
        rise, reading = Rise(self._robot, self.library), self._check_sound()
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
        library = controller.library or self.library
        rise = Rise(self._robot, library) if get_up else None
        guard = Guard(self._robot, library) if library else None
        swaying = sway(self._robot, self._robot.pose("rest")) if self._chain.imu_is_doubted else None
        self._begin(recorder)
        try:
            self._raise_if_stopping()
            (self._check_sound if rise else self.check_ready)()
            with self._at_arms_length(controller) as driver, self._torque_on():
                if rise:
                    self._rise(rise)
                with self._resting_afterwards(), self._landing():
                    if swaying is not None:
                        self._prove_imu(swaying)
                    self._guard = guard
                    if guarded:
                        guarded()
                    self._prepare(driver)
                    self._control(driver, duration)
                self._fault = self._fault or driver.fault
                self._examine()
            self._raise_if_stopping()
        except BaseException as error:
            kind = "emergency_stop" if self._emergency else "stop" if isinstance(error, Stopped) else "fault"
            if recorder:
                recorder.event(self._journal.time, kind, reason=str(error) or type(error).__name__)
            raise
        return self._fell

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
        self._begin(None)
        self._raise_if_stopping()
        self._check_sound()
        with self._torque_on(), self._resting_afterwards():
            readings = self._sway(goals)
        self._raise_if_stopping()
        return readings

    def get_up(self) -> list[Side]:
        """Take a fallen robot to its rest pose, and leave it limp. After a stop or a fault it sinks back gently.

        Returns:
            The side that it lay on before each move.

        Raises:
            HardwareError: If it did not get up.
            Stopped: After `stop` or `emergency_stop`.
        """
        rise = Rise(self._robot, self.library)
        self._begin(None)
        self._raise_if_stopping()
        self._check_sound()
        with self._torque_on():
            self._rise(rise)
        self._raise_if_stopping()
        return rise.sides

    def perform(self, steps: Callable[[Array], Generator[Array, Observation, Result]]) -> Result:
        """Switch torque on, follow some steps from wherever the robot is, and leave it limp in its rest pose.

        `steps` gets the present goals, is sent each observation, and yields goals [rad] of shape (1, joints).
        """
        self._begin(None)
        self._check_sound()
        with self._torque_on(), self._resting_afterwards():
            result = self._follow(steps(self._limiter.goal))
        self._raise_if_stopping()
        return result

    def _follow(self, steps: Generator[Array, Observation, Result]) -> Result:
        try:
            next(steps)
            while True:
                observation = self._observe(self._checked_reading())
                self._raise_if_stopping()
                self._send(observation, Command(position=steps.send(observation)))
        except StopIteration as end:
            return end.value

    def _examine(self) -> None:
        """Nothing more moves after a stop, or after a fault that is not the rig's own."""
        if self._rig and not self.stop_requested and self._fault in (None, self._rig.symptom):
            self._fault = None
            try:
                self._fault = self._follow(self._rig.examine(self._limiter.goal))
            except Stopped:
                self._fault = self._rig.symptom

    def _rise(self, rise: Rise) -> None:
        try:
            self._follow(rise.steps(self._limiter.goal))
        except BaseException:
            with contextlib.suppress(HardwareError, Stopped, _Fell):  # The first error is the one to report.
                self._abandon(rise)
            raise
        self._event("get_up", sides=rise.sides, stands=rise.stands)
        if not rise.stands:
            raise HardwareError(f"The robot did not get up in {len(rise.sides)} moves. Put it on its feet.")
        self._observer.begin(self._reading)
        self._journal.hold()

    def _abandon(self, rise: Rise) -> None:
        """Go to rest if the robot is on its feet already, and otherwise let it sink from where it is."""
        observation = self._observe(self._checked_reading())
        assert observation.orientation_torso_in_world is not None
        if rise.is_on_feet(observation.position, up_in_body(observation.orientation_torso_in_world)):
            self._rest()
            return
        for effort in np.linspace(1, 0, math.ceil(SINKING_TIME / self._period)):
            self._chain.soften(np.full(len(self._robot.joints), effort**2))
            self._chain.write_goals(self._limiter.goal[0])
            self._checked_reading()

    def _sway(self, goals: Array) -> list[Reading]:
        self._observer.doubt(self._reading)
        readings = []
        try:
            for goal in [*self._ramp(goals[:1]), *goals[:, None]]:
                readings.append(self._sense())
                self._raise_if_stopping()
                self._send(self._observe(readings[-1]), Command(position=goal))
        except _Fell:
            self._fell = True
            cause = self._fault or "Stand it on a hard, level floor, and run `ukemi calibrate joints` first."
            raise HardwareError(f"The robot fell over while it swayed on its feet. {cause}") from None
        return readings[-len(goals) :]

    def _prove_imu(self, goals: Array) -> None:
        readings = self._sway(goals)
        try:
            self._chain.imu_is_doubted = not proof.agrees_with_legs(self._robot, readings)
        except HardwareError as error:
            raise HardwareError(f"Safe stop. {error}") from None
        finally:
            self._metronome.resume()
        self._observer.begin(self._reading)
        self._journal.hold()

    def _at_arms_length(self, controller: Controller) -> contextlib.AbstractContextManager[Driver]:
        if plugins.is_own(type(controller)):
            return ControllerThread(controller, self._clock, self._hold_meanwhile)
        return contextlib.nullcontext(controller)

    def _hold_meanwhile(self, late: float) -> bool:
        """Keep reading and guarding while a controller is late [s]. Tell whether the run should end."""
        self._checkpoint()
        if late > 2 * self._period:
            self._send(self._observe(self._sense()), Command(position=self._limiter.goal), is_filler=True)
        return self.stop_requested or bool(self._fault)

    def _begin(self, recorder: Recorder | None) -> None:
        self._start = self._now = self._clock.now()
        self._sent_at, self._fault, self._metronome.overruns, self._monitor = 0.0, None, 0, Monitor(self._robot)
        self._journal, self._fell, self._blind = Journal(recorder), False, False
        self._shortfall: str | None = None
        self._guard, self._rig = None, RigWatch(self._robot) if self._robot.tendons else None

    def _check_sound(self) -> Reading:
        self._reading = reading = self._chain.read_fresh()
        if trouble := self._monitor.trouble(reading):
            raise HardwareError(f"Torque stays off. {trouble}")
        self._observer.begin(reading)
        return reading

    @contextlib.contextmanager
    def _torque_on(self) -> Iterator[None]:
        try:
            self._limiter = Limiter(self._robot, self._chain.enable_torque(self.raise_if_emergency)[None])
            self._metronome.resume()
            yield
        except BaseException as error:
            self._release(error)
            raise
        self._release(None)

    def _release(self, error: BaseException | None) -> None:
        """Release torque. Add what that finds, and a rest pose that was missed, to the error that ended the run."""
        try:
            power_loss = self._chain.release_torque()
        except TorqueStillOn as warning:
            cause = None if isinstance(error, PortFailed) and warning.__cause__ else str(error or "")
            raise TorqueStillOn(_joined(str(warning), cause, self._fault)) from None
        finally:
            self._metronome.resume()
        if power_loss and self._monitor.found_silence:  # The cables are not to blame, then.
            self._fault = None
        self._fault = _joined(power_loss, self._fault, self._shortfall) or None
        if isinstance(error, HardwareError | InputError | Stopped):
            error.args = (_joined(str(error), power_loss, self._shortfall),)

    @contextlib.contextmanager
    def _resting_afterwards(self) -> Iterator[None]:
        def rest() -> None:
            if not self._fell:
                self._journal.hold()
                with self._landing():
                    self._rest()

        try:
            yield
        except BaseException:
            with contextlib.suppress(HardwareError, Stopped):  # The first error is the one to report.
                rest()
            raise
        rest()

    @contextlib.contextmanager
    def _landing(self) -> Iterator[None]:
        """See a fall through, until its plan has ended and the robot lies still."""
        try:
            yield
        except _Fell:
            self._fell, guard, latest = True, self._guard, math.inf
            self._journal.write(with_held=True)
            if guard is None or guard.phase[0] != FALLING:
                self._event("fall")
                return
            while self._now < latest:
                observation = self._observe(self._checked_reading())
                self._send(observation, Command(position=self._limiter.goal))
                if not guard.relaxed[0]:  # A drop may begin after a fall's plan has ended.
                    latest = math.inf
                else:
                    latest = self._now if is_still(observation) else min(latest, self._now + LONGEST_SINKING)

    def _raise_if_stopping(self) -> None:
        if self._fault:
            raise HardwareError(f"Safe stop. {self._fault}")
        if self.stop_requested:
            raise Stopped("Emergency stop: torque is off." if self._emergency else "Stopped: torque is off.")

    def _prepare(self, controller: Driver) -> None:
        """Ramp to the start pose, and measure the gyro's bias and the tilt there."""
        if self._chain.starts_at_rest:
            self._rest()
        start_pose = self._limiter.within_limits(controller.start_pose())
        goals, arrival = self._ramp(start_pose), Arrival(self._robot, start_pose, ASTRAY)
        self._metronome.excuse()
        averaged = math.ceil(GYRO_TIME / self._period) if self._observer.is_estimating else 0
        waited, samples = math.ceil(SETTLE_TIME / self._period) + averaged, []
        goals += [start_pose] * waited
        while goals:
            reading = self._sense()
            self._raise_if_stopping()
            observation = self._observe(reading)
            self._send(observation, Command(position=goals.pop(0)))
            samples.append(reading.imu)
            lags = len(goals) <= averaged and arrival.next_goal(observation) is not None
            if lags or self._is_catching():  # A robot that still moves would give a wrong bias.
                goals += [start_pose] * (waited - len(goals))
        if averaged:
            self._observer.settle(np.array(samples[-averaged:]))

    def _control(self, controller: Driver, duration: float) -> None:
        reading = self._sense()
        self._start, end, next_health = self._now, duration, 0.0
        self._journal.write(with_held=False)
        controller.reset(self._observe(reading))
        self._metronome.excuse()
        if self._guard:
            self._guard.reset(self._observe(self._reading))
        while True:
            observation = self._observe(self._reading)
            now = observation.time
            if self._fault or self.stop_requested:
                end = min(end, now + min(LONGEST_WIND_DOWN, controller.stop_time))
            if now >= end - controller.stop_time:
                controller.stop()
            command = controller.step(observation)
            if self._now - self._start != now:  # The loop has ticked on meanwhile.
                observation = self._observe(self._sense())
            self._send(observation, command)
            self._fault = self._fault or controller.fault
            for text in self._reading.recoveries:
                self._journal.event(now, "recovery", reason=text)
            if now >= next_health:
                self._journal.health(now, self.health())
                next_health += 1.0
            if now >= end - self._period / 2 and not self._is_catching():
                return
            self._sense()

    def _rest(self) -> None:
        """Ramp to the rest pose, and wait until the joints are there or come no nearer."""
        rest = self._limiter.within_limits(self._robot.pose("rest")[None])
        goals, arrival = self._ramp(rest), Arrival(self._robot, rest, ARRIVED)
        while goals:
            goal = goals[0] if self._is_catching() else goals.pop(0)
            observation = self._observe(self._sense())
            self._send(observation, Command(position=goal))
            if not goals and (trimmed := arrival.next_goal(observation)) is not None:
                goals.append(trimmed)
        self._raise_if_falling()
        if shortfall := arrival.shortfall():
            self._shortfall = f"{shortfall} from its rest pose. Check that it moves freely, and is strong enough."

    def _ramp(self, pose: Array) -> list[Array]:
        return ramp(self._robot, self._limiter.goal, self._limiter.within_limits(pose))

    def _sense(self) -> Reading:
        """Read, and leave whatever is being done if the robot falls."""
        self._raise_if_falling()
        reading = self._checked_reading()
        if (self._guard is None or reading.imu_stale) and self._is_down():
            self._fault = self._fault or self._monitor.alarm(reading)  # Then the policy is not to blame.
            raise _Fell
        return reading

    def _checked_reading(self) -> Reading:
        reading = self._read()
        if self._stall > MAX_STALL:
            self._after_stall()
        self._fault = self._fault or self._monitor.check(reading, self._now) or self._journal.trouble
        if self._guard and self._guard.phase[0] == FALLING:
            self._fault = self._fault or self._monitor.alarm(reading)
        if self._guard and self._fault and not self._blind and (why := self._monitor.blindness(reading, self._now)):
            self._blind, self._fault = True, f"{self._fault} The fall guard was blind, so the robot went to rest."
            self._event("blind", reason=why)
        return reading

    def _after_stall(self) -> None:
        """Servos alone can follow again after a short stall. An attitude or a camera's track has a gap in it."""
        self._event("stall", duration=round(self._stall, 3))
        if self._robot.imu or self._robot.camera or self._stall > LONGEST_STALL:
            stalled = f"The host stalled for {self._stall:.1f} s. Close other programs, and do not suspend this one."
            self._fault = self._fault or stalled

    def _raise_if_falling(self) -> None:
        if self._guard and self._guard.phase[0] == FALLING:
            raise _Fell

    def _is_catching(self) -> bool:
        return bool(self._guard and self._guard.phase[0] == CATCHING)

    def _read(self) -> Reading:
        """Wait for the next tick, read and estimate."""
        self._checkpoint()
        self._metronome.wait(self._checkpoint)
        self._reading = reading = self._monitor.screen(self._chain.read(self._checkpoint))
        self._now = self._clock.now()
        self._checkpoint()
        self._stall = self._metronome.take_absence()
        if self._stall > MAX_STALL / 2:
            self._monitor.note_stall(self._now)
        self._observer.update(reading)
        return reading

    def _is_down(self) -> bool:
        return bool(self._robot.biped) and self._observer.is_down

    def _checkpoint(self) -> None:
        self._metronome.check_in()
        self.raise_if_emergency()

    def _send(self, observation: Observation, command: Command, is_filler: bool = False) -> None:
        """Guard, limit and write. A filler tick stands in for a late controller's, and is left out of the trial."""
        self._sent_at, guard, wanted, efforts = observation.time, self._guard, self._limiter.wanted(command), None
        if guard:
            guarded, efforts = guard.step(observation, wanted, self._limiter.goal)
            wanted = wanted if guarded is wanted else self._limiter.within_limits(guarded)
        effort = None if efforts is None else efforts[0]
        self._chain.soften(effort)
        goal = self._chain.write_goals(self._limiter.approach(wanted)[0])
        if effort is not None or not is_filler:
            self._journal.tick(observation, goal, effort)
        self._report(observation, goal, effort)
        if self._rig and not self._fault:
            self._fault = self._rig.check(observation, command)
            for name, text in self._rig.newly_slack(observation, command).items():
                self._event("slack", tendon=name, reason=text)
        for kind, details in guard.events() if guard else ():
            self._event(kind, **details)

    def _event(self, kind: str, **details: Any) -> None:
        self._journal.event(self._sent_at, kind, **details)
        if self._tell:
            self._tell(Event(time=time.time(), kind=kind, details=details))

    def _report(self, observation: Observation, goal: Array | None, effort: Array | None = None) -> None:
        if self._watch:
            stamp, period = self._metronome.stamp(self._now), self._metronome.wall_period
            self._watch(Tick(stamp, period, observation, goal, self._reading.recoveries, effort))

    def _observe(self, reading: Reading) -> Observation:
        return self._observer.observe(reading, self._now, self._start)


def _joined(*texts: str | None) -> str:
    """Join the parts of a message, leaving out what an earlier part says already."""
    message = ""
    for text in texts:
        if text and text not in message:
            message = f"{message} {text}".strip()
    return message
