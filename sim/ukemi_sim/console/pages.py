"""The line to each open page: its requests come in, and whatever has changed goes out."""

import asyncio
import contextlib
import json
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, ValidationError, validate_call
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from ukemi_control.controllers.base import Twist
from ukemi_control.live.process import StationLink
from ukemi_control.live.status import Limits
from ukemi_core.errors import InputError, UkemiError
from ukemi_core.files import parse_json
from ukemi_sim.console.desk import ANSWERS, COMMANDS, LOOKS, Desk
from ukemi_sim.console.monitor import Monitor
from ukemi_sim.console.steering import Steering

_BEAT = 0.1  # Between two messages to a page [s].
_SLOW_BEATS = 3  # Tables and plots change only at every so many.
_CHECK_TIME = 0.025  # Between two looks at whether the driver is still there [s].
_MOST_WAITING = 20  # Requests of all pages that wait for their turn.

_Share = Annotated[float, Field(ge=-1, le=1)]


@dataclass(eq=False)
class _Page:
    """What differs from one page to the next."""

    joint: int | None = None
    """Whose plot it shows."""
    notice: tuple[int, str] = (0, "")
    """The number of its requests that were refused, and why the last was."""

    def refuse(self, reason: str) -> None:
        self.notice = self.notice[0] + 1, reason


class Pages:
    """Serves any number of pages, on the server's thread. A request is a JSON object whose `do` names it.

    A stop goes to the station at once. What may take a while waits its turn on another thread, and a stop cancels it.

    Args:
        desk: Carries the requests out.
        station: The robot's.
        monitor: Knows what to show.
        limits: The velocities of a stick that is pushed all the way.
        overlay: Puts the ghost in the robot's place, or beside it.
    """

    def __init__(
        self, desk: Desk, station: StationLink, monitor: Monitor, limits: Limits, overlay: Callable[[bool], None]
    ) -> None:
        self._desk = desk
        self._station = station
        self._monitor = monitor
        self._limits = limits
        self._steering = Steering(lambda twist: station.post("drive", twist.forward, twist.turn, twist.left))
        self._stops = 0
        self._waiting: set[asyncio.Future] = set()
        self._commands = ThreadPoolExecutor(1, "commands")
        self._looks = ThreadPoolExecutor(1, "looks")  # Reading a long trial must not hold up an answer.
        self._requests = {name: validate_call(getattr(desk, name)) for name in (*ANSWERS, *COMMANDS, *LOOKS)}
        self._overlay = overlay
        self._own_requests = {name: validate_call(getattr(self, f"_{name}")) for name in ("drive", "plot", "ghost")}

    async def serve(self, connection: ServerConnection) -> None:
        """Serve one page until it is gone."""
        page = _Page()
        tasks = asyncio.create_task(self._inform(connection, page)), asyncio.create_task(self._watch_driver())
        try:
            with contextlib.suppress(ConnectionClosed):
                async for message in connection:
                    self._attempt(page, lambda text=str(message): self._take(page, parse_json(text, "The request")))
        finally:
            self._steering.let_go(page)
            for task in tasks:
                task.cancel()

    def close(self) -> None:
        """Drop the requests that still wait."""
        self._stops += 1
        for thread in (self._commands, self._looks):
            thread.shutdown(wait=False, cancel_futures=True)

    @staticmethod
    def _attempt(page: _Page, action: Callable[..., object]) -> None:
        try:
            action()
        except ValidationError as error:
            problem = error.errors()[0]
            page.refuse(f"The request cannot be used: {'.'.join(map(str, problem['loc']))[:80]}: {problem['msg']}.")
        except UkemiError as error:
            page.refuse(str(error))

    def _take(self, page: _Page, request: dict[str, Any]) -> None:
        name = str(request.pop("do", ""))
        if name in ("stop", "emergency_stop"):
            self._stops += 1
            self._desk.stop(is_emergency=name == "emergency_stop")
            self._steering.overrule()
        elif name in self._own_requests:
            self._own_requests[name](page, **request)
        elif name in self._requests:
            self._queue(page, name, request)
        else:
            raise InputError(f"There is no request named {name[:40]!r}.")

    def _queue(self, page: _Page, name: str, arguments: dict[str, Any]) -> None:
        if name not in LOOKS:
            self._steering.check_free_for(page)
        if len(self._waiting) >= _MOST_WAITING:
            raise InputError("The console is busy. Try again.")
        stops = self._stops

        def carry_out() -> None:
            if name in COMMANDS:
                self._desk.check_is_free()
            if stops != self._stops:
                return
            self._requests[name](**arguments)
            if stops != self._stops and name in COMMANDS:  # The stop may have reached the station before the command.
                self._desk.stop(is_emergency=False)

        thread = self._looks if name in LOOKS else self._commands
        future = asyncio.get_running_loop().run_in_executor(thread, self._attempt, page, carry_out)
        self._waiting.add(future)
        future.add_done_callback(self._waiting.discard)

    def _drive(self, page: Any, /, forward: _Share, left: _Share, turn: _Share, seen: float) -> None:
        """Take a stick's deflections. Backwards and sideways, the station allows half the speed."""
        speed = self._limits.max_speed
        twist = Twist(forward * speed / (1 if forward > 0 else 2), left * speed / 2, turn * self._limits.max_turn)
        if any(twist):
            self._desk.check_is_free()
        self._steering.drive(page, twist, seen)

    def _plot(self, page: Any, /, joint: int | None) -> None:
        if joint is not None and not 0 <= joint < self._monitor.joint_count:
            raise InputError(f"There is no joint number {joint}.")
        page.joint = joint

    def _ghost(self, page: Any, /, overlaid: bool) -> None:
        self._overlay(overlaid)

    async def _watch_driver(self) -> None:
        while True:
            self._steering.check_driver()
            await asyncio.sleep(_CHECK_TIME)

    async def _inform(self, connection: ServerConnection, page: _Page) -> None:
        sent: dict[str, Any] = {}
        beat = 0
        with contextlib.suppress(ConnectionClosed):
            while True:
                news = self._news(page) | ({} if beat % _SLOW_BEATS else self._slow_news(page))
                changed = {key: value for key, value in news.items() if key not in sent or sent[key] != value}
                sent |= changed
                await connection.send(json.dumps(changed | {"sent": time.monotonic()}))
                await asyncio.sleep(_BEAT)
                beat += 1

    def _news(self, page: _Page) -> dict[str, Any]:
        desk = self._desk
        driver = self._steering.driver
        flags = {
            "lent": desk.is_lent,
            "virtual": desk.is_virtual,
            "corrected": self._monitor.is_corrected,
            "other_driver": driver not in (None, page),
        }
        recording = desk.recording
        return {
            "status": self._station.status.model_dump(mode="json") | flags,
            "alarms": self._monitor.alarms(),
            "ended": self._monitor.has_ended,
            "notice": page.notice,
            "recording": recording and recording.describe(),
        }

    def _slow_news(self, page: _Page) -> dict[str, Any]:
        desk = self._desk
        return {
            "choices": desk.choices(),
            "servos": self._monitor.servos(),
            "whereabouts": self._monitor.whereabouts(),
            "lines": self._monitor.lines(),
            "transfer": desk.transfer and desk.transfer.describe(),
            "plot": None if page.joint is None else (desk.recording or self._monitor).plot(page.joint),
        }
