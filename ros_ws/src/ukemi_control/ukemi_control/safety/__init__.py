"""The checks between a controller and the servos."""

from ukemi_control.safety.governor import SupplyGovernor
from ukemi_control.safety.limiter import Limiter
from ukemi_control.safety.monitor import FROZEN_MOVING, FROZEN_STILL, MAX_SILENCE, MAX_TROUBLE, Monitor, supply_headroom
from ukemi_control.safety.supervisor import Intervention, Notice, Proposal, Supervisor
from ukemi_control.safety.tilt import FALL_TILT, GravityWatch, has_fallen

__all__ = [
    "FALL_TILT",
    "FROZEN_MOVING",
    "FROZEN_STILL",
    "MAX_SILENCE",
    "MAX_TROUBLE",
    "GravityWatch",
    "Intervention",
    "Limiter",
    "Monitor",
    "Notice",
    "Proposal",
    "Supervisor",
    "SupplyGovernor",
    "has_fallen",
    "supply_headroom",
]
