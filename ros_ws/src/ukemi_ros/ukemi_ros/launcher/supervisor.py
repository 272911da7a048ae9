"""Starting nodes, watching them, and stopping them so that a robot gets to rest."""

import ctypes
import math
import signal
import subprocess
import sys
import time
from collections.abc import Sequence

from ukemi_core.errors import InputError, Stopped
from ukemi_core.options import progress
from ukemi_core.signals import on_signals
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
            # In a session of its own it gets each Ctrl-C once, from us. If we are killed, the kernel sends it one.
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
        progress(f"Started {self.node.name} as process {self.process.pid}")

    def interrupt(self) -> None:
        self.due = math.inf
        if self.process:
            self.process.send_signal(signal.SIGINT)
            term = time.monotonic() + self.node.patience
            self._escalation = self._escalation or [(term, signal.SIGTERM), (term + _KILL_TIME, signal.SIGKILL)]

    def poll(self) -> int | None:
        """Return the exit code, once."""
        if self.process is None:
            return None
        if self._escalation and time.monotonic() >= self._escalation[0][0]:
            self.process.send_signal(self._escalation.pop(0)[1])
        if (code := self.process.poll()) is not None:
            self.process = None
        return code


def supervise(nodes: Sequence[NodeProcess]) -> int:
    """Run nodes until all have ended, and return the first failure's exit code or 0.

    A signal, a node with `ends_all`, or a node that exits for bad input stops the rest. Further signals are passed on.
    """
    children = [_Child(node) for node in nodes]
    signals: list[None] = []
    stopping, passed_on, result = False, 0, 0

    def stop_all() -> None:
        nonlocal stopping
        stopping = True
        for child in children:
            child.interrupt()

    with on_signals(lambda: signals.append(None)):
        try:
            while any(child.process or child.due < math.inf for child in children):
                if passed_on < len(signals):
                    passed_on, result = passed_on + 1, result or (0 if stopping else Stopped.exit_code)
                    stop_all()
                for child in children:
                    if time.monotonic() >= child.due:
                        child.start()
                    if (code := child.poll()) is None or (stopping and code <= 0 and code != -signal.SIGKILL):
                        continue
                    ending = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
                    progress(f"{child.node.name} {ending}")
                    if not stopping and child.node.respawn_delay is not None and code != InputError.exit_code:
                        child.due = time.monotonic() + child.node.respawn_delay
                        continue
                    result = result or (1 if code < 0 else code)
                    if not stopping and (child.node.ends_all or code == InputError.exit_code):
                        stop_all()
                time.sleep(_POLL)
        finally:
            stop_all()
            while any(child.poll() is None and child.process for child in children):
                time.sleep(_POLL)
    return result
