"""One joint's servo: what is known of it, and what can be believed of its replies."""

import math
from collections.abc import Sequence

from ukemi_core.devices import describe
from ukemi_core.robot import Joint
from ukemi_dynamixel.bus import Bus
from ukemi_dynamixel.models import servo_motor, table_of
from ukemi_dynamixel.packets import Reply
from ukemi_dynamixel.table import Block

TURN = 4096
"""Ticks of a circular encoder."""
SPEED_MARGIN = 1.5
"""No joint is believed to turn faster than this times its no-load speed, unless a second reading says so too."""
POSITION_SLACK = 0.03
"""For noise, backlash and the uncertain time of a reading [rad]."""
VOLTAGE_ALARM = 1
"""Its bit among the faults of every series."""

_HEALTH = ("voltage", "temperature", "torque_enable", "torque_limit", "hardware_error", "watchdog")
_STEADY = {"voltage": 20, "temperature": 3}  # By how many counts these may change between check-ups. Others by none.
_MOST_LOAD = 1023
_BABBLE = 5  # So many garbled replies in a row are no chance.


class Servo:
    """Each tick brings a servo's state: position, speed and load. A *check-up* now and then brings the rest.

    Its table's `sentinel`, which is the LED on a Dynamixel, is set for as long as Ukemi has torque on. It is in RAM, so
    a cleared one shows that the servo has restarted.

    A servo forgets its whole turns at power-up. So a joint whose limits span a turn or more is first taken to be in
    the turn nearest to its `rest` angle [rad], and is followed from there.
    """

    def __init__(self, joint: Joint, bus: Bus, rest: float = 0.0) -> None:
        self.joint = joint
        self.id = joint.id
        table = table_of(joint.servo)
        motor = servo_motor(joint.servo)
        self.table = table
        self.motor = motor
        self.bus = bus.speaking(table.protocol)
        effort = "load" if "load" in table else "current"
        self.state = Block(table, ("position", "speed", effort))
        health = (name for name in (*_HEALTH, table.sentinel) if name in table)
        self._everything = Block(table, (*self.state.names, *health))
        tick = table["position"].unit
        share = table[effort].unit / (1.0 if effort == "load" else motor.stall_current)
        self.units = [joint.direction * unit for unit in (tick, table["speed"].unit, share)]
        """From the state's counts to rad, rad/s and a share of full drive."""
        self.zero = table.centre + joint.zero / tick
        """The count at the joint's zero, in the turn where the middle of its travel has a count from 0 to 4095."""
        middle = self.zero + sum(joint.limits) / 2 / self.units[0]
        self._folds = table.circular and joint.limits[1] - joint.limits[0] < math.tau
        if self._folds:
            self.zero -= middle // TURN * TURN
        self._middle = middle % TURN
        self._rest = self.zero + rest / self.units[0]
        self._counts_freely = table["position"].encoding != "unsigned"
        self._highest = math.inf if self._counts_freely else table.last_tick
        self._most_load = _MOST_LOAD if table[effort].sign_mask else math.inf
        self._fastest = SPEED_MARGIN * motor.no_load_speed / table["speed"].unit
        self._reach = SPEED_MARGIN * motor.no_load_speed / tick
        self._slack = POSITION_SLACK / tick
        self.counts = [0, 0, 0]
        """The state: position, speed and load, in the registers' counts."""
        self.turns = 0
        """The whole turns that were taken out of that position."""
        self.health = dict.fromkeys(self._everything.names[3:], 0)
        self.error = 0
        self.accepted_overvoltage = range(0)
        """The counts of `voltage` at which its voltage alarm is no fault, because its owner runs it so."""
        self.time = -math.inf
        """When its state was last read [s]."""
        self.checked = -math.inf
        """When it last had a check-up [s]."""
        self.missed = 0
        """Ticks in a row without a reply."""
        self.passed_over = False
        """Whether the last tick had no time to ask it."""
        self.garbled = 0
        """Questions since its last reply that got bytes, but no answer."""
        self.on = False
        """Whether Ukemi has switched its torque on."""
        self.doubtful = False
        """Whether it was silent for long enough to have restarted."""
        self.restarted = False
        """Whether it is known to have restarted while torque was on."""

    def __str__(self) -> str:
        return describe(self.joint)

    @property
    def values(self) -> tuple[float, ...]:
        """Its joint's angle [rad], speed [rad/s] and load; its voltage [V] and temperature [°C]; and its time [s]."""
        position, speed, load = self.counts
        units = self.units
        health = self.health
        angle = (position - self.zero) * units[0]
        return angle, speed * units[1], load * units[2], health["voltage"] * 0.1, health["temperature"], self.time

    @property
    def faults(self) -> tuple[str, ...]:
        """The names of its present faults, such as `overload` or `restart`."""
        health = self.health
        if (self.error or health.get("hardware_error")) and (error := self._alarms()):
            names = self.table.fault_names(error)
            if names:
                return names
        if not self.on:
            return ()
        if self.garbled and self.babbles:
            return ("garbled",)
        if self.restarted:
            return ("restart",)
        return () if health["torque_enable"] and health.get("torque_limit", 1) else ("shutdown",)

    @property
    def babbles(self) -> bool:
        """Whether it answers, but never so that it can be understood."""
        return self.garbled >= _BABBLE

    @property
    def alarmed(self) -> bool:
        """Whether its last reply told of an alarm."""
        if self.health["voltage"] in self.accepted_overvoltage:
            return bool(self._alarms())
        return bool(self.error & self.bus.dialect.alarm_bits)

    @property
    def needs_check_up(self) -> bool:
        """Whether something has happened that the state alone does not explain."""
        return self.doubtful or (self.alert_is_news and not self.accepted_overvoltage)

    @property
    def alert_is_news(self) -> bool:
        """Whether its alert has come or gone since its last check-up."""
        alert_bit = self.bus.dialect.alert_bit
        return bool(alert_bit) and bool(self.error & alert_bit) != bool(self.health["hardware_error"])

    def read(self) -> None:
        """Ask for the state once."""
        if found := self._read_block(self.state):
            self.hear(*found)

    def hear(self, counts: list[int], error: int | None, at: float) -> None:
        """Take a state that was read at a time [s]. One that the joint cannot have reached is read again first."""
        if not self.could_be(counts, at):
            again = self._read_block(self.state)
            if again is None:
                return
            first = counts
            first_at = at
            counts, error, at = again
            if not (self._follows(counts, at, self.counts, self.time) or self._follows(counts, at, first, first_at)):
                return
        self.take(counts, error, at)

    def could_be(self, counts: list[int], at: float) -> bool:
        """Tell whether the joint can have reached a state by a time [s]."""
        return self._follows(counts, at, self.counts, self.time) and abs(counts[1]) <= self._fastest

    def take(self, counts: list[int], error: int | None, at: float) -> None:
        """Store a state that was read at a time [s], without checking it."""
        self.turns = self._turns_in(counts[0], at)
        self.counts = [counts[0] - self.turns * TURN, counts[1], counts[2]]
        self.time = at
        self.error = self.error if error is None else error
        self.garbled = 0

    def check_up(self) -> None:
        """Read its state and its health. With a weak checksum, a change of health must be read twice to count."""
        names = self._everything.names[3:]
        found = self._read_block(self._everything)
        known = [*self.health.values(), self.error & self.bus.dialect.alarm_bits]
        if found is None:
            return
        if self.bus.dialect.has_weak_checksum:
            first = self._health_in(found)
            if not _alike(names, first, known):
                found = self._read_block(self._everything)
                if found is None:
                    return
                second = self._health_in(found)
                if not (_alike(names, second, first) or _alike(names, second, known)):
                    return
        counts, error, at = found
        self.health = dict(zip(names, counts[3:], strict=True))
        self.hear(counts, error, at)
        self.checked = at
        self.doubtful = False
        if self.on and not self.health[self.table.sentinel] and not self.alarmed:
            self.restarted = True

    def decode(self, reply: Reply, block: Block) -> list[int] | None:
        """Return a reply's counts, unless no servo of this model could have sent them."""
        counts = block.decode(reply.data)
        return counts if counts[0] <= self._highest and abs(counts[2]) <= self._most_load else None

    def _alarms(self) -> int:
        error = self.health.get("hardware_error", self.error)
        return error & ~VOLTAGE_ALARM if self.health["voltage"] in self.accepted_overvoltage else error

    def _turns_in(self, position: int, at: float) -> int:
        """Return how many whole turns a count that was read at a time [s] has too many."""
        if self._folds:
            return round((position - self._middle) / TURN)
        if not self._counts_freely or self.on:
            return self.turns
        followed = self._reach * (at - self.time) < TURN / 2
        return round((position - (self.counts[0] if followed else self._rest)) / TURN)

    def _read_block(self, block: Block) -> tuple[list[int], int, float] | None:
        clock = self.bus.clock
        asked = clock.now()
        reply = self.bus.read_block(self.id, block.address, block.length)
        if self.bus.garbled:
            self.garbled += 1
        counts = reply and self.decode(reply, block)
        return (counts, reply.error, (asked + clock.now()) / 2) if reply and counts else None

    def _follows(self, counts: list[int], at: float, earlier: list[int], then: float) -> bool:
        step = counts[0] - earlier[0]
        if self.table.circular:
            step = (step + TURN // 2) % TURN - TURN // 2
        return abs(step) <= self._slack + self._reach * (at - then)

    def _health_in(self, found: tuple[list[int], int, float]) -> list[int]:
        counts, error, _ = found
        return [*counts[3:], error & self.bus.dialect.alarm_bits]


def _alike(names: Sequence[str], first: Sequence[int], second: Sequence[int]) -> bool:
    return all(abs(a - b) <= _STEADY.get(name, 0) for name, a, b in zip((*names, "error"), first, second, strict=True))
