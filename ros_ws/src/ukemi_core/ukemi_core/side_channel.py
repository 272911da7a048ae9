"""The line to a virtual robot that does what no servo packet can: it lets time pass, and stands in for the operator.

Requests and replies are fixed-size records on a Unix socket. Nothing of the hidden unit crosses it.
"""

import contextlib
import math
import select
import socket
import struct
import time
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field

from ukemi_core.errors import HardwareError
from ukemi_core.files import Document
from ukemi_core.operator import Operator
from ukemi_core.props import Prop
from ukemi_core.robot import Robot
from ukemi_core.types import Array

REQUEST = struct.Struct("<Bd")
REPLY = struct.Struct("<d")

_PATIENCE = 60  # s
_MAX_CATCH_UP = 0.04  # s
_SWEEP_STEPS = 40


class Request(IntEnum):
    """What may be asked. Each takes one number and is answered with one."""

    SLEEP = 0
    """Advance to a time. Answers with the time."""
    WAIT = 1
    """The same, but stop early once the bus has bytes for the host."""
    PLACE = 2
    MEASURE = 3
    SELECT = 4
    """Name, by its index, the joint that FOLLOW and POSE are about."""
    FOLLOW = 5
    """Move that joint to an angle by force, because its real servo is elsewhere."""
    POSE = 6
    """Put that joint at an angle by hand."""
    SWEEP = 7
    """Put every joint at a share of the way from its lower stop to its upper one."""
    ORIENT = 8
    """Hold the torso with an axis up: 1, 2 or 3 for x, y or z, and negative for their opposites."""
    HANG = 9
    PLUG = 10
    """Connect one joint's servo alone, by its index, or with -1 everything."""
    PUSH = 11
    """Push the robot over, in a direction of the operator's choosing, once it has had time to stand up."""
    LOOK = 12
    """Take the camera's newest frame. Answers with its age, or with NaN if none has come since the last."""
    MARKER = 13
    """Answers with one of that frame's coordinates, by its index; NaN for a marker that it does not show."""
    LAY_PROP = 14
    """Lay a prop on its mark. Its description follows as JSON, whose length is the argument."""
    MEASURE_PROP = 15
    """Answers with how far a prop, described likewise, is from its mark."""
    FAULT = 16
    """Suffer a fault now, which follows as text like that of `--fault`. Answers with NaN if it cannot be had."""
    FILM = 17
    """Write a webcam's newest frame as a `FilmOrder` says. Answers with its stamp, or with NaN if none has come."""
    SHOW_BOARD = 18
    """Show the webcams the calibration board, as a `BoardOrder` says."""


class FilmOrder(Document):
    """Which webcam's frame is wanted, in which NumPy file, and the side of the markers that it films [m]."""

    camera: int = Field(ge=0, le=1)
    path: Path
    marker_size: float


class BoardOrder(Document):
    """The printed board's size over its nominal one, and where it is to be."""

    scale: float
    place: tuple[tuple[float, ...], tuple[float, ...], tuple[float, ...]] | None = None
    """Its middle [m], and the directions of its right edge and its top edge. None has it moved about."""


WITH_PAYLOAD = (Request.LAY_PROP, Request.MEASURE_PROP, Request.FAULT, Request.FILM, Request.SHOW_BOARD)
LONGEST_PAYLOAD = 4096
"""The most bytes that may follow a request."""


def socket_path(link: str | Path) -> Path:
    """Return where `ukemi virtual --link` offers its operator."""
    return Path(f"{link}.operator")


class SideChannel:
    """The host's end of the line to a virtual robot."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        # `settimeout` would add a system call to every send and receive.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", _PATIENCE, 0))
        self._owed = False

    @classmethod
    def join(cls, link: str | Path) -> Self | None:
        """Connect to the virtual robot that is served at `link`, if there is one."""
        address = socket_path(link)
        connection = socket.socket(socket.AF_UNIX)
        with contextlib.suppress(OSError):
            if address.is_socket():
                with contextlib.chdir(address.parent):  # A socket's address is limited to about 100 bytes.
                    connection.connect(address.name)
                return cls(connection)
        connection.close()
        return None

    def ask(self, request: Request, argument: float = 0.0, payload: bytes = b"") -> float:
        """Send a request, with the bytes that follow one of `WITH_PAYLOAD`, and return its answer."""
        try:
            if self._owed:  # An exception cut the last exchange short.
                self._socket.recv(REPLY.size)
            self._socket.send(REQUEST.pack(request, argument) + payload)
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
        while True:  # The bytes that ended the wait may be on another of the robot's ports.
            self._now = self._channel.ask(Request.WAIT, deadline)
            readable = bool(select.select([descriptor], [], [], 0)[0])
            if readable or self._now >= deadline:
                return readable


class PacedClock(LockstepClock):
    """Lockstep that waits for the wall clock. If the computer falls behind, the robot's time slips with it."""

    def __init__(self, channel: SideChannel) -> None:
        super().__init__(channel)
        self._epoch = time.monotonic() - self.now()

    def sleep_until(self, deadline: float) -> None:
        super().sleep_until(deadline)
        self._epoch = max(self._epoch, time.monotonic() - self.now() - _MAX_CATCH_UP)
        time.sleep(max(0.0, self._epoch + self.now() - time.monotonic()))


class VirtualOperator:
    """Places, poses and measures with a person's imprecision. The go-ahead is left to `person`, if there is one."""

    def __init__(self, channel: SideChannel, person: Operator | None = None) -> None:
        self._channel = channel
        self._person = person

    def place(self, instruction: str) -> None:
        self._channel.ask(Request.PLACE)

    def go_ahead(self, question: str) -> bool:
        return self._person.go_ahead(question) if self._person else True

    def measure_distance(self) -> float | None:
        return self._channel.ask(Request.MEASURE)

    def place_prop(self, instruction: str, prop: Prop) -> None:
        description = prop.model_dump_json().encode()
        self._channel.ask(Request.LAY_PROP, len(description), description)

    def measure_prop(self, prop: Prop) -> float | None:
        description = prop.model_dump_json().encode()
        return self._channel.ask(Request.MEASURE_PROP, len(description), description)

    def push(self) -> None:
        self._channel.ask(Request.PUSH)

    def pose(self, instruction: str, position: Array) -> None:
        for index, angle in enumerate(position):
            self._channel.ask(Request.SELECT, index)
            self._channel.ask(Request.POSE, angle)

    def sweep(self, instruction: str) -> Iterator[None]:
        for step in range(_SWEEP_STEPS + 1):
            self._channel.ask(Request.SWEEP, step / _SWEEP_STEPS)
            yield

    def orient(self, instruction: str, up_in_torso: Array) -> None:
        self._channel.ask(Request.ORIENT, float(up_in_torso @ [1, 2, 3]))

    def hang(self, instruction: str) -> None:
        self._channel.ask(Request.HANG)

    def plug(self, instruction: str, joint: int | None) -> None:
        self._channel.ask(Request.PLUG, -1 if joint is None else joint)


class VirtualCamera:
    """The camera of a virtual rig."""

    source = "the virtual rig"
    patience = 1.0
    refusal = ""

    def __init__(self, robot: Robot, channel: SideChannel) -> None:
        self._channel = channel
        self._coordinates = range(3 * len(robot.marker_names))

    def take(self) -> tuple[Array, float] | None:
        age = self._channel.ask(Request.LOOK)
        if math.isnan(age):
            return None
        coordinates = [self._channel.ask(Request.MARKER, index) for index in self._coordinates]
        return np.reshape(coordinates, (-1, 3)), age
