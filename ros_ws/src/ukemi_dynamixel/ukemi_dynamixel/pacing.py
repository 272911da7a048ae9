"""Keeping the loop's rate on a bus where every servo costs a round trip, by reading some of them less often."""

import math
from collections.abc import Collection, Sequence

from ukemi_dynamixel.actuators import Actuator
from ukemi_dynamixel.packets import Instruction
from ukemi_dynamixel.polling import Poller
from ukemi_dynamixel.servo import Servo

ROOMY = 0.75
"""Idle joints are passed over until reading takes no more than this share of a tick."""
FULL = 0.85
"""Beyond this share the goals and the host no longer fit, and moving joints are read at every second tick."""
LONGEST_PAUSE = 0.085
"""Between two readings of a servo [s]. None restarts so quickly, so a restart still shows as a missing reply."""

_SETTLING = 0.2  # After its last new goal, a joint may move for so long [s].
_STILL = 0.15  # rad/s
_SMOOTHING = 0.1  # The weight of the last tick in the mean time of a read.


class Pacer:
    """Chooses for each tick the servos that it has no time for. Only those that are read one by one can save any.

    Args:
        pollers: One for each port.
        actuators: One for each servo.
        essential: The joints that are read at every tick whatever it costs, such as a biped's legs.
        period: Of the ticks [s].
    """

    def __init__(
        self, pollers: Sequence[Poller], actuators: Sequence[Actuator], essential: Collection[str], period: float
    ) -> None:
        self._period = period
        self._costs = {
            servo: poller.time_of_read(servo)
            for poller in pollers
            for method, servos in poller.groups
            for servo in servos
            if method == Instruction.READ and servo.joint.name not in essential
        }
        self._optional = [actuator for actuator in actuators if actuator.servo in self._costs]
        self._full_read: float | None = None

    @property
    def sure_saving(self) -> float:
        """The time that a tick can save even while every joint moves [s]."""
        if 2 * self._period > LONGEST_PAUSE:
            return 0.0
        return sum(cost for servo, cost in self._costs.items() if servo.joint.stiffness is None) / 2

    def choose(self, now: float) -> set[Servo]:
        """Return the servos to pass over in the tick that begins at a time [s]."""
        needed = self._full_read
        if needed is None or needed <= ROOMY * self._period:
            return set()
        able = [actuator for actuator in self._optional if self._can_wait(actuator, now)]
        able.sort(key=lambda actuator: -actuator.servo.time)
        idle = [actuator.servo for actuator in able if _is_idle(actuator, now)]
        just_read = [one.servo for one in able if one.servo not in idle and not one.servo.passed_over]
        passed_over: set[Servo] = set()
        # Leaving out all at once would only crowd the next tick.
        most_idle = math.ceil(len(self._optional) * (1 - self._period / LONGEST_PAUSE))
        most_moving = math.ceil(len(self._optional) / 2)
        for servos, share, most in ((idle, ROOMY, most_idle), (just_read, FULL, most_moving)):
            for servo in servos:
                if needed > share * self._period and len(passed_over) < most:
                    passed_over.add(servo)
                    needed -= self._costs[servo]
        return passed_over

    def note(self, duration: float, passed_over: Collection[Servo]) -> None:
        """Take how long a tick's read lasted [s], and which servos it passed over."""
        if not self._optional:
            return
        full_read = min(duration, 2 * self._period) + sum(self._costs[servo] for servo in passed_over)
        before = full_read if self._full_read is None else self._full_read
        self._full_read = before + _SMOOTHING * (full_read - before)

    def _can_wait(self, actuator: Actuator, now: float) -> bool:
        servo = actuator.servo
        sound = servo.on and not servo.missed and not servo.needs_check_up
        return sound and actuator.moved_at <= now and now + self._period - servo.time < LONGEST_PAUSE - self._period


def _is_idle(actuator: Actuator, now: float) -> bool:
    servo = actuator.servo
    return now - actuator.moved_at > _SETTLING and abs(servo.counts[1] * servo.units[1]) < _STILL
