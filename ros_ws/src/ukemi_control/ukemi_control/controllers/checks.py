"""What a user's controller must return. The errors are for `plugins.blamed` to name the file and the line."""

import numpy as np

from ukemi_control.controllers.base import Controller
from ukemi_control.plugins import blamed
from ukemi_core.types import Array, Command, Observation


class CheckedController:
    """Calls a user's controller in a simulation, and turns its mistakes into an `InputError` with file and line.

    Args:
        controller: The user's.
    """

    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    @property
    def stop_time(self) -> float:
        """The controller's [s]."""
        return self._controller.stop_time

    def reset(self, observation: Observation) -> None:
        """As `Controller.reset`."""
        with blamed(type(self._controller), "reset"):
            self._controller.reset(observation)

    def step(self, observation: Observation) -> Command:
        """As `Controller.step`."""
        with blamed(type(self._controller), "step"):
            return checked_command(self._controller.step(observation), observation.position.shape)

    def stop(self) -> None:
        """As `Controller.stop`."""
        with blamed(type(self._controller), "stop"):
            self._controller.stop()


def check_shape(values: object, shape: tuple[int, ...], what: str) -> None:
    """Raise `ValueError` unless `values`, which the message calls `what`, is an array of a shape."""
    if not isinstance(values, np.ndarray) or values.shape != shape:
        found = f"has {values.shape}" if isinstance(values, np.ndarray) else f"is a {type(values).__name__}"
        raise ValueError(f"in a batch of {shape[0]}, {what} must be an array of shape {shape}, and {found}")


def checked_pose(pose: Array, shape: tuple[int, ...]) -> Array:
    """Return what `start_pose` returned, unless it is no array of finite angles of shape (batch, joints)."""
    _check_angles(pose, shape, "its result")
    return pose


def checked_command(command: object, shape: tuple[int, ...]) -> Command:
    """Return what `step` returned, unless it is no `Command` with finite goals of shape (batch, joints)."""
    if not isinstance(command, Command):
        raise TypeError(f"it must return a Command, not {type(command).__name__}")
    _check_angles(command.position, shape, "the command's position")
    return command


def _check_angles(angles: Array, shape: tuple[int, ...], what: str) -> None:
    check_shape(angles, shape, what)
    if not np.isfinite(angles).all():
        raise ValueError(f"{what} must be finite numbers, and has a NaN or an infinity")
