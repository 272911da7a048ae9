"""Controllers, by the names that policies use."""

from ukemi_control.controllers.base import Controller, Parameter
from ukemi_control.controllers.gait import Gait
from ukemi_control.controllers.poser import Poser
from ukemi_control.controllers.stand import Stand
from ukemi_control.controllers.tracer import Tracer
from ukemi_control.controllers.trajectory import Trajectory
from ukemi_core.errors import unknown

CONTROLLERS: dict[str, type[Controller]] = {
    "gait": Gait,
    "poser": Poser,
    "stand": Stand,
    "tracer": Tracer,
    "trajectory": Trajectory,
}


def controller_class(name: str) -> type[Controller]:
    """Look up a controller."""
    if name not in CONTROLLERS:
        raise unknown("controller", name, CONTROLLERS)
    return CONTROLLERS[name]


__all__ = [
    "CONTROLLERS",
    "Controller",
    "Gait",
    "Parameter",
    "Poser",
    "Stand",
    "Tracer",
    "Trajectory",
    "controller_class",
]
