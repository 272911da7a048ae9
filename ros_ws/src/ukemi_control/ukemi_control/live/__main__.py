"""The process that owns the port. `StationProcess` starts it."""

import contextlib
import gc
import os
import queue
import sys
import threading
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

from ukemi_control.connection import connect
from ukemi_control.devices.camera import MarkerFeed
from ukemi_control.devices.sensors import ImuFeed
from ukemi_control.live.operator import Rehearsal
from ukemi_control.live.process import PRIORITY, StationReply, StationRequest, raise_priority
from ukemi_control.live.station import Station
from ukemi_control.plans.link import Question
from ukemi_control.runtime.ticker import Tick
from ukemi_core.errors import UkemiError
from ukemi_core.signals import on_signals
from ukemi_core.trial import Health, messages
from ukemi_core.worker import line_to_parent

_BACKLOG = 200  # If the parent falls further behind than so many messages, it misses ticks.
_SWITCH_INTERVAL = 0.0002  # The longest that another thread keeps the loop waiting for the interpreter [s].


class _Outbox:
    """Sends on a thread of its own, so that a stalled parent cannot hold up the loop."""

    def __init__(self, line: Connection) -> None:
        self._line = line
        self._queue: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def put(self, message: object) -> None:
        if self._queue.qsize() < _BACKLOG or not isinstance(message, Tick | Health | Question):
            self._queue.put(message)

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(2.0)

    def _send(self) -> None:
        raise_priority(PRIORITY - 1)  # Put aside while it holds the interpreter, it would keep the loop waiting.
        with contextlib.suppress(OSError):
            while (message := self._queue.get()) is not None:
                self._line.send(message)


def _answer(line: Connection, outbox: _Outbox, station: Station, feeds: dict[str, Callable[..., None]]) -> None:
    """Carry out requests until the parent hangs up or dies. Either way the robot then goes to rest."""
    special: dict[str, Callable[..., None]] = {"answer": station.operator.answer, "pose": station.poses.put}
    special |= feeds | {"plan": station.plans.put}
    raise_priority(PRIORITY - 1)  # At the loop's own priority, a flood would keep the loop from waking.
    try:
        while True:
            request: StationRequest = line.recv()
            try:
                (special.get(request.name) or getattr(station, request.name))(*request.arguments)
            except UkemiError as error:
                outbox.put(StationReply(request.number, request.name, error))
            else:
                if request.number is not None:
                    outbox.put(StationReply(request.number, request.name, None))
    except (EOFError, OSError):
        pass
    finally:
        station.close()


def main() -> None:
    line = line_to_parent()
    robot, settings = line.recv()
    outbox = _Outbox(line)
    try:
        station = Station(robot, settings, outbox.put)
        imu = ImuFeed(settings.imu_source) if settings.imu_source else None
        markers = MarkerFeed(robot, settings.markers_source) if settings.markers_source else None
        feeds = {name: feed.put for name, feed in (("imu", imu), ("markers", markers)) if feed}
        wiring = settings.model_dump(include={"seed", "real_joints", "body", "calibration", "camera", "get_up"})
        if settings.rehearses and not settings.yes:
            wiring["stand_in"] = partial(Rehearsal, person=station.operator)
        reach = connect(robot, settings.port, operator=station.operator, paced=True, imu=imu, markers=markers, **wiring)
        with reach as connection, on_signals(station.close):
            messages.typestore()
            gc.freeze()  # A full collection of all that was imported would take several ticks.
            sys.setswitchinterval(_SWITCH_INTERVAL)
            raise_priority()
            threading.Thread(target=_answer, args=(line, outbox, station, feeds), daemon=True).start()
            station.serve(connection)
    except UkemiError as error:
        outbox.put(error)
    outbox.close()
    os._exit(0)  # A thread is still blocked on the line.


if __name__ == "__main__":
    main()
