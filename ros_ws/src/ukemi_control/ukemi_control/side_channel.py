"""The line to a virtual robot that does what no servo packet can: it lets time pass, and stands in for the operator.

Requests and replies are fixed-size records on a Unix socket. Nothing of the hidden unit crosses it.
"""

import contextlib
import select
import socket
import struct
from enum import IntEnum
from pathlib import Path
from typing import Self

from ukemi_core.errors import HardwareError
from ukemi_core.operator import Operator

REQUEST = struct.Struct("<Bd")
REPLY = struct.Struct("<d")

_PATIENCE = 60  # s


class Request(IntEnum):
    """What may be asked. Each takes one number and is answered with one."""

    SLEEP = 0
    """Advance to a time. Answers with the time."""
    WAIT = 1
    """The same, but stop early once the bus has bytes for the host."""
    PLACE = 2
    MEASURE = 3


def socket_path(link: str | Path) -> Path:
    """Return where `ukemi virtual --link` offers its operator."""
    return Path(f"{link}.operator")


class SideChannel:
    """The host's end."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        # `settimeout` would add a system call to every send and receive.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", _PATIENCE, 0))
        self._owed = False

    @classmethod
    def join(cls, link: str | Path) -> Self | None:
        """Connect to the virtual robot that is served at `link`, if there is one."""
        address, connection = socket_path(link), socket.socket(socket.AF_UNIX)
        with contextlib.suppress(OSError):
            if address.is_socket():
                with contextlib.chdir(address.parent):  # A socket's address is limited to about 100 bytes.
                    connection.connect(address.name)
                return cls(connection)
        connection.close()
        return None

    def ask(self, request: Request, argument: float = 0.0) -> float:
        """Send a request and return its answer."""
        try:
            if self._owed:  # An exception cut the last exchange short.
                self._socket.recv(REPLY.size)
            self._socket.send(REQUEST.pack(request, argument))
            self._owed = True
            answer = self._socket.recv(REPLY.size)
            self._owed = False
            return REPLY.unpack(answer)[0]
        except (OSError, struct.error):
            raise HardwareError("The virtual robot has stopped. Its message, if it left one, stands above.") from None

    def close(self) -> None:
        """Hang up. A virtual robot in lockstep then ends."""
        self._socket.close()


class LockstepClock:
    """The virtual robot's time, which passes only while the host waits."""

    def __init__(self, channel: SideChannel) -> None:
        self._channel = channel
        self._now = channel.ask(Request.SLEEP)

    def now(self) -> float:
        return self._now

    def sleep_until(self, deadline: float) -> None:
        self._now = self._channel.ask(Request.SLEEP, deadline)

    def wait_readable(self, descriptor: int, deadline: float) -> bool:
        self._now = self._channel.ask(Request.WAIT, deadline)
        return self._now < deadline or bool(select.select([descriptor], [], [], 0)[0])


class VirtualOperator:
    """Places and measures with a person's imprecision. The go-ahead is left to `person`, if there is one."""

    def __init__(self, channel: SideChannel, person: Operator | None = None) -> None:
        self._channel, self._person = channel, person

    def place(self, instruction: str) -> None:
        self._channel.ask(Request.PLACE)

    def go_ahead(self, question: str) -> bool:
        return self._person.go_ahead(question) if self._person else True

    def measure_distance(self) -> float | None:
        return self._channel.ask(Request.MEASURE)
