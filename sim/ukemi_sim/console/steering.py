"""Which page drives the robot. One does at a time, and only for as long as it keeps saying so."""

import time
from collections.abc import Callable, Hashable

from ukemi_control.controllers.base import Twist
from ukemi_core.errors import InputError

DEAD_MAN_TIME = 0.3
"""The robot is told to stand once its driver has been silent for so long [s]."""
OLDEST_VIEW = 0.5
"""A page whose news is older may not drive: it is blind, or its commands were held up on the way [s]."""


class Steering:
    """Passes one page's velocities on. All methods are for one thread.

    Args:
        send: Gives the robot a velocity.
        clock: Tells the time [s].
    """

    def __init__(self, send: Callable[[Twist], None], clock: Callable[[], float] = time.monotonic) -> None:
        self._send = send
        self._clock = clock
        self._heard_at = 0.0
        self._overruled: Hashable | None = None
        self.driver: Hashable | None = None

    def drive(self, page: Hashable, twist: Twist, seen: float) -> None:
        """Take a page's velocity. Zeros let go.

        Args:
            page: Who sends it.
            twist: The velocity.
            seen: When the newest news that the page had was sent, on `clock`.

        Raises:
            InputError: The page may not drive now.
        """
        if not any(twist):
            self.let_go(page)
            return
        self.check_free_for(page)
        if page == self._overruled:
            raise InputError("The robot was stopped. Let go before you drive again.")
        if not 0 <= self._clock() - seen <= OLDEST_VIEW:
            raise InputError("The connection is too slow to drive by.")
        self.driver = page
        self._heard_at = self._clock()
        self._send(twist)

    def check_free_for(self, page: Hashable) -> None:
        """Raise `InputError` if another page drives."""
        if self.driver not in (None, page):
            raise InputError("Another page is driving. This one can only stop the robot meanwhile.")

    def let_go(self, page: Hashable) -> None:
        """Note that a page has released its controls, or is gone."""
        if page == self._overruled:
            self._overruled = None
        if page == self.driver:
            self._stand()

    def overrule(self) -> None:
        """Have the robot stand. Whoever drove it must let go before they can again."""
        if self.driver is not None:
            self._overruled = self.driver
            self._stand()

    def check_driver(self) -> None:
        """Have the robot stand if its driver has fallen silent. Call it often."""
        if self.driver is not None and self._clock() - self._heard_at > DEAD_MAN_TIME:
            self._stand()

    def _stand(self) -> None:
        self.driver = None
        self._send(Twist())
