"""Serving a virtual robot on a pseudo-terminal, in lockstep or in real time."""

import contextlib
import fcntl
import os
import select
import socket
import struct
import sys
import termios
import time
import tty
from collections.abc import Sequence

import numpy as np

from ukemi_control.side_channel import REPLY, REQUEST, Request
from ukemi_core.robot import Robot
from ukemi_sim.virtual import faults
from ukemi_sim.virtual.boards import AxServo, ImuBoard
from ukemi_sim.virtual.device import Device
from ukemi_sim.virtual.plant import TIMESTEP, Plant
from ukemi_sim.virtual.unit import Unit
from ukemi_sim.virtual.wire import Wire

_TCGETS2 = 0x802C542A  # Linux: the terminal's settings, with its rate as a number.
_TERMIOS2 = struct.Struct("40xI")
_BUSY_TIME = 0.003  # s
_MAX_CATCH_UP = 0.25  # After a longer stall of the process, the robot's time slips instead [s].


class VirtualRobot:
    """A unit, its devices, and the pseudo-terminal at `port` that leads to them.

    Args:
        robot: What it is a copy of.
        unit: Its imperfections.
        seed: Picks sensor noise, lost packets and the operator's errors.
        fault: Faults to arrange; see `faults.inject`.
    """

    def __init__(self, robot: Robot, unit: Unit, seed: int = 0, fault: Sequence[str] = ()) -> None:
        random = np.random.default_rng([unit.number, seed])
        self.plant = plant = Plant(robot, unit, random)
        servos: list[Device] = [AxServo(plant, index) for index in range(len(robot.joints))]
        boards = [ImuBoard(plant, robot.imu.id, servos)] if robot.imu else []
        self.wire = Wire([*servos, *boards], plant.advance, random, unit.usb_latency, unit.packet_loss)
        for text in fault:
            faults.inject(text, plant, self.wire)
        self.now = 0.0
        self._master, self._slave = os.openpty()  # The slave stays open, so that hosts may come and go.
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)

    def close(self) -> None:
        """Remove the port, as if the adapter were unplugged."""
        os.close(self._master)
        os.close(self._slave)

    def run_until(self, deadline: float, stop_at_reply: bool = False) -> None:
        """Take what the host has sent and let time pass, up to the deadline [s] or the next reply."""
        replies = self.wire.replies
        with contextlib.suppress(BlockingIOError):
            while data := os.read(self._master, 4096):
                self.wire.receive(data, self.now, self._baud_rate())
                if stop_at_reply and replies:
                    break
        while replies and replies[0][0] <= deadline:
            arrival, reply = replies.popleft()
            with contextlib.suppress(BlockingIOError):  # Nobody is reading, so the bytes are lost.
                os.write(self._master, reply)
            if stop_at_reply:
                deadline = arrival
        self.now = max(self.now, deadline)
        self.plant.advance(self.now)

    def serve(self, request: int, argument: float) -> float:
        """Carry out one request of the side channel, and return its answer."""
        if request == Request.MEASURE:
            return self.plant.measure_distance()
        if request == Request.PLACE:
            self.plant.place()
        else:
            self.run_until(argument, stop_at_reply=request == Request.WAIT)
        return self.now

    def serve_lockstep(self, channel: socket.socket) -> None:
        """Let time pass only as the host asks, until it hangs up."""
        while self._answer(channel, lockstep=True):
            pass

    def serve_real_time(self, listener: socket.socket) -> None:
        """Keep up with the wall clock for ever. Hosts that connect to `listener` get the operator."""
        channels: list[socket.socket] = []
        epoch, heard = time.monotonic() - self.now, -_BUSY_TIME
        while True:
            due = self.wire.replies[0][0] if self.wire.replies else self.now + TIMESTEP
            # Waking from sleep takes as long as a whole transaction, so it polls while the bus is busy.
            wait = 0.0 if self.now - heard < _BUSY_TIME else max(0.0, epoch + due - time.monotonic())
            watched: list[int | socket.socket] = [self._master, listener, *channels]
            ready = select.select(watched, [], [], wait)[0]
            epoch = max(epoch, time.monotonic() - self.now - _MAX_CATCH_UP)
            self.now = time.monotonic() - epoch
            heard = self.now if self._master in ready else heard
            self.run_until(self.now)
            if listener in ready:
                channels.append(listener.accept()[0])
            for channel in set(channels).intersection(ready):
                if not self._answer(channel, lockstep=False):
                    channels.remove(channel)
                    channel.close()

    def _answer(self, channel: socket.socket, lockstep: bool) -> bool:
        """Take one request from a socket, and tell whether the host is still there."""
        try:
            request, argument = REQUEST.unpack(channel.recv(REQUEST.size))
            if request in (Request.SLEEP, Request.WAIT) and not lockstep:
                argument = self.now
            channel.send(REPLY.pack(self.serve(request, argument)))
        except (ConnectionError, struct.error):
            return False
        return True

    def _baud_rate(self) -> int:
        if sys.platform == "linux":
            return _TERMIOS2.unpack(fcntl.ioctl(self._master, _TCGETS2, bytes(_TERMIOS2.size)))[0] or 1
        return termios.tcgetattr(self._master)[5] or 1
