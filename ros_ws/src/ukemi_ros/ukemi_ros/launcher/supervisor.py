"""Starting nodes, watching them, and stopping them so that a robot gets to rest."""

import contextlib
import ctypes
import math
import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from ukemi_core.errors import InputError, Stopped
from ukemi_core.options import progress
from ukemi_core.signals import on_stop_signals
from ukemi_ros.launcher.reader import NodeProcess

_POLL = 0.05  # s
_KILL_TIME = 5.0  # From SIGTERM to SIGKILL [s].
_PR_SET_PDEATHSIG = 1


class _Child:
    def __init__(self, node: NodeProcess) -> None:
        self.node = node
        self.process: subprocess.Popen | None = None
        self.due = 0.0
        """When to start it, if it is not running."""
        self._escalation: list[tuple[float, signal.Signals]] = []

    def start(self) -> None:
        libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        try:
            # In a session of its own it gets no signal from the terminal. If we are killed, the kernel sends SIGTERM.
            self.process = subprocess.Popen(
                self.node.command,
                env=self.node.environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                preexec_fn=(lambda: libc.prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)) if libc else None,
            )
        except (OSError, ValueError) as error:
            raise InputError(f"The node {self.node.name} cannot be started: {error}.") from None
        self.due = math.inf
        _report(f"Started {self.node.name} as process {self.process.pid}")

    def stop(self) -> None:
        """Send SIGINT, and have `poll` follow it with SIGTERM and SIGKILL if the node does not end."""
        self.due = math.inf
        self.interrupt()
        term = time.monotonic() + self.node.patience
        self._escalation = [(term, signal.SIGTERM), (term + _KILL_TIME, signal.SIGKILL)]

    def interrupt(self) -> None:
        if self.process:
            self.process.send_signal(signal.SIGINT)

    def poll(self) -> int | None:
        """Return the exit code, once."""
        if self.process is None:
            return None
        if self._escalation and time.monotonic() >= self._escalation[0][0]:
            self.process.send_signal(self._escalation.pop(0)[1])
        if (code := self.process.poll()) is not None:
            self.process = None
        return code


class _Supervisor:
    def __init__(self, nodes: Sequence[NodeProcess]) -> None:
        self._children = [_Child(node) for node in nodes]
        self._stop_requested = False
        self._emergency = False
        self._stopping = False
        self._exit_code = 0

    def run(self) -> int:
        with on_stop_signals(self._request_stop, self._request_emergency_stop):
            try:
                self._watch()
            finally:  # If one node cannot be started, the others must still end.
                self._stop_all()
                self._watch()
        return self._exit_code

    def _request_stop(self) -> None:
        self._stop_requested = True

    def _request_emergency_stop(self) -> None:
        self._emergency = True

    def _watch(self) -> None:
        """Return when no node runs, and none is due to start."""
        while any(child.process or child.due < math.inf for child in self._children):
            if self._stop_requested and not self._stopping:
                self._exit_code = self._exit_code or Stopped.exit_code
                self._stop_all()
            for child in self._children:
                if time.monotonic() >= child.due:
                    child.start()
                if self._emergency:
                    child.interrupt()  # Repeated, because a node takes two that come close together for one.
                if (code := child.poll()) is not None:
                    self._handle_exit(child, code)
            time.sleep(_POLL)

    def _handle_exit(self, child: _Child, code: int) -> None:
        if self._stopping and code <= 0 and code != -signal.SIGKILL:
            return
        ending = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        _report(f"{child.node.name} {ending}")
        bad_input = code == InputError.exit_code
        if not self._stopping and child.node.respawn_delay is not None and not bad_input:
            child.due = time.monotonic() + child.node.respawn_delay
            return
        self._exit_code = self._exit_code or (1 if code < 0 else code)
        if child.node.ends_all or bad_input:
            self._stop_all()

    def _stop_all(self) -> None:
        """Ask every node to stop, once. To the robot node a second request would be an emergency stop."""
        if not self._stopping:
            self._stopping = True
            for child in self._children:
                child.stop()


def supervise(nodes: Sequence[NodeProcess]) -> int:
    """Run nodes until all have ended, and return the first failure's exit code, 130 after a signal, or 0.

    A signal, a node with `ends_all`, or a node that exits for bad input stops the rest with one SIGINT. Of further
    signals, only a person's second Ctrl-C is passed on.

    Raises:
        InputError: A node cannot be started.
    """
    return _Supervisor(nodes).run()


def _report(line: str) -> None:
    with contextlib.suppress(OSError):  # The nodes still need watching after the terminal has been closed.
        progress(line)
