"""A robot's side of a tick: reading and looking for trouble before the pipeline, and writing and recording after it."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ukemi_control.falling.guard import CATCHING, FALLING, Guard
from ukemi_control.mechanisms import mechanism_of
from ukemi_control.runtime.journal import Journal
from ukemi_control.runtime.pipeline import Measurement, Pipeline
from ukemi_control.runtime.timer import LoopTimer
from ukemi_control.safety import (
    MAX_SILENCE,
    GravityWatch,
    Limiter,
    Monitor,
    SupplyGovernor,
    has_fallen,
    supply_headroom,
)
from ukemi_core.devices import Devices, Reading
from ukemi_core.errors import HardwareError, Stopped
from ukemi_core.trial import Event, Health, Recorder
from ukemi_core.types import Array, Command, Observation

MAX_STALL = 0.25
"""The host has stalled if the loop does not run for longer than this [s]."""
LONGEST_STALL = 0.5
"""No run goes on after a longer stall than this [s]."""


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

    reading: Reading
    """The latest reading of the devices."""

    def __init__(
        self, chain: Devices, watch: Callable[[Tick], None] | None, tell: Callable[[Event], None] | None
    ) -> None:
        self.chain = chain
        self.robot = chain.robot
        self.period = 1 / chain.robot.rate
        self.mechanism = mechanism_of(chain.robot)
        self.pipeline = Pipeline(chain.robot)
        self.timer = LoopTimer(chain.clock, self.period)
        self.stop_requested = False
        self.is_emergency = False
        self._watch = watch
        self._tell = tell
        self._stall = 0.0
        self._imu_time = -math.inf
        self._gravity_watch: GravityWatch | None = None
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
        self.rig = self.mechanism.new_watch()
        self.pipeline.supervisors = [self.rig] if self.rig else []
        self.monitor = Monitor(self.robot)
        self.journal = Journal(recorder)
        self.timer.overruns = 0
        self._sent_at = 0.0
        self._is_blind = False
        self._gain: Array | None = None

    @property
    def limiter(self) -> Limiter:
        """Holds the goals in force, once torque is on."""
        return self.pipeline.limiter

    @property
    def is_down(self) -> bool:
        """Whether a legged robot leans too far to recover."""
        if not self.mechanism.can_fall:
            return False
        if self._gravity_watch:
            return self._gravity_watch.is_down
        estimator = self.pipeline.estimator
        return bool(estimator and has_fallen(estimator.orientation_torso_in_world)[0])

    @property
    def is_catching(self) -> bool:
        """Whether the guard is trying to keep the robot up."""
        return bool(self.guard and self.guard.phase[0] == CATCHING)

    @property
    def is_falling(self) -> bool:
        """Whether the guard is playing a fall."""
        return bool(self.guard and self.guard.phase[0] == FALLING)

    def switch_on_guard(self, guard: Guard) -> None:
        """Have a fall guard supervise the rest of the run."""
        self.guard = guard
        self.pipeline.supervisors.insert(0, guard)

    @contextlib.contextmanager
    def sparing_the_supply(self) -> Iterator[None]:
        """Within the block, the servos get less torque whenever the supply nears its lowest voltage."""
        governor = SupplyGovernor(lambda: supply_headroom(self.robot, self.reading.voltage), self.period)
        self.pipeline.supervisors.append(governor)
        try:
            yield
        finally:
            self.pipeline.supervisors.remove(governor)

    def level(self, **tuning: float) -> None:
        """Estimate the attitude anew from the latest sample of the IMU, if any. `tuning` is the estimator's."""
        self._gravity_watch = None
        if self.reading.imu is not None:
            self.pipeline.level(self.reading.imu[None, 3:], None, **tuning)
            self._imu_time = self.reading.imu_time

    def doubt_imu(self) -> None:
        """Until `level`, tell a fall without believing the IMU's axes or scale. The robot must be upright."""
        assert self.reading.imu is not None
        self._gravity_watch = GravityWatch(self.reading.imu[3:])

    def check_sound(self) -> Reading:
        """Read every device afresh. Raise `HardwareError` unless all answer, and the robot is cool and charged."""
        self.reading = self.chain.read_fresh()
        if trouble := self.monitor.trouble(self.reading):
            raise HardwareError(f"Torque stays off. {trouble}")
        self.level()
        return self.reading

    def read(self) -> Observation:
        """Wait for the next tick, read and estimate. Raises `Stopped` after an emergency stop."""
        self.checkpoint()
        self.timer.wait(self.checkpoint)
        self.reading = self.monitor.screen(self.chain.read(self.checkpoint))
        self.now = self.chain.clock.now()
        self.checkpoint()
        self._stall = self.timer.take_absence()
        if self._stall > MAX_STALL / 2:
            self.monitor.note_stall(self.now)
        measurement = self._measurement()
        if self.reading.imu is not None and not self.reading.imu_stale:
            self._imu_time = self.reading.imu_time
            if self._gravity_watch:
                self._gravity_watch.update(self.reading.imu[3:], measurement.imu_interval)
        return self.pipeline.estimate(measurement)

    def read_and_check(self) -> Observation:
        """Do as `read`, and note the first reason to stop in `fault`."""
        observation = self.read()
        reading = self.reading
        if self._stall > MAX_STALL:
            self._after_stall()
        self.fault = self.fault or self.monitor.check(reading, self.now) or self.journal.trouble
        if self.is_falling:
            self.fault = self.fault or self.monitor.alarm(reading)
        if self.guard and self.fault and not self._is_blind:
            blindness = self.monitor.blindness(reading, self.now)
            if blindness:
                self._is_blind = True
                self.fault = f"{self.fault} The fall guard was blind, so the robot went to rest."
                self.event("blind", reason=blindness)
        return observation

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
        return self.pipeline.observe(self._measurement())

    def send(self, observation: Observation, command: Command, is_filler: bool = False) -> None:
        """Supervise, limit, write and record a command.

        Args:
            observation: What it answers.
            command: For a batch of one.
            is_filler: Whether it stands in for a late controller's. The trial then has it only if the guard acts.
        """
        self._sent_at = observation.time
        actuation = self.pipeline.actuate(observation, command, after_fault=bool(self.fault))
        effort = None if actuation.effort is None else actuation.effort[0]
        self.chain.soften(effort)
        goal = self.chain.write_goals(actuation.goal[0])
        self._send_gains(actuation.gain)
        if effort is not None or not is_filler:
            self.journal.tick(observation, goal, effort)
        self.report(observation, goal, effort)
        self.fault = self.fault or actuation.fault
        for kind, details in actuation.events:
            self.event(kind, **details)

    def _send_gains(self, gain: Array | None) -> None:
        """Whoever replays or shadows the run must know of every change."""
        self.chain.set_gains(gain)
        if gain is not self._gain and not np.array_equal(gain, self._gain):  # type: ignore[arg-type]
            by_joint = {} if gain is None else dict(zip(self.robot.joint_names, gain.tolist(), strict=True))
            self.event("gains", gains=by_joint)
        self._gain = gain

    def report(self, observation: Observation, goal: Array | None, effort: Array | None = None) -> None:
        """Pass a tick on to whoever watches. The arguments are as in `Tick`."""
        if self._watch:
            stamp = self.timer.stamp(self.now)
            self._watch(Tick(stamp, self.timer.wall_period, observation, goal, self.reading.recoveries, effort))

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
            overruns=self.timer.overruns,
            trouble=self.monitor.silence(reading, self.now) or self.monitor.trouble(reading) or "",
        )

    def checkpoint(self) -> None:
        """Note that the host is running, and `raise_if_emergency`."""
        self.timer.check_in()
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

    def _measurement(self) -> Measurement:
        """Return the latest reading as a batch of one, with its time counted from `start`."""
        reading = self.reading
        return Measurement(
            time=self.now - self.start,
            position=reading.position[None],
            velocity=reading.velocity[None],
            load=reading.load[None],
            age=self.now - reading.time[None],
            stale=reading.stale[None],
            imu=None if reading.imu is None else reading.imu[None],
            imu_interval=0.0 if reading.imu is None else min(reading.imu_time - self._imu_time, MAX_SILENCE),
            imu_stale=reading.imu_stale,
            markers=reading.markers,
        )

    def _after_stall(self) -> None:
        """Record a stall. It is a fault if it was long, or if it left a gap in an IMU's or a camera's samples."""
        self.event("stall", duration=round(self._stall, 3))
        if self.robot.imu or self.robot.camera or self._stall > LONGEST_STALL:
            stalled = f"The host stalled for {self._stall:.1f} s. Close other programs, and do not suspend this one."
            self.fault = self.fault or stalled
