"""A walk whose parameters follow the speed that is asked of it."""

from collections.abc import Mapping

import numpy as np

from ukemi_control.controllers.gait import Gait
from ukemi_control.representations.ranges import Range
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

_CROSSING_TIME = 1.0  # From one end of the range to the other [s].


class RangedGait(Gait):
    """A gait whose parameters are scheduled on the wanted speed, along the curves of a policy's range.

    They change gradually when `set_velocity` asks for another speed. Outside the range they are the nearer end's.

    Args:
        robot: The description.
        values: One robot's parameters at their own `speed`, shape (1,). Changing one shifts its curve.
        curves: The parameters as functions of `speed`.
        speed: At which to begin [m/s].
    """

    def __init__(self, robot: Robot, values: Mapping[str, Array], curves: Range, speed: float) -> None:
        super().__init__(robot, values, {})
        self.values = {name: np.array(value, dtype=float) for name, value in values.items()}
        self._curves = curves
        self._scheduled_speed = self._clip_to_range(speed)
        self._cycles = 0.0
        self._curves_at_own_speed = self._on_curves(values["speed"][0])
        self._lowest = np.array([parameter.lowest for parameter in self.parameters.values()])
        self._highest = np.array([parameter.highest for parameter in self.parameters.values()])
        self._update_parameters()

    def reset(self, observation: Observation) -> None:
        super().reset(observation)
        self._cycles = 0.0

    def _advance(self, elapsed: float) -> float:
        """Move the parameters towards those of the wanted speed, and return the time that sets the phase [s]."""
        wanted_speed = self._wanted[0, 0]
        if wanted_speed != 0:  # A robot that stops keeps the parameters that it walked with.
            largest_change = (self._curves.highest - self._curves.lowest) * elapsed / _CROSSING_TIME
            change = self._clip_to_range(wanted_speed) - self._scheduled_speed
            self._scheduled_speed += min(max(change, -largest_change), largest_change)
        period = self._update_parameters()
        self._cycles += elapsed / period  # The phase is counted up, or a change of period would make it jump.
        return self._cycles * period

    def _update_parameters(self) -> float:
        """Set the parameters for the scheduled speed, and return the period [s]."""
        at_own_speed = [self.values[name][0] for name in self.parameters]
        scheduled = at_own_speed + self._on_curves(self._scheduled_speed) - self._curves_at_own_speed
        self._table[0] = np.clip(scheduled, self._lowest, self._highest)
        return float(self._table[0, list(self.parameters).index("period")])

    def _on_curves(self, speed: float) -> Array:
        """Return every parameter's curve at a speed [m/s], shape (parameters,). One without a curve is zero."""
        values = {"speed": speed, **self._curves.at(speed)}
        return np.array([values.get(name, 0.0) for name in self.parameters])

    def _clip_to_range(self, speed: float) -> float:
        return min(max(speed, self._curves.lowest), self._curves.highest)
