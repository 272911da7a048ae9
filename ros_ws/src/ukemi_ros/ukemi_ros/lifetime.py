"""A node's process: starting ROS, what stops the node, and the exit code that it leaves.

ROS is imported late, so that a signal during the seconds that it takes to load already gets a clean exit.
"""

import contextlib
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from ukemi_core.errors import InputError, Stopped, UkemiError, missing_extra, unknown
from ukemi_core.signals import on_stop_signals

STOP_WITH_PARENT = "UKEMI_STOP_WITH_PARENT"
"""The launch files set this variable to 1. Without it a node outlives the shell or the script that started it."""

_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_POLL = 0.1  # s
_STDOUT = 1


def init(arguments: Sequence[str] | None = None) -> None:
    """Start ROS, on this computer alone unless `UKEMI_NETWORK=subnet`. Signals are left to the caller.

    ROS's own variable cannot serve as the user's word, because sourcing an installation sets it to SUBNET.
    """
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    network = os.environ.get("UKEMI_NETWORK") or "localhost"
    if network not in ("localhost", "subnet"):
        raise unknown("network", network, ("localhost", "subnet"))
    if os.environ.get(_RANGE) != "OFF" and not (network == "subnet" and os.environ.get(_RANGE) == "SYSTEM_DEFAULT"):
        os.environ[_RANGE] = network.upper()
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start: {error}. Check the arguments and ROS_DOMAIN_ID.") from None


def run_node(body: Callable[[], None], emergency_stop: Callable[[], object] = lambda: None) -> NoReturn:
    """Start ROS, run a node, and end the process with the command line's exit codes, or with 0 if told to stop.

    Args:
        body: The node's work. The first signal raises KeyboardInterrupt in it, and no later one does.
        emergency_stop: Called from the signal handler at a person's second Ctrl-C.
    """
    interrupted = False
    working = True

    def interrupt() -> None:
        nonlocal interrupted
        if working:
            interrupted = True
            raise KeyboardInterrupt

    code = 0
    with on_stop_signals(interrupt, emergency_stop), contextlib.ExitStack() as cleanup:
        try:
            try:
                _watch_parent()
                import rclpy

                init()
                cleanup.callback(rclpy.try_shutdown)  # Tells the others that this node is gone.
                body()
            except ModuleNotFoundError as error:
                raise missing_extra(error) from None
            finally:
                working = False
        except KeyboardInterrupt:
            pass
        except UkemiError as error:
            if not (interrupted and isinstance(error, Stopped)):
                code = error.exit_code
            with contextlib.suppress(OSError):  # The terminal or the launcher may be gone.
                print(f"ukemi: {error}", file=sys.stderr)
        cleanup.close()
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(code)  # Threads that are still inside rclpy would crash an orderly exit.


def _watch_parent() -> None:
    """If `STOP_WITH_PARENT` asks for it, have this process get SIGTERM once its parent has ended.

    The kernel's own signal for this comes when the parent's thread ends, which may be long before its process does.
    """
    setting = os.environ.get(STOP_WITH_PARENT) or "0"
    if setting not in ("0", "1"):
        raise unknown(f"value of {STOP_WITH_PARENT}", setting, ("0", "1"))
    if setting == "0":
        return
    parent = os.getppid()
    if _output_is_closed():  # The launcher, which read it, ended before its process ID could be noted.
        signal.raise_signal(signal.SIGTERM)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    threading.Thread(target=watch, name="parent", daemon=True).start()


def _output_is_closed() -> bool:
    """Tell whether standard output is a pipe or a terminal whose other end has been closed."""
    poller = select.poll()
    poller.register(_STDOUT, select.POLLERR | select.POLLHUP)
    return bool(poller.poll(0))
