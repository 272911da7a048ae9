"""What a planner believes of a robot: one variant of its dynamics, in a form that a policy can hold."""

from typing import Any, NamedTuple, Self

from ukemi_core.errors import InputError
from ukemi_core.files import Document, validate
from ukemi_core.robot import Robot
from ukemi_sim.bias import Bias
from ukemi_sim.physics.dynamics import NOMINAL, Dynamics

_LEFT_OUT: dict[str, Any] = dict.fromkeys(("covariance", "attempts", "logs", "bench", "scatter"), True)
_LEFT_OUT["joint_processes"] = {"__all__": {"covariance"}}
_MOST_COORDINATES = 2000


class PlannerModel(Document):
    """The `plan` of a policy of MPC."""

    bias: dict[str, Any] | None
    """A bias without its uncertainty and its sources. None stands for the nominal model."""


class Belief(NamedTuple):
    """The dynamics of one variant, and the supply [V]."""

    dynamics: Dynamics
    voltage: float

    @classmethod
    def of(cls, robot: Robot, bias: Bias | None) -> Self:
        """Return a bias's mean, or without one the nominal model."""
        belief = cls(bias.dynamics(), bias.voltage) if bias else cls(NOMINAL, robot.voltage)
        if belief.dynamics.corrector:
            raise InputError("Planners cannot use a state-space bias. Learn the usual one with `ukemi learn`.")
        return belief

    @classmethod
    def read(cls, robot: Robot, plan: dict[str, Any] | None) -> Self:
        """Return the belief that `stored` gave."""
        if (content := validate(PlannerModel, plan, "The policy's plan").bias) is None:
            return cls.of(robot, None)
        size = len(mean) if isinstance(mean := content.get("mean"), list) else 0
        if size > _MOST_COORDINATES:
            raise InputError(f"The policy's bias has {size} coordinates, and the limit is {_MOST_COORDINATES}.")
        bias = validate(Bias, content | {"covariance": [[0.0] * size] * size}, "The policy's bias")
        bias.check_fits(robot, "The policy's bias")
        return cls.of(robot, bias)


def stored(bias: Bias | None) -> dict[str, Any]:
    """Return the `plan` of a policy of MPC."""
    return PlannerModel(bias=bias.model_dump(mode="json", exclude=_LEFT_OUT) if bias else None).model_dump()
