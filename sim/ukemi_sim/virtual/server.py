"""Serving a virtual robot on a pseudo-terminal, in lockstep or in real time."""

import contextlib
import math
import os
import select
import socket
import struct
import time
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ValidationError

from ukemi_core.errors import InputError
from ukemi_core.props import Prop
from ukemi_core.robot import Robot
from ukemi_core.side_channel import LONGEST_PAYLOAD, REPLY, REQUEST, WITH_PAYLOAD, BoardOrder, FilmOrder, Request
from ukemi_sim.virtual import faults
from ukemi_sim.virtual.hardware import Hardware
from ukemi_sim.virtual.plant import TIMESTEP
from ukemi_sim.virtual.terminal import Terminal
from ukemi_sim.virtual.unit import Unit
from ukemi_sim.virtual.wire import Wire

if TYPE_CHECKING:
    from ukemi_sim.virtual.webcams import Webcams

_BUSY_TIME = 0.003  # s
_TIME_TO_STAND = 3.0  # s
_NICENESS = -15  # Real servos answer however busy the computer is.
_MAX_CATCH_UP = 0.25  # After a longer stall of the process, the robot's time slips instead [s].


class VirtualRobot(Hardware):
    """A unit, with a pseudo-terminal in `ports` for each bus. `port` is the first bus's.

    Args:
        robot: What it is a copy of.
        unit: Its imperfections.
        seed: Picks sensor noise, lost packets and the operator's errors.
        fault: Faults to arrange; see `faults.inject`.
    """

    def __init__(self, robot: Robot, unit: Unit, seed: int = 0, fault: Sequence[str] = ()) -> None:
        unit = faults.unit_under(fault, robot, unit)
        super().__init__(robot, unit, np.random.default_rng([unit.number, seed]))
        self.ports = [terminal.path for terminal in self.terminals]
        self.port = self.ports[0]
        self.now = 0.0
        self._selected = 0
        for text in fault:
            faults.inject(text, self)

    @property
    def wire(self) -> Wire:
        """The first Dynamixel bus."""
        return self.wires[0]

    @cached_property
    def webcams(self) -> "Webcams":
        """They are set up when they are first used, which takes the extra `camera`."""
        from ukemi_sim.virtual.webcams import Webcams

        return Webcams(self.plant)

    def run_until(self, deadline: float, stop_at_reply: bool = False) -> None:
        """Take what the host has sent and let time pass, up to the deadline [s] or the next reply."""
        for terminal in self.terminals:
            terminal.listen(self.now, stop_at_reply)
        if stop_at_reply:
            deadline = self._next_reply(deadline)
        for terminal in self.terminals:
            terminal.deliver(deadline)
        self.now = max(self.now, deadline)
        self.plant.advance(self.now)

    def serve(self, request: int, argument: float, payload: bytes = b"") -> float:
        """Carry out one request of the side channel, and return its answer."""
        plant = self.plant
        match request:
            case Request.SLEEP | Request.WAIT:
                self.run_until(argument, stop_at_reply=request == Request.WAIT)
            case Request.MEASURE:
                return plant.measure_distance()
            case Request.LAY_PROP:
                plant.lay_prop(Prop.model_validate_json(payload))
            case Request.MEASURE_PROP:
                return plant.measure_prop(Prop.model_validate_json(payload))
            case Request.PLACE:
                plant.place()
            case Request.HANG:
                plant.hang()
            case Request.SELECT:
                self._selected = int(argument) % len(plant.servos)
            case Request.FOLLOW:
                plant.follow(self._selected, argument)
            case Request.POSE:
                plant.pose(self._selected, argument)
            case Request.SWEEP:
                plant.sweep(argument)
            case Request.ORIENT if plant.robot.imu:
                plant.turn_over(np.sign(argument) * np.eye(3)[abs(int(argument)) - 1])
            case Request.PUSH if plant.robot.has_legs:
                plant.later(self.now + _TIME_TO_STAND, plant.topple)
            case Request.LOOK if plant.rig:
                return plant.rig.take_frame(self.now)
            case Request.MARKER if plant.rig:
                return plant.rig.frame[int(argument) % len(plant.rig.frame)]
            case Request.FAULT:
                try:
                    faults.inject(payload.decode(errors="replace"), self)
                except InputError:
                    return math.nan
            case Request.FILM:
                return self.webcams.film(FilmOrder.model_validate_json(payload))
            case Request.SHOW_BOARD:
                self.webcams.show_board(BoardOrder.model_validate_json(payload))
            case Request.PLUG:
                self.plug(None if argument < 0 else int(argument))
        return self.now

    def serve_lockstep(self, channel: socket.socket) -> None:
        """Let time pass only as the host asks, until it hangs up."""
        while self._answer(channel, lockstep=True):
            pass

    def serve_real_time(self, listener: socket.socket) -> None:
        """Keep up with the wall clock for ever. Hosts that connect to `listener` get the operator."""
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
        channels: list[socket.socket] = []
        epoch = time.monotonic() - self.now
        heard = -_BUSY_TIME
        while True:
            due = self._next_reply(self.now + TIMESTEP)
            # Waking from sleep takes as long as a whole transaction, so it polls while the bus is busy.
            wait = 0.0 if self.now - heard < _BUSY_TIME else max(0.0, epoch + due - time.monotonic())
            terminals = [terminal for terminal in self.terminals if terminal.open]
            watched: list[Terminal | socket.socket] = [*terminals, listener, *channels]
            ready = select.select(watched, [], [], wait)[0]
            epoch = max(epoch, time.monotonic() - self.now - _MAX_CATCH_UP)
            self.now = time.monotonic() - epoch
            heard = self.now if ready else heard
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
            payload = b""
            if request in WITH_PAYLOAD and 0 < argument <= LONGEST_PAYLOAD:
                payload = channel.recv(int(argument), socket.MSG_DONTWAIT)
            channel.send(REPLY.pack(self.serve(request, argument, payload)))
        except (ConnectionError, BlockingIOError, struct.error, ValidationError):
            return False
        return True

    def _next_reply(self, latest: float) -> float:
        for terminal in self.terminals:
            replies = terminal.wire.replies
            if replies and replies[0][0] < latest:
                latest = replies[0][0]
        return latest
