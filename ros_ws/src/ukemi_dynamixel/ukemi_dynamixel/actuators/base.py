"""What driving a servo of any series takes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from ukemi_core.errors import HardwareError
from ukemi_core.robot import Robot
from ukemi_dynamixel.pd import plan_drive
from ukemi_dynamixel.servo import Servo
from ukemi_dynamixel.table import ControlTable, Register

_OLDEST_FEEDBACK = 0.1  # No torque is worked out from a reading older than this, or than three ticks [s].


class Actuator(ABC):
    """Drives a servo by position, or by the PD law if its joint has a stiffness."""

    cap: Register
    """The register that limits its output."""
    _wakes = True
    """Whether a goal may switch its torque on."""

    def __init__(self, robot: Robot, servo: Servo) -> None:
        self.servo = servo
        self.register = servo.table["goal_position"]
        """What each tick writes."""
        self.moved_at = math.inf
        """When its goal last changed [s]. Infinite until it has one, and for as long as the host closes its loop."""
        self._drive = plan_drive(robot, servo.joint)
        self._needed = sorted(round(servo.zero + angle / servo.units[0]) for angle in servo.joint.limits)
        self._lowest = 0
        self._highest = servo.table.last_tick
        self._oldest = max(_OLDEST_FEEDBACK, 3 / robot.rate)
        self._full = 0
        self._most = 0
        self._softened = False
        self._goal_count: int | None = None

    @staticmethod
    def foreign_mode(table: ControlTable, read: Callable[[str], int]) -> str:
        """Name the mode in which a servo is no joint, and which `prepare` would not end. Otherwise return nothing.

        Args:
            table: The servo's control table.
            read: Returns the count of one of the servo's registers.
        """
        return ""

    def check_mode(self) -> None:
        """Raise `HardwareError` if the servo is set to follow no position, and `prepare` would not change that."""
        if mode := self.foreign_mode(self.servo.table, self._read):
            raise HardwareError(f"{self.servo} is in {mode}. `ukemi servo doctor --fix` makes it a joint again.")

    def check_travel(self) -> None:
        """Raise `HardwareError` if the servo's angle limits are narrower than the joint's."""
        first, last = self._needed
        lowest = self._read("min_position")
        highest = self._read("max_position")
        if first < lowest or last > highest:
            raise HardwareError(
                f"{self.servo} accepts ticks {lowest} to {highest}, but its limits in the robot file need {first} to "
                f"{last}. {self._cure_for_narrow_limits()}"
            )
        self._lowest = lowest
        self._highest = highest

    def prepare(self) -> None:
        """Apply the mode, gains and torque limit. Nothing here can switch torque on."""
        self.servo.on = False
        self.servo.restarted = False
        self.moved_at = math.inf
        self._prepare_series()
        self._most = self._full
        self._softened = False
        for name in self.servo.table.gain:
            self._ensure(name, self.own_gain)

    @property
    def own_gain(self) -> int:
        """What the robot's file asks of the gain registers."""
        table = self.servo.table
        gain = self._drive.gain if self._drive else self.servo.joint.gain
        return round(gain) if gain else table[table.gain[0]].default

    def switch_on(self, held: float) -> None:
        """Hold an angle [rad]. The goal goes first, because a write to an AX's speed register can turn torque on."""
        self.servo.bus.ensure(self.servo.id, self.register, self._holding(held))
        for name, count in {**self.servo.table.startup, "torque_enable": 1}.items():
            self._ensure(name, count)
        self.servo.on = True

    def arm_watchdog(self) -> None:  # noqa: B027
        """Start the servo's watchdog if it has one, or start it again after it has tripped."""

    def confirm_off(self) -> None:
        """Make sure that torque is off, and note whether the servo had restarted."""
        servo = self.servo
        self._ensure("torque_enable", 0)
        if servo.on:
            servo.check_up()
            self._disarm_watchdog()
            count = self.soften(1.0) if self._softened else None
            if count:
                servo.bus.ensure(servo.id, self.cap, count)
                self._ensure("torque_enable", 0)
        servo.on = False
        self._softened = False
        self._ensure(servo.table.sentinel, 0)

    def soften(self, effort: float) -> int | None:
        """Use a share of the torque limit from now on. Returns what to write to `cap`, if anything."""
        servo = self.servo
        self._most = max(1, round(effort * self._full))  # Zero is how a servo says that it has shut down.
        if servo.restarted or servo.doubtful or not servo.health.get("torque_limit", 1):
            return None
        self._softened = True
        return None if servo.alarmed else self._most  # The write would undo a shutdown.

    def count(self, goal: float, now: float) -> int | None:
        """Return what to write for a goal [rad], or None if it is safer to write nothing."""
        servo = self.servo
        drive = self._drive
        if servo.restarted or (servo.doubtful and self._wakes and not servo.babbles):
            return None  # With factory gains and no torque limit, it would snap to the goal.
        if drive is None:
            count = self._ticks(goal)
            if count != self._goal_count or now < self.moved_at:
                self.moved_at = now
            self._goal_count = count
            return count
        if now - servo.time > self._oldest:
            return self._holding(goal)
        angle = (servo.counts[0] - servo.zero) * servo.units[0]
        speed = servo.counts[1] * servo.units[1]
        return self._count_for_torque(drive.torque(goal - angle, speed), angle)

    def as_sent(self, goal: float) -> float:
        """Return a goal [rad] as the servo can take it."""
        return goal if self._drive else (self._within_travel(goal) - self.servo.zero) * self.servo.units[0]

    @abstractmethod
    def _prepare_series(self) -> None:
        """Refuse a servo that is not fit to run. Otherwise set its mode, and its torque limit, which is `_full`."""

    def _disarm_watchdog(self) -> None:  # noqa: B027
        """Stop the servo's watchdog if it has one."""

    def _cure_for_narrow_limits(self) -> str:
        return "Narrow those, widen the servo's angle limits, or turn its horn and run `ukemi calibrate joints`."

    def _holding(self, angle: float) -> int:
        """Return what to write so that the servo is safe at an angle [rad] without the host's feedback."""
        return self._ticks(angle)

    def _count_for_torque(self, torque: float, angle: float) -> int:
        """Return what to write for a torque [N m], while the joint is at an angle [rad]."""
        assert self._drive is not None
        return self._ticks(angle + self._drive.offset(min(max(self._duty_for(torque), -1.0), 1.0)))

    def _duty_for(self, torque: float) -> float:
        assert self._drive is not None
        return self._drive.duty(torque, self.servo.table.value("voltage", self.servo.health["voltage"]))

    def _allowed(self, ceiling: int) -> int:
        """Return the count of `cap` for the joint's torque limit, given the most that the servo allows."""
        return max(1, min(ceiling, round(self.servo.joint.torque_limit / self.cap.unit)))

    def _shut_down(self) -> HardwareError:
        return HardwareError(
            f"{self.servo} has shut itself down after an overload, overheating or another fault. "
            f"Remove the cause, let it cool, and run `ukemi servo recover {self.servo.id}`."
        )

    def _within_travel(self, angle: float) -> int:
        ticks = round(self.servo.zero + angle / self.servo.units[0])
        return ticks if self._lowest <= ticks <= self._highest else min(max(ticks, self._lowest), self._highest)

    def _ticks(self, angle: float) -> int:
        return self._within_travel(angle)

    def _read(self, name: str) -> int:
        return self.servo.bus.read_surely(self.servo.id, self.servo.table[name])

    def _ensure(self, name: str, count: int) -> None:
        self.servo.bus.ensure(self.servo.id, self.servo.table[name], count)
