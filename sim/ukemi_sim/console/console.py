"""Putting a console together, and taking it down with the robot at rest."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ukemi_control.live.process import Listener, StationLink, StationProcess
from ukemi_control.live.status import Limits, StationSettings
from ukemi_control.policy import Policy
from ukemi_control.watching import Watched, reach_of
from ukemi_core.errors import HardwareError, InputError, Stopped, UkemiError
from ukemi_core.files import PathLike, read_text
from ukemi_core.robot import DEFAULT_ROBOT, Robot, load_robot
from ukemi_core.signals import on_stop_signals
from ukemi_core.trial import Trial
from ukemi_core.types import Progress, quiet
from ukemi_sim.bias import Bias, load_bias
from ukemi_sim.console.desk import Desk
from ukemi_sim.console.gate import LOOPBACK, Gate
from ukemi_sim.console.monitor import Monitor
from ukemi_sim.console.pages import Pages
from ukemi_sim.console.view import View
from ukemi_sim.report.rendering import render

OPEN_TO_NETWORK = (
    "Warning: the console is open to the network, and not encrypted. Whoever has its address, or can overhear the "
    "network, can move the robot."
)

_FRAME_TIME = 1 / 30  # s
_SWITCH_INTERVAL = 0.001  # The longest that drawing keeps an emergency stop waiting for the interpreter [s].
_FAREWELL_TIME = 0.4  # Pages hear how it has ended before they are hung up on [s].
_LONGEST_REPORT = 2**28  # bytes
_MOVING = ("rising", "moving", "walking", "resting", "trial")


class Console:
    """A console that is being served. `open_console` makes one."""

    def __init__(
        self, robot: Robot, gate: Gate, station: StationLink, monitor: Monitor, desk: Desk, limits: Limits
    ) -> None:
        self.address = gate.address
        """Of the page. Whoever has it can move the robot."""
        self.station = station
        """The robot's."""
        self.monitor = monitor
        """Knows what the pages show, and why the robot is gone if it is."""
        self._desk = desk
        self._page = render(
            "console.html",
            {"title": robot.name, "joints": robot.joint_names, "walks": bool(robot.biped), "legs": robot.has_legs},
            Path(__file__).parent / "assets",
        )
        self._pages = Pages(desk, station, monitor, limits, lambda on: self._view.overlay(on))
        self._view: View = View(gate.open(self._pages.serve, self._html), robot)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._draw_or_fail, name="view", daemon=True)
        self._thread.start()

    def run_trial(self, policy: Policy, path: Path) -> Trial:
        """Run a trial for whoever the robot is lent to. Raises `Stopped` if a page has stopped it, even earlier."""
        if self._desk.was_stopped:
            raise Stopped("Stopped from the console. What was finished is saved.")
        return self.station.run_trial(policy, path)

    def close(self) -> None:
        """End any transfer, and bring the robot to rest. Pages can still make an emergency stop meanwhile."""
        self._pages.close()
        transfer = self._desk.transfer
        if transfer and transfer.is_running:
            self._desk.stop(is_emergency=False)
            transfer.wait()
        self.station.close()
        self._closing.set()
        self._thread.join()
        self.monitor.has_ended = not (self.monitor.failure or self.station.status.fault)
        time.sleep(_FAREWELL_TIME)

    def _html(self, place: str) -> str | None:
        standing = self._desk.transfer and self._desk.transfer.standing
        if place == "report" and standing and standing.report:
            with contextlib.suppress(InputError):
                return read_text(standing.report, _LONGEST_REPORT)
        return None if place else self._page

    def _draw_or_fail(self) -> None:
        """A view that stands still would pass for a robot that does."""
        try:
            self._draw()
        except Exception as error:
            self.monitor.failure = UkemiError(f"The view has failed ({error}), so the console ends.")
            raise

    def _draw(self) -> None:
        while not self._closing.wait(_FRAME_TIME):
            sight = self.monitor.catch_up()
            if self.station.status.state in _MOVING:  # Nobody may take a recording for the robot that moves.
                self._desk.go_live()
            if recording := self._desk.recording:
                sight = recording.sight()
            if sight:
                self._view.show(sight)


@contextlib.contextmanager
def open_console(
    robot: Robot | PathLike = DEFAULT_ROBOT,
    settings: StationSettings | None = None,
    *,
    node: str | None = None,
    listen: str = LOOPBACK,
    bias: Bias | PathLike | None = None,
    folder: PathLike = ".",
    lent: bool = False,
    progress: Progress = quiet,
) -> Iterator[Console]:
    """Connect to a robot and serve its console, for the length of a `with` block. Torque stays off until asked for.

    Args:
        robot: The description.
        settings: Of the station, such as its port. With `node`, only their limits of velocity count.
        node: The namespace of a running robot node, to attach to that. It is left as it is in the end.
        listen: `HOST:PORT`. Without a port, any that is free is taken.
        bias: The ghost's, until a transfer learns one. Without one, the ghost is the prior's mean.
        folder: Holds the policies, trials and experiments that a page can choose.
        lent: Whether the caller runs the trials. A page can then watch, answer and stop.
        progress: Hears warnings.

    Yields:
        The console, with its address.

    Raises:
        InputError: The address is busy, or a file or a setting cannot be used.
        HardwareError: The robot does not answer, or it failed on its way to rest.
    """
    robot = load_robot(robot)
    settings = (settings or StationSettings()).model_copy(update={"rehearses": True})
    loaded = None if bias is None else load_bias(bias)
    with contextlib.closing(Gate(listen)) as gate, contextlib.ExitStack() as stack:
        if gate.is_open_to_network:
            progress(OPEN_TO_NETWORK)
        monitor = Monitor(robot, loaded)
        station = StationProcess(robot, settings, monitor.hear) if node is None else _attach(robot, node, monitor.hear)
        with contextlib.ExitStack() as undo:
            undo.callback(station.close)
            reach = None
            if not lent:
                reach = reach_of(robot, settings) if node is None else {"unit": station.status.unit}
            desk = Desk(robot, station, monitor, loaded, Path(folder).absolute(), reach)
            console = Console(robot, gate, station, monitor, desk, settings)
            undo.pop_all()
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL)
        try:
            yield console
        finally:
            _close(console)


def _close(console: Console) -> None:
    """As the robot goes to rest, one more Ctrl-C is an emergency stop."""
    station = console.station
    failed_earlier = station.status.fault
    with on_stop_signals(lambda: None, lambda: station.post("emergency_stop"), was_interrupted=True):
        console.close()
    if station.status.fault and not failed_earlier:
        raise HardwareError(station.status.reason)


def _attach(robot: Robot, namespace: str, tell: Listener) -> StationLink:
    connect: Callable[..., Any] = entry_points(group="ukemi.stations")["ros"].load()
    return connect(robot, namespace, tell)


@contextlib.contextmanager
def watch(robot: Robot, settings: StationSettings, progress: Progress) -> Iterator[Watched]:
    """Serve a console for a command that runs trials. `ukemi_control.watching.watching` is the way to call it."""
    with open_console(robot, settings, lent=True, progress=progress) as console:
        progress(f"Watch at {console.address}" + ("" if settings.yes else " and give the go-ahead there."))

        def tell(line: str) -> None:
            progress(line)
            console.monitor.say(line)

        yield Watched(console.run_trial, tell, reach_of(robot, settings))
