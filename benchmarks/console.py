"""Does the console leave the loop alone, stop the robot at once, show the present, and keep its memory flat?

The clients speak both of a page's protocols from another process, and draw nothing.
"""

import contextlib
import json
import os
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest import mock

import msgspec
import numpy as np
import psutil
import viser
import zstandard
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from benchmarks.common import Check, Result, beside
from benchmarks.loop_timing import serve_and_tell_releases
from ukemi_control.live.status import StationSettings
from ukemi_control.runtime.ticker import Tick
from ukemi_core.errors import HardwareError
from ukemi_core.options import progress
from ukemi_core.robot import load_robot
from ukemi_sim.console import Console, open_console
from ukemi_sim.console.monitor import Monitor

CLIENTS = 3

_CLOCK_SCALE = 20.0  # The floor's place carries each tick's stamp to the clients, over this.
_CLOCK_TURN = 0.5 * _CLOCK_SCALE  # It repeats with the floor's tiles [s].
_PATIENCE = 30.0  # s
_SPEED = 0.5  # Of the stick's full deflection.


class _Client:
    """One page, with a plot open. It notes how old its view is just before each frame replaces it."""

    def __init__(self, stack: contextlib.ExitStack, address: str) -> None:
        address = address.replace("http", "ws", 1)
        protocol: Any = [f"viser-v{viser.__version__}"]
        self._controls = stack.enter_context(connect(f"{address}controls", proxy=None))
        self._view = stack.enter_context(connect(f"{address}view", subprotocols=protocol, proxy=None, max_size=None))
        self.known: dict[str, Any] = json.loads(self._controls.recv())
        self.ages: list[float] = []
        self.ask("plot", joint=10)
        for follow in (self._follow_controls, self._follow_view):
            threading.Thread(target=follow, daemon=True).start()

    def ask(self, what: str, **details: object) -> None:
        self._controls.send(json.dumps({"do": what, **details}))

    def drive(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.ask("drive", forward=_SPEED, left=0, turn=0, seen=self.known["sent"])
            time.sleep(0.08)

    def _follow_controls(self) -> None:
        with contextlib.suppress(ConnectionClosed):
            for message in self._controls:
                self.known |= json.loads(message)

    def _follow_view(self) -> None:
        shown = None
        with contextlib.suppress(ConnectionClosed):
            for window in self._view:
                assert isinstance(window, bytes)
                packed = window[16 : 16 + int.from_bytes(window[8:16], "little")]
                for message in msgspec.msgpack.decode(zstandard.decompress(packed))["messages"]:
                    if message["type"] == "SetPositionMessage" and message["name"] == "/floor":
                        if shown is not None:
                            self.ages.append((time.time() - shown) % _CLOCK_TURN)
                        shown = message["position"][0] * _CLOCK_SCALE or None


def _clients(address: str, line: Connection) -> None:
    """Obey orders: to `drive` for some seconds and answer with the views' ages, or to `stop` and say when."""
    with contextlib.suppress(EOFError):
        while True:
            order, seconds = line.recv()
            with contextlib.ExitStack() as stack:
                clients = [_Client(stack, address) for _ in range(CLIENTS)]
                clients[0].drive(seconds)
                stopped_at = time.monotonic()
                if order == "stop":
                    clients[-1].ask("emergency_stop")
                    time.sleep(0.2)
            line.send(stopped_at if order == "stop" else [age for client in clients for age in client.ages[5:]])


@contextlib.contextmanager
def _instrumented(ticks: deque[tuple[float, float]]) -> Iterator[None]:
    """Note the loop's periods, and write each drawn tick's stamp into the floor's place."""
    hear = Monitor.hear
    catch_up = Monitor.catch_up

    def noting(monitor: Monitor, news: Any) -> None:
        if isinstance(news, Tick) and news.period and news.goal is not None:
            ticks.append((time.monotonic(), news.period))
        hear(monitor, news)

    def stamping(monitor: Monitor) -> Any:
        sight = catch_up(monitor)
        if sight is None or monitor.latest is None:
            return sight
        return sight._replace(position_on_floor=np.array([-monitor.latest.stamp / 1e9 / _CLOCK_SCALE, 0.0]))

    with mock.patch.multiple(Monitor, hear=noting, catch_up=stamping):
        yield


def _until(condition: Callable[[], object]) -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not (is_met := bool(condition())) and time.monotonic() < deadline:
        time.sleep(0.02)
    return is_met


def _stand_anew(console: Console) -> None:
    """Have the robot placed on its feet, whatever it was doing."""
    station = console.station
    for _ in range(5):
        station.call("reset")
        station.call("set_torque", False)
        _until(lambda: station.status.state == "limp")
        station.call("set_torque", True)
        if _until(lambda: station.status.state != "rising") and station.status.state == "holding":
            return
    raise HardwareError(f"The robot does not stand. {station.status.reason}")


def _timing(seed: int, quick: bool, folder: Path) -> tuple[dict[str, float], list[float], list[float]]:
    """Return the period's errors without clients and with them, the views' ages and the stops' latencies [s]."""
    rounds, seconds, stops = (1, 1.5, 1) if quick else (6, 8.0, 15)
    random = np.random.default_rng(seed)
    period = 1 / load_robot("bioloid_gp").rate
    ticks: deque[tuple[float, float]] = deque()
    errors: dict[str, list[float]] = {"none": [], "three": []}
    ages: list[float] = []
    latencies = []
    cores = sorted(os.sched_getaffinity(0))
    with contextlib.ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, cores[-1:])  # Real servos do not compete for the computer's cores.
        wire = stack.enter_context(beside(serve_and_tell_releases, folder / "tty", seed))
        os.sched_setaffinity(0, cores[:-1] or cores)
        wire.recv()
        stack.enter_context(_instrumented(ticks))
        settings = StationSettings(port=str(folder / "tty"), trials=str(folder), yes=True)
        console = stack.enter_context(open_console("bioloid_gp", settings, folder=folder))
        clients = stack.enter_context(beside(_clients, console.address))
        clients.send(("drive", 0.0))
        clients.recv()

        for case in [*errors] * rounds:
            _stand_anew(console)
            start = time.monotonic()
            if case == "three":
                clients.send(("drive", seconds))
                ages += clients.recv()
            while time.monotonic() < start + seconds:
                console.station.post("drive", _SPEED * settings.max_speed, 0.0)
                time.sleep(0.08)
            errors[case] += [abs(took - period) for heard, took in list(ticks) if heard > start]
        for _ in range(stops):
            _stand_anew(console)
            while wire.poll():
                wire.recv()
            clients.send(("stop", random.uniform(0.8, 1.2)))
            sent = clients.recv()
            latencies.append(wire.recv() - sent if wire.poll(_PATIENCE) else np.inf)
    return {case: float(np.percentile(own, 99)) for case, own in errors.items()}, ages, latencies


