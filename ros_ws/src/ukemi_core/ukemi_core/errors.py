"""The errors that Ukemi raises on purpose. Each message names the cause and the repair."""

import errno
from collections.abc import Iterable

_EXTRAS = {
    "sim": {
        *("cma", "gpytorch", "jinja2", "mujoco", "numba", "pyarrow", "scipy", "threadpoolctl", "torch", "trimesh"),
        *("ukemi_sim", "xacro"),
    },
    "cluster": {"cloudpickle", "dask", "distributed"},
    "onnx": {"onnx", "onnxruntime"},
    "console": {"viser", "websockets"},
    "camera": {"cv2", "PIL"},
    "figures": {"matplotlib"},
    "gym": {"gymnasium"},
    "ros": {
        *("rclpy", "diagnostic_msgs", "geometry_msgs", "nav_msgs", "rcl_interfaces", "sensor_msgs", "std_msgs"),
        "std_srvs",
    },
}


class UkemiError(Exception):
    """Root of Ukemi's errors. The command line prints the message and exits with `exit_code`."""

    exit_code = 1


class InputError(UkemiError):
    """A file, name or argument cannot be used."""

    exit_code = 2


class HardwareError(UkemiError):
    """The port, the bus or a servo failed."""


class TorqueStillOn(HardwareError):
    """A servo did not confirm that its torque is off. The message begins with that, and outranks every other."""


class ClusterError(UkemiError):
    """The scheduler was lost, or a worker cannot do the work."""


class Stopped(UkemiError):
    """The operator or a signal ended the work early."""

    exit_code = 130


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for a name that does not exist.

    Args:
        kind: What was looked for, such as "robot".
        name: The name that was given.
        known: The names that exist.

    Returns:
        An error that lists them, for the caller to raise.
    """
    return InputError(f"There is no {kind} named {name!r}. Choose from: {', '.join(sorted(known))}.")


def missing_extra(error: ModuleNotFoundError) -> InputError:
    """Explain a failed import by the optional dependencies that were not installed.

    Args:
        error: From the import.

    Returns:
        An error that names the extra which brings the module, for the caller to raise.

    Raises:
        ModuleNotFoundError: `error` itself, if no extra brings the module.
    """
    for extra, modules in _EXTRAS.items():
        if error.name in modules:
            return InputError(
                f"This command needs {error.name}. Install Ukemi with its extra: pip install '.[{extra}]'"
            )
    raise error


def is_out_of_room(error: OSError) -> bool:
    """Return whether a write failed for a full disk, a quota or a limit on the file's size."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
