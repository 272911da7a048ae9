"""Running ROS 2 XML launch files where `ros2 launch` is absent."""

from collections.abc import Mapping

from ukemi_core.files import PathLike
from ukemi_ros.launcher.reader import read_launch
from ukemi_ros.launcher.supervisor import supervise


def launch(file: PathLike, arguments: Mapping[str, str] | None = None) -> int:
    """Start a launch file's nodes, stay until they have ended, and return the first failure's exit code or 0.

    `file` may also be the name of a shipped one, such as `hil.launch.xml`. Call this from the main thread.
    """
    return supervise(read_launch(file, arguments or {}).nodes)
