"""The pseudo-terminal that stands in for a USB adapter."""

import contextlib
import fcntl
import os
import struct
import sys
import termios
import tty

from ukemi_sim.virtual.guests import GuestWire
from ukemi_sim.virtual.wire import Wire

_TCGETS2 = 0x802C542A  # Linux: the terminal's settings, with its rate as a number.
_TERMIOS2 = struct.Struct("40xI")


class Terminal:
    """Leads from the device at `path` to a wire."""

    def __init__(self, wire: Wire | GuestWire) -> None:
        self.wire = wire
        self.open = True
        self._master, self._slave = os.openpty()  # The slave stays open, so that hosts may come and go.
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path = os.ttyname(self._slave)

    def fileno(self) -> int:
        """For `select`."""
        return self._master

    def close(self) -> None:
        """Unplug the adapter."""
        if self.open:
            self.open = False
            os.close(self._master)
            os.close(self._slave)
        self.wire.replies.clear()

    def listen(self, now: float, until_answered: bool) -> None:
        """Put what the host has sent on the wire."""
        with contextlib.suppress(BlockingIOError):
            while self.open and (data := os.read(self._master, 4096)):
                self.wire.receive(data, now, self._baud_rate())
                if until_answered and self.wire.replies:
                    break

    def deliver(self, until: float) -> None:
        """Hand the host the replies that have arrived by a time [s]."""
        replies = self.wire.replies
        while replies and replies[0][0] <= until:
            reply = replies.popleft()[1]
            with contextlib.suppress(BlockingIOError):  # Nobody is reading, so the bytes are lost.
                if self.open:
                    os.write(self._master, reply)

    def _baud_rate(self) -> int:
        if sys.platform == "linux":
            return _TERMIOS2.unpack(fcntl.ioctl(self._master, _TCGETS2, bytes(_TERMIOS2.size)))[0] or 1
        return termios.tcgetattr(self._master)[5] or 1
