"""Keeping a weak battery from sagging into a safe stop while the robot gets up."""

from collections.abc import Callable

import numpy as np

from ukemi_control.safety.supervisor import Intervention, Proposal
from ukemi_core.types import Observation

_WANTED_HEADROOM = 0.35  # V
_GAIN = 5.0  # How fast the share changes for each volt that the headroom is off [1/(V s)].
_FASTEST_RETURN = 2.0  # Of the share [1/s].
_LEAST_SHARE = 0.2


class SupplyGovernor:
    """A `Supervisor` that lowers every torque limit while the supply is near its lowest voltage.

    Args:
        headroom: Tells by how much the supply exceeds that voltage just now [V].
        period: Of a tick [s].
    """

    def __init__(self, headroom: Callable[[], float], period: float) -> None:
        self._headroom = headroom
        self._period = period
        self._share = 1.0

    def reset(self, observation: Observation) -> None:
        self._share = 1.0

    def supervise(self, observation: Observation, proposal: Proposal) -> Intervention | None:
        rate = min(_GAIN * (self._headroom() - _WANTED_HEADROOM), _FASTEST_RETURN)
        self._share = min(max(self._share + rate * self._period, _LEAST_SHARE), 1.0)
        return None if self._share == 1 else Intervention(effort=np.full(proposal.goal.shape, self._share))
