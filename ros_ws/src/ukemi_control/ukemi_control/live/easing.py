"""Walking more slowly, and then pausing, before a hot servo or a tired battery calls for a safe stop."""

from ukemi_control.heat import EASING_MARGIN
from ukemi_control.safety import supply_headroom
from ukemi_core.devices import describe
from ukemi_core.robot import Robot
from ukemi_core.types import Array

EASING_HEADROOM = 0.6
"""A walk begins to ease off when the supply is so near to its lowest voltage [V]."""

_PAUSE_BELOW = 0.4  # Stepping on the spot heats almost as much as walking, so at a smaller share the robot stands.
_RESUME_FROM = 0.75
_SMOOTHING = 0.5  # The weight of each new reading of the supply, which dips at every step.


class Easing:
    """Says how much of the wanted velocity a robot can afford.

    Args:
        robot: The description, with its limits of temperature and voltage.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._headroom: float | None = None
        self.share = 1.0
        """Of the wanted velocity, from 0 to 1."""
        self.reason = ""
        """Why the share is less than 1, as a sentence."""

    def update(self, temperature: Array, voltage: Array) -> None:
        """Take each servo's temperature [°C] and voltage [V], shape (joints,). Call it about once a second."""
        headroom = supply_headroom(self._robot, voltage)
        before = headroom if self._headroom is None else self._headroom
        self._headroom = before + _SMOOTHING * (headroom - before)
        by_supply = self._headroom / EASING_HEADROOM
        by_heat = (self._robot.max_temperature - float(temperature.max())) / EASING_MARGIN

        affordable = min(by_supply, by_heat, 1.0)
        is_paused = affordable < (_PAUSE_BELOW if self.share else _RESUME_FROM)
        self.share = 0.0 if is_paused else affordable
        if self.share == 1:
            self.reason = ""
        elif by_heat < by_supply:
            hottest = describe(self._robot.joints[temperature.argmax()])
            self.reason = f"{hottest} is hot, so the robot {'stands until it cools' if is_paused else 'slows down'}."
        else:
            self.reason = f"The supply is low, so the robot {'stands' if is_paused else 'slows down'}. Charge it."
