"""Makes `ros2 launch` exit with 1 when one of Ukemi's nodes fails, which XML alone cannot ask for.

`ros2 launch` ignores its nodes' exit codes, but shuts down and exits with 1 if an event handler raises. This file runs
in the system's Python, so it imports nothing of Ukemi. `ukemi launch` skips it, and reports failures by itself.
"""

import signal
from pathlib import PurePath

from launch import LaunchContext, LaunchDescription
from launch.actions import RegisterEventHandler
from launch.event_handlers import OnProcessExit
from launch.events.process import ProcessExited

_REQUIRED = ("ukemi_ros/robot", "ukemi_ros_sim/experiment", "ukemi_ros_sim/replay")
_RESTARTED = "ukemi_ros_sim/sim"
_BAD_INPUT = 2


def generate_launch_description() -> LaunchDescription:
    """Return the one event handler."""
    return LaunchDescription([RegisterEventHandler(OnProcessExit(on_exit=_check_exit))])


def _check_exit(event: ProcessExited, context: LaunchContext) -> None:
    """Raise RuntimeError if a required node has failed, or the sim node has input that no restart would mend."""
    code = event.returncode
    if code == 0 or code == -signal.SIGINT:  # Ctrl-C kills a node whose interpreter is still starting.
        return
    executables = {"/".join(PurePath(word).parts[-2:]) for word in event.cmd}  # A prefix, such as gdb, may come first.
    if executables.intersection(_REQUIRED) or (_RESTARTED in executables and code == _BAD_INPUT):
        raise RuntimeError(f"{event.process_name} failed with exit code {code}. Its own message stands above.")
