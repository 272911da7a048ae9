"""A walk whose parameters follow the speed that is asked of it."""

from collections.abc import Mapping

import numpy as np

from ukemi_control.controllers.gait import Gait
from ukemi_control.ranges import Range
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Observation

_CROSSING_TIME = 1.0  # From one end of the range to the other [s].


class RangedGait(Gait):
    """Glides along a policy's range as `set_velocity` asks. Outside the range it keeps the nearer end's parameters.

    Args:
        robot: The description.
        values: One robot's parameters at their own `speed`, shape (1,). Changing one shifts its curve.
        curves: Over `speed`.
        speed: At which to begin [m/s].
    """

    def __init__(self, robot: Robot, values: Mapping[str, Array], curves: Range, speed: float) -> None:
        super().__init__(robot, values, {})
        self.values = {name: np.array(value, dtype=float) for name, value in values.items()}
        self._curves, self._place, self._cycles = curves, self._within(curves, speed), 0.0
        self._origin, self._limits = self._on_curves(values["speed"][0]), np.array([*self.parameters.values()]).T[1:]
        self._follow()

    def reset(self, observation: Observation) -> None:
        super().reset(observation)
        self._cycles = 0.0

    def _advance(self, elapsed: float) -> float:
        """The phase is counted up, or a change of period would make it jump."""
        if wanted := self._wanted[0, 0]:
            most = (self._curves.highest - self._curves.lowest) * elapsed / _CROSSING_TIME
            self._place += min(max(self._within(self._curves, wanted) - self._place, -most), most)
        period = self._follow()
        self._cycles += elapsed / period
        return self._cycles * period

    def _follow(self) -> float:
        """Set the parameters for the present place, and return the period [s]."""
        own = [self.values[name][0] for name in self.parameters]
        self._table[0] = np.clip(own + self._on_curves(self._place) - self._origin, *self._limits)
        return float(self._table[0, list(self.parameters).index("period")])

    def _on_curves(self, speed: float) -> Array:
        here = {"speed": speed, **self._curves.at(speed)}
        return np.array([here.get(name, 0.0) for name in self.parameters])

    @staticmethod
    def _within(curves: Range, speed: float) -> float:
        return min(max(speed, curves.lowest), curves.highest)
