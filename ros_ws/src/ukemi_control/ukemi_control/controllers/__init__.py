"""Controllers, by the names that policies use."""

from ukemi_control import plugins
from ukemi_control.controllers.balancer import Balancer
from ukemi_control.controllers.base import Controller, Parameter
from ukemi_control.controllers.coached import RoutinePlayer
from ukemi_control.controllers.follower import Follower
from ukemi_control.controllers.gait import Gait
from ukemi_control.controllers.kicker import Kicker
from ukemi_control.controllers.law_follower import LawFollower
from ukemi_control.controllers.mpc_follower import MpcFollower
from ukemi_control.controllers.network import NetworkWalk
from ukemi_control.controllers.omni import OmniGait
from ukemi_control.controllers.player import Player
from ukemi_control.controllers.poser import Poser
from ukemi_control.controllers.pulser import Pulser
from ukemi_control.controllers.stand import Stand
from ukemi_control.controllers.strider import Strider
from ukemi_control.controllers.tracer import Tracer
from ukemi_control.controllers.trajectory import Trajectory
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import PathLike

CONTROLLERS: dict[str, type[Controller]] = {
    "balancer": Balancer,
    "coached": RoutinePlayer,
    "follower": Follower,
    "gait": Gait,
    "kicker": Kicker,
    "laws": LawFollower,
    "mpc": MpcFollower,
    "network": NetworkWalk,
    "omni": OmniGait,
    "player": Player,
    "poser": Poser,
    "pulser": Pulser,
    "stand": Stand,
    "strider": Strider,
    "tracer": Tracer,
    "trajectory": Trajectory,
}


def controller_class(name: str) -> type[Controller]:
    """Look up a controller: Ukemi's, or a user's own."""
    if name in CONTROLLERS:
        return CONTROLLERS[name]
    found = plugins.named(name, Controller, ("parameters",))
    if found is None:
        raise InputError(f"{unknown('controller', name, [*CONTROLLERS, *plugins.names(Controller)])} {plugins.HINT}")
    for key, entry in found.parameters.items():
        if not _is_valid(entry):
            raise InputError(
                f"{key} of {name} must be a Parameter(default, lowest, highest), with room for the default."
            )
    return found


def _is_valid(parameter: object) -> bool:
    if not isinstance(parameter, Parameter):
        return False
    return parameter.lowest <= parameter.default <= parameter.highest and parameter.lowest < parameter.highest


def controller_name(controller: PathLike) -> str:
    """Return the name of a controller, given that or its Python file."""
    if plugins.is_plugin(controller):
        controller = plugins.only_in(controller, Controller, ("parameters",)).name
        if controller in CONTROLLERS:
            raise InputError(f"Ukemi has a controller named {controller!r} already. Give yours another name.")
    controller_class(str(controller))
    return str(controller)


__all__ = [
    "CONTROLLERS",
    "Controller",
    "Gait",
    "Kicker",
    "OmniGait",
    "Parameter",
    "Player",
    "Poser",
    "Stand",
    "Strider",
    "Tracer",
    "Trajectory",
    "controller_class",
    "controller_name",
]
