"""One tick of a robot: read, estimate, watch for trouble; then guard, limit, write and record."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ukemi_control.devices import Devices
from ukemi_control.falling.guard import CATCHING, FALLING, Guard
from ukemi_control.journal import Journal
from ukemi_control.metronome import Metronome
from ukemi_control.observer import Observer
from ukemi_control.safety import Limiter, Monitor
from ukemi_control.tendons.watch import RigWatch
from ukemi_core.errors import HardwareError, Stopped
from ukemi_core.trial import Event, Health, Recorder
from ukemi_core.types import Array, Command, Observation
from ukemi_dynamixel.chain import Reading

MAX_STALL = 0.25
LONGEST_STALL = 0.5
"""The host has stalled if the loop does not run for the first [s]. No run goes on after the second."""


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


class Fell(Exception):
    """The robot is falling. This leaves whatever the loop was doing."""


class Ticker:
    """The two halves of a tick, and the reasons to stop that they find. Whoever calls them decides what to do.

    Args:
        chain: The robot's devices.
        watch: Hears of every tick after its command is sent. It must return at once.
        tell: Likewise hears of every event. Times are on the wall clock.
    """

    limiter: Limiter
    """Holds the goals in force. Whoever switches torque on makes it."""
    reading: Reading
    """The latest."""

    def __init__(
        self, chain: Devices, watch: Callable[[Tick], None] | None, tell: Callable[[Event], None] | None
    ) -> None:
        self.chain = chain
        self.robot = chain.robot
        self.period = 1 / chain.robot.rate
        self.observer = Observer()
        self.metronome = Metronome(chain.clock, self.period)
        self.stop_requested = False
        self.is_emergency = False
        self._watch = watch
        self._tell = tell
        self._stall = 0.0
        self.begin(None)

    def begin(self, recorder: Recorder | None) -> None:
        """Start a run at the present time, with no fault and no guard."""
        self.now = self.chain.clock.now()
        """When the latest reading was complete, on the robot's clock [s]."""
        self.start = self.now
        """From when observations count their time."""
        self.fault: str | None = None
        """Why the robot must stop."""
        self.guard: Guard | None = None
        self.rig = RigWatch(self.robot) if self.robot.tendons else None
        self.monitor = Monitor(self.robot)
        self.journal = Journal(recorder)
        self.metronome.overruns = 0
        self._sent_at = 0.0
        self._is_blind = False

    @property
    def is_down(self) -> bool:
        """Whether a biped leans too far to recover."""
        return bool(self.robot.biped) and self.observer.is_down

    @property
    def is_catching(self) -> bool:
        """Whether the guard is trying to keep the robot up."""
        return bool(self.guard and self.guard.phase[0] == CATCHING)

    @property
    def is_falling(self) -> bool:
        """Whether the guard is playing a fall."""
        return bool(self.guard and self.guard.phase[0] == FALLING)

    def check_sound(self) -> Reading:
        """Read every device afresh. Raise `HardwareError` unless all answer, and the robot is cool and charged."""
        self.reading = self.chain.read_fresh()
        if trouble := self.monitor.trouble(self.reading):
            raise HardwareError(f"Torque stays off. {trouble}")
        self.observer.begin(self.reading)
        return self.reading

    def read(self) -> Reading:
        """Wait for the next tick, read and estimate. Raises `Stopped` after an emergency stop."""
        self.checkpoint()
        self.metronome.wait(self.checkpoint)
        self.reading = self.monitor.screen(self.chain.read(self.checkpoint))
        self.now = self.chain.clock.now()
        self.checkpoint()
        self._stall = self.metronome.take_absence()
        if self._stall > MAX_STALL / 2:
            self.monitor.note_stall(self.now)
        self.observer.update(self.reading)
        return self.reading

    def read_and_check(self) -> Observation:
        """Do as `read`, and note the first reason to stop in `fault`."""
        reading = self.read()
        if self._stall > MAX_STALL:
            self._after_stall()
        self.fault = self.fault or self.monitor.check(reading, self.now) or self.journal.trouble
        if self.is_falling:
            self.fault = self.fault or self.monitor.alarm(reading)
        if self.guard and self.fault and not self._is_blind and (why := self.monitor.blindness(reading, self.now)):
            self._is_blind = True
            self.fault = f"{self.fault} The fall guard was blind, so the robot went to rest."
            self.event("blind", reason=why)
        return self.observe()

    def sense(self) -> Observation:
        """Do as `read_and_check`, but raise `Fell` if the robot is falling."""
        self.raise_if_falling()
        observation = self.read_and_check()
        if (self.guard is None or self.reading.imu_stale) and self.is_down:
            self.fault = self.fault or self.monitor.alarm(self.reading)  # Then the policy is not to blame.
            raise Fell
        return observation

    def observe(self) -> Observation:
        """Return the latest reading as a controller sees it."""
        return self.observer.observe(self.reading, self.now, self.start)

    def send(self, observation: Observation, command: Command, is_filler: bool = False) -> None:
        """Guard, limit, write and record a command.

        Args:
            observation: What it answers.
            command: For a batch of one.
            is_filler: Whether it stands in for a late controller's. The trial then has it only if the guard acts.
        """
        self._sent_at = observation.time
        wanted = self.limiter.wanted(command)
        effort = None
        if self.guard:
            guarded, efforts = self.guard.step(observation, wanted, self.limiter.goal)
            wanted = wanted if guarded is wanted else self.limiter.within_limits(guarded)
            effort = None if efforts is None else efforts[0]
        self.chain.soften(effort)
        goal = self.chain.write_goals(self.limiter.approach(wanted)[0])
        if effort is not None or not is_filler:
            self.journal.tick(observation, goal, effort)
        self.report(observation, goal, effort)
        if self.rig and not self.fault:
            self.fault = self.rig.check(observation, command)
            for name, text in self.rig.newly_slack(observation, command).items():
                self.event("slack", tendon=name, reason=text)
        for kind, details in self.guard.events() if self.guard else ():
            self.event(kind, **details)

    def report(self, observation: Observation, goal: Array | None, effort: Array | None = None) -> None:
        """Pass a tick on to whoever watches. The arguments are as in `Tick`."""
        if self._watch:
            stamp = self.metronome.stamp(self.now)
            self._watch(Tick(stamp, self.metronome.wall_period, observation, goal, self.reading.recoveries, effort))

    def event(self, kind: str, **details: Any) -> None:
        """Record and tell of something that happened in the last tick."""
        self.journal.event(self._sent_at, kind, **details)
        if self._tell:
            self._tell(Event(time=time.time(), kind=kind, details=details))

    def health(self) -> Health:
        """Return the state of the servos at the last tick."""
        reading = self.reading
        return Health(
            voltage=reading.voltage,
            temperature=reading.temperature,
            faults=reading.faults,
            lost_packets=self.chain.lost_packets.copy(),
            overruns=self.metronome.overruns,
            trouble=self.monitor.silence(reading, self.now) or self.monitor.trouble(reading) or "",
        )

    def checkpoint(self) -> None:
        """Note that the host is running, and `raise_if_emergency`."""
        self.metronome.check_in()
        self.raise_if_emergency()

    def raise_if_emergency(self) -> None:
        """Raise `Stopped` after an emergency stop."""
        if self.is_emergency:
            raise Stopped("Emergency stop: torque is off.")

    def raise_if_stopping(self) -> None:
        """Raise `HardwareError` after a fault, or `Stopped` after any stop."""
        if self.fault:
            raise HardwareError(f"Safe stop. {self.fault}")
        self.raise_if_emergency()
        if self.stop_requested:
            raise Stopped("Stopped: torque is off.")

    def raise_if_falling(self) -> None:
        """Raise `Fell` if the guard is playing a fall."""
        if self.is_falling:
            raise Fell

    def _after_stall(self) -> None:
        """Servos alone can follow again after a short stall. An attitude or a camera's track has a gap in it."""
        self.event("stall", duration=round(self._stall, 3))
        if self.robot.imu or self.robot.camera or self._stall > LONGEST_STALL:
            stalled = f"The host stalled for {self._stall:.1f} s. Close other programs, and do not suspend this one."
            self.fault = self.fault or stalled