def _memory(seed: int, seconds: float, folder: Path) -> list[float]:
    """Return the memory of the console and its station [MB] after each short walk, for which clients connect anew."""
    sizes: list[float] = []
    before = psutil.Process().children()
    with open_console("bioloid_gp", StationSettings(seed=seed, trials=str(folder)), folder=folder) as console:
        processes = [psutil.Process(), *(child for child in psutil.Process().children() if child not in before)]
        with beside(_clients, console.address) as clients:
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline or len(sizes) < 2:
                _stand_anew(console)
                clients.send(("drive", min(seconds / 4, 20.0)))
                clients.recv()
                if console.monitor.failure:
                    raise console.monitor.failure
                sizes.append(sum(process.memory_info().rss for process in processes) / 1e6)
    return sizes


def measure(seed: int, quick: bool) -> Result:
    """Walk with and without clients in turn, stop from a client at random moments, and then go on for 20 minutes."""
    with tempfile.TemporaryDirectory() as folder:
        errors, ages, latencies = _timing(seed, quick, Path(folder))
        progress("The times are measured. Now the memory is watched.")
        sizes = _memory(seed, 2.0 if quick else 1200.0, Path(folder))
    quarter = max(len(sizes) // 4, 1)
    early = float(np.median(sizes[:quarter]))
    late = float(np.median(sizes[-quarter:]))
    figures = {
        "period error, no client, p99": errors["none"] * 1e3,
        "three clients": errors["three"] * 1e3,
        "stop, median": float(np.median(latencies)) * 1e3,
        "stop, longest": max(latencies) * 1e3,
        "view's age, median": float(np.median(ages)) * 1e3,
        "view's age, p99": float(np.percentile(ages, 99)) * 1e3,
    }
    checks = [
        Check("p99 period error with three clients, over that with none", errors["three"] / errors["none"], 2),
        Check("longest emergency stop from a page [ms]", figures["stop, longest"], 100),
        Check("p99 age of the view [ms]", figures["view's age, p99"], 150),
        Check("memory in the last quarter, over that in the first", late / early, 1.02),
    ]
    tables = {
        "Milliseconds": [{name: f"{value:.2f}" for name, value in figures.items()}],
        "Megabytes": [{"first quarter": f"{early:.1f}", "last quarter": f"{late:.1f}", "walks": str(len(sizes))}],
    }
    return Result(checks, tables, figures | {"megabytes": sizes})
