"""The stream of velocities that a station gets: its limits, and whether it goes on after a fall."""

import math
import time
from collections import deque
from collections.abc import Callable

from ukemi_control.controllers.base import Twist
from ukemi_control.live.status import Limits

MOST_FALLS = 3
"""A robot that falls so often within `FALLS_REMEMBERED` stays down."""
FALLS_REMEMBERED = 60.0
"""[s]"""

_PARTS = ("speed", "m/s", "max_speed"), ("speed sideways", "m/s", "max_speed"), ("rate of turn", "rad/s", "max_turn")
_REMINDER_TIME = 1.0  # Each cause of clamping is told of no more often [s].


class VelocityStream:
    """Keeps track of the velocities that arrive.

    Args:
        limits: The station's.
        clock: Tells the time [s].
    """

    def __init__(self, limits: Limits, clock: Callable[[], float] = time.monotonic) -> None:
        self._limits = limits
        self._clock = clock
        self._driven_until = -math.inf
        self._told_at: dict[tuple[str, str], float] = {}
        self._falls: deque[float] = deque(maxlen=MOST_FALLS)

    @property
    def awaits_the_robot(self) -> bool:
        """Whether the robot has fallen since `begin`, so that velocities which arrive while it gets up are expected."""
        return bool(self._falls)

    def begin(self) -> None:
        """Forget earlier falls, since someone has asked for torque."""
        self._falls.clear()

    def note(self, wanted: Twist) -> None:
        """Take a velocity that has just arrived."""
        self._driven_until = self._clock() + self._limits.command_timeout if any(wanted) else -math.inf

    def carries_on_after_fall(self) -> bool:
        """Count a fall. Tell whether someone still wants the robot to walk, and it has not fallen too often."""
        now = self._clock()
        self._falls.append(now)
        keeps_falling = len(self._falls) == MOST_FALLS and now - self._falls[0] < FALLS_REMEMBERED
        return now < self._driven_until and not keeps_falling

    def within_limits(self, wanted: Twist) -> Twist:
        """Clip a velocity to the settings. Backwards and sideways a biped is less steady, so it gets half the speed."""
        fastest = self._limits.max_speed
        tightest = self._limits.max_turn
        return Twist(
            forward=min(max(wanted.forward, -fastest / 2), fastest),
            left=min(max(wanted.left, -fastest / 2), fastest / 2),
            turn=min(max(wanted.turn, -tightest), tightest),
        )

    def news_of_clamping(self, wanted: Twist, allowed: Twist, used: Twist) -> str | None:
        """Say which parts of a velocity were cut down and by what, unless none was or that has just been said.

        Args:
            wanted: As it arrived.
            allowed: By the settings.
            used: By the walk.
        """
        sentences = {}
        for (name, unit, setting), asked, by_settings, by_walk in zip(_PARTS, wanted, allowed, used, strict=True):
            if by_walk != asked:
                limit = setting if by_walk == by_settings else "the policy"
                sentences[name, limit] = f"The {name} is held to {by_walk:.3g} {unit} by {limit}, not {asked:.3g}."
        now = self._clock()
        if all(now < self._told_at.get(cause, -math.inf) + _REMINDER_TIME for cause in sentences):
            return None
        self._told_at |= dict.fromkeys(sentences, now)
        return " ".join(sentences.values())
