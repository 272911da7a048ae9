"""Running ROS 2 XML launch files where `ros2 launch` is absent."""

from collections.abc import Mapping

from ukemi_core.files import PathLike
from ukemi_ros.launcher.reader import read_launch
from ukemi_ros.launcher.supervisor import supervise


def launch(file: PathLike, arguments: Mapping[str, str] | None = None) -> int:
    """Start the nodes of a ROS 2 XML launch file, and wait until all have ended. Call it from the main thread.

    Args:
        file: The launch file, or the name of a shipped one, such as `hil.launch.xml`.
        arguments: Values for the file's arguments, by name.

    Returns:
        The exit code of the first node that failed, 130 after a signal, or else 0.

    Raises:
        InputError: The file cannot be read or has an unsupported tag, an argument is unknown or missing, or a node
            cannot be started.
    """
    nodes = read_launch(file, arguments or {}).nodes
    return supervise(nodes)
