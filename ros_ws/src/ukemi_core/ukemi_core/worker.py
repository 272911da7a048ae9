"""A helper process with a private line to its parent. Only our own objects cross it, never bytes from elsewhere."""

import os
import socket
import subprocess
import sys
from collections.abc import Mapping
from multiprocessing.connection import Connection


def start_worker(module: str, environment: Mapping[str, str] | None = None) -> tuple[subprocess.Popen, Connection]:
    """Run a module in a session of its own, out of reach of the terminal's Ctrl-C.

    The line closes when either side dies, however it dies. `environment` holds more variables for the process.
    """
    ours, theirs = socket.socketpair()
    with theirs:
        command = [sys.executable, "-P", "-m", module, str(theirs.fileno())]
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
            env={**os.environ, **(environment or {})},
        )
    return process, Connection(ours.detach())


def line_to_parent() -> Connection:
    """Return the worker's end."""
    return Connection(int(sys.argv[1]))
