"""Lead a marker along a path."""

import numpy as np

from ukemi_control.policy import Policy
from ukemi_control.tasks.outcome import Sightings
from ukemi_control.tasks.rig import RigTask
from ukemi_control.tendons.paths import PathFile
from ukemi_core.files import validate
from ukemi_core.robot import Robot
from ukemi_core.types import Array

_HOLD = 0.4  # After the path's end [s].


class Trace(RigTask):
    """Follow the policy's path, by default a circle. Every frame counts."""

    name = "trace"
    controller = "tracer"
    searched = ("proportional", "derivative", "integral", "lead", "cord_friction", "gear_friction", "creep")
    first_step = 0.1
    margin = 0.6

    def _goal_parameters(self) -> list[str]:
        """The path says all that is wanted. The tracer's other parameters are its own."""
        return []

    def duration(self, robot: Robot, policy: Policy) -> float:
        """Tell how long a run lasts.

        Args:
            robot: The rig's description.
            policy: The policy, which holds the path.

        Returns:
            The path's duration and a short hold at its end [s].

        Raises:
            InputError: If the policy holds no valid path.
        """
        return self.path(policy).times[-1] + _HOLD

    def targets(self, robot: Robot, policy: Policy, time: Array, seen: Sightings) -> tuple[Array, Array]:
        """Find where on the path the marker should have been when each frame was taken.

        Args:
            robot: The rig's description.
            policy: The policy, which holds the path and any `camera_lag` [s].
            time: The time of each tick [s], shape (ticks,).
            seen: What the camera saw at those ticks.

        Returns:
            The targets in the base frame [m], shape (ticks, 1, 3), and which sightings count, shape (ticks, markers).
            Every fresh one counts.

        Raises:
            InputError: If the policy holds no valid path.
        """
        taken = time - seen.age[:, 0] - float(policy.settings.get("camera_lag", 0.0))
        return self.path(policy).spline().at(np.maximum(taken, 0.0))[0][:, None], seen.fresh

    @staticmethod
    def path(policy: Policy) -> PathFile:
        """Return what a policy follows."""
        return validate(PathFile, policy.settings.get("path"), "The policy's path")

    @staticmethod
    def along(policy: Policy, path: PathFile) -> Policy:
        """Give a policy another path.

        Args:
            policy: A policy of this task.
            path: The path to follow.

        Returns:
            A copy with that path, and without the corrections that were rehearsed for the old one.
        """
        return policy.with_settings({"path": path.model_dump(mode="json"), "nudges": []})
