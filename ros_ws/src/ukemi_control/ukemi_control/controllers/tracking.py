"""What a plan tracks: the joints along a motion, or a rig's marker along a path."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ukemi_control.controllers.base import PLAN
from ukemi_control.controllers.tracer import TraceSettings, check_one_marker
from ukemi_control.controllers.trajectory import Reference
from ukemi_control.representations.pages import PagedMotion
from ukemi_control.representations.spline import Spline
from ukemi_control.tendons.atlas import Atlas
from ukemi_core.errors import InputError
from ukemi_core.files import validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

_OLDEST = 0.2  # Of a measurement that feedback uses [s].


def reference_of(robot: Robot, settings: Mapping[str, Any]) -> Spline:
    """Return where the joints should be, given the settings of a policy of `track`."""
    return PagedMotion.read(robot, settings).performance().curve if "pages" in settings else Reference(robot, settings)


def purpose_of(settings: Mapping[str, Any]) -> str:
    """Return a digest of the motion or path in a policy's settings."""
    wanted = settings.get("path") or {key: value for key, value in settings.items() if key != PLAN}
    return hashlib.sha256(json.dumps(wanted, sort_keys=True).encode()).hexdigest()[:16]


class Tracking:
    """Reads the settings of a policy of `track` or `trace`, and the sensors that go with them."""

    def __init__(self, robot: Robot, settings: Mapping[str, Any]) -> None:
        settings = {key: value for key, value in settings.items() if key != PLAN}
        self._camera_lag = 0.0
        if robot.biped:
            raise InputError(f"Plans keep no balance, so they cannot move {robot.name}, which stands free. Use cma-es.")
        if not robot.tendons:
            self.course = reference_of(robot, settings)
            return
        if "path" not in settings:
            raise InputError(f"A plan leads the marker of {robot.name}, not its spools. Use the task trace.")
        check_one_marker(robot)
        given = validate(TraceSettings, settings, "The policy's settings")
        Atlas(robot, given.atlas).check_reach(given.path.samples(), "The path")
        self.course = given.path.spline()
        self._camera_lag = given.camera_lag

    def measured(self, observation: Observation) -> tuple[Array, Array]:
        """Return the last measurements and when they were taken [s], each of shape (batch, tracked)."""
        if (seen := observation.markers) is None:
            return observation.position, observation.time - observation.age
        taken = observation.time - self._camera_lag - np.minimum(seen.age, 1e3)
        return seen.position_in_base[:, 0], np.repeat(taken, 3, axis=1)

    @staticmethod
    def is_recent(now: float, taken: Array) -> Array:
        """Tell which measurements are fit to correct by."""
        return now - taken < _OLDEST
