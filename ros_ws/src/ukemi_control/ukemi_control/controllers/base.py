"""What a controller is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from ukemi_control.falling.library import Library
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Command, Observation

PLAN = "plan"
"""The key under which a controller finds its policy's `plan` among the settings."""
ATTACHMENTS = "attachments"
"""Likewise for its `attachments`."""
WALK_DURATION = 5.0
"""Of a trial of the task walk [s]."""


class Twist(NamedTuple):
    """A velocity on the floor, along the axes of the robot's heading."""

    forward: float = 0.0
    """[m/s]"""
    left: float = 0.0
    """[m/s]"""
    turn: float = 0.0
    """To the left [rad/s]."""


class Parameter(NamedTuple):
    """A number that a policy sets and a search may vary."""

    default: float
    lowest: float
    highest: float


class Controller(ABC):
    """Turns observations into commands, for one robot or a batch of simulations at once.

    Args:
        robot: The robot's description.
        values: A value of each of `parameters` for every member of the batch, shape (batch,).
        settings: Whatever else the policy holds; the same for the whole batch.
    """

    name: ClassVar[str]
    """What policies call a user's own controller."""
    parameters: ClassVar[dict[str, Parameter]]
    tasks: ClassVar[tuple[str, ...]] = ()
    """The tasks that it can attempt, besides those that name it as theirs."""
    gains: ClassVar[tuple[str, ...]] = ()
    """The parameters that may be changed during a run, by writing into `values`."""
    usual_method: ClassVar[str] = "cma-es"
    """What searches its parameters, unless the user names another method."""
    is_delicate: ClassVar[bool] = False
    """Whether it has so many parameters that a short search could only spoil a tuned start by leaving it."""
    keeps_first_tilt: ClassVar[bool] = True
    """Whether the torso should stay as it stands in the start pose. If not, wobble counts from its mean tilt."""
    stop_time: float = 0.0
    """How long after `stop` the robot stands still [s]."""
    library: Library | None = None
    """Guards the run in place of the robot's own."""
    is_moving_on: bool = False
    """Set it while `stop_time` has not sufficed to stand still. The run then goes on, for a few seconds at most."""
    fault: str | None = None
    """Set it to a sentence that says why, and the run ends in a safe stop."""

    def __init__(self, robot: Robot, values: Mapping[str, Array], settings: Mapping[str, Any]) -> None:
        self.robot = robot
        self.values = values

    @classmethod
    def tunable(cls, robot: Robot) -> tuple[str, ...]:
        """Return the parameters that have any effect on a robot."""
        return tuple(cls.parameters)

    @abstractmethod
    def start_pose(self) -> Array:
        """Return where the robot should be before `reset` [rad], shape (batch, joints)."""

    @abstractmethod
    def reset(self, observation: Observation) -> None:
        """Begin a run. The robot is at rest in the start pose."""

    @abstractmethod
    def step(self, observation: Observation) -> Command:
        """Answer one tick."""

    def stop(self) -> None:  # noqa: B027
        """Begin to wind down; `step` goes on for `stop_time`. May be called again."""


class VelocityController(Controller):
    """A walk whose wanted velocity may change during a run, as `cmd_vel` needs. The arguments are `Controller`'s."""

    turns: ClassVar[bool] = True
    """Whether it can follow a rate of turn."""
    sidesteps: ClassVar[bool] = False
    """Whether it can follow a speed to the side."""
    lost_time: float
    """Of a walk from a stand to a stand, so much brings no advance [s]."""
    driven_joints: list[int]
    """The indices of the joints that it needs for itself."""

    @abstractmethod
    def set_velocity(self, speed: Array | float, turn: Array | float) -> None:
        """Change the wanted velocity while walking. With both parts zero the robot stands.

        Args:
            speed: Forwards [m/s], one for all or shape (batch,). It is clipped to its parameter's limits.
            turn: To the left [rad/s], likewise.
        """

    def set_twist(self, twist: Twist) -> None:
        """Follow a steady velocity, as `cmd_vel` gives it. A walk that `sidesteps` overrides this."""
        # `set_velocity` takes the average speed over a trial, of which `lost_time` brings no advance.
        self.set_velocity(twist.forward * (1 - self.lost_time / WALK_DURATION), twist.turn if self.turns else 0.0)

    @property
    def envelope(self) -> tuple[Twist, Twist]:
        """The lowest and the highest steady velocities that it follows."""
        steady = 1 / (1 - self.lost_time / WALK_DURATION)
        speed = self.parameters["speed"]
        turn = self.parameters["turn"] if self.turns else Parameter(0.0, 0.0, 0.0)
        return Twist(speed.lowest * steady, 0.0, turn.lowest), Twist(speed.highest * steady, 0.0, turn.highest)
