"""What a policy knows of a rig with one marker, so that the robot needs no simulator."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from ukemi_control.representations.neighbours import Neighbours
from ukemi_core.calibration import Response, TendonCalibration
from ukemi_core.errors import InputError
from ukemi_core.files import Document
from ukemi_core.robot import Robot
from ukemi_core.types import Array

MAX_POINTS = 100_000
HORIZON = 0.25
"""Through servos, an activation-velocity matrix holds the mean velocity over this long after a step [s]."""

_RESPONSE_NEIGHBOURS = 3
_GAIN_NEIGHBOURS = 30
_REACH = 0.9  # In spacings. The corner of a cell lies 0.87 from its middle.

Rows = Annotated[list[list[float]], Field(min_length=1, max_length=MAX_POINTS)]


class AtlasFile(Document):
    """The `atlas` in a policy's settings; see docs/formats.md."""

    spacing: PositiveFloat
    equilibria: Rows
    """The marker's position [m], then each tendon's activation, then the cord that each has given up [m]."""
    horizon: PositiveFloat
    responses: tuple[Response, ...] = Field(min_length=1, max_length=MAX_POINTS)
    gains: Rows
    """The marker's position [m] and velocity [m/s], then the proportional [1/s] and the derivative gain."""
    tendons: dict[str, TendonCalibration] | None = None
    """As learned from the robot's logs. An atlas without them gives way to the robot's calibration."""

    @model_validator(mode="after")
    def _check_gains(self) -> Self:
        if {len(row) for row in self.gains} != {8}:
            raise ValueError("every row of gains has 8 numbers")
        return self


class Atlas:
    """Equilibria, activation-velocity matrices and gains, looked up by where the marker is."""

    def __init__(self, robot: Robot, file: AtlasFile) -> None:
        self.file = file
        self.horizon = file.horizon
        count = len(robot.joints)
        widths = {len(row) for response in file.responses for row in response.matrix}
        if {len(row) for row in file.equilibria} != {3 + 2 * count} or widths != {count}:
            raise InputError(f"The atlas is not one of {count} tendons. Make the policy again with `ukemi refine`.")
        equilibria = np.array(file.equilibria)
        gains = np.array(file.gains)
        responses = file.responses
        self._equilibria = Neighbours(equilibria[:, :3])
        self._settings = equilibria[:, 3:]
        if file.tendons is None and file.horizon == HORIZON and robot.calibration and robot.calibration.responses:
            responses = robot.calibration.responses
        self._responses = Neighbours(np.array([response.position_in_base for response in responses]))
        self._matrices = np.array([response.matrix for response in responses]).reshape(len(responses), -1)
        # A velocity counts as the way that it covers in 0.1 s.
        self._scale = np.repeat([1.0, 0.1], 3)
        self._states = Neighbours(gains[:, :6] * self._scale)
        self._gains = gains[:, 6:]
        self.mean_gains = self._gains.mean(axis=0)
        """Shape (2,)."""

    def equilibrium(self, position_in_base: Array) -> tuple[Array, Array]:
        """Return what holds the marker at one position [m].

        Returns:
            Activations and cord given up [m], shape (2, tendons), and their gradient, shape (3, 2, tendons).
        """
        values, gradient = self._equilibria.fit(self._settings, position_in_base)
        return values.reshape(2, -1), gradient.reshape(3, 2, -1)

    def response(self, position_in_base: Array) -> Array:
        """Return the matrices, shape (batch, 3, tendons), at positions [m] of shape (batch, 3)."""
        blended = self._responses.blend(self._matrices, position_in_base, _RESPONSE_NEIGHBOURS)
        return blended.reshape(len(blended), 3, -1)

    def gains(self, state: Array) -> Array:
        """Return both gains, shape (batch, 2), at positions [m] and velocities [m/s] of shape (batch, 2, 3)."""
        return self._states.blend(self._gains, state.reshape(-1, 6) * self._scale, _GAIN_NEIGHBOURS)

    def within_reach(self, position_in_base: Array) -> Array:
        """Return the nearest positions that count as reachable [m], shape (points, 3)."""
        found, distance = self._equilibria.nearest(position_in_base)
        known = self._equilibria.points[found[:, 0]]
        reach = _REACH * self.file.spacing
        return known + (position_in_base - known) * reach / np.maximum(distance, reach)

    def check_reach(self, position_in_base: Array, what: str) -> None:
        """Refuse positions [m], shape (points, 3), unless the marker can be held at each."""
        for start in range(0, len(position_in_base), 1024):
            points = position_in_base[start : start + 1024]
            reachable = self.within_reach(points)
            if (beyond := np.linalg.norm(points - reachable, axis=1)).max() > 1e-9:
                wanted, nearest = (", ".join(f"{x:.4g}" for x in one[beyond.argmax()]) for one in (points, reachable))
                raise InputError(
                    f"{what} is out of reach: ({wanted}) m lies {beyond.max() * 1e3:.1f} mm beyond where the tendons "
                    f"can hold the marker. The nearest place is ({nearest}) m."
                )
