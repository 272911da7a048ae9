"""What a supervisor is: something that sees every command, and may overrule it or call for a stop."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from ukemi_core.types import Array, Command, Observation

Notice = tuple[str, dict[str, Any]]
"""The kind and the details of an event."""


class Proposal(NamedTuple):
    """What is about to be sent to the servos."""

    command: Command
    """As the controller gave it."""
    goal: Array
    """The goals that it comes to, within the joint limits [rad], shape (batch, joints)."""
    goal_in_force: Array
    """The goals of the last tick [rad], shape (batch, joints)."""
    after_fault: bool
    """Whether the robot is already stopping for a fault."""


class Intervention(NamedTuple):
    """What a supervisor does about a proposal. Whatever it leaves at None stays as proposed."""

    goal: Array | None = None
    """The goals to send instead [rad], shape (batch, joints)."""
    effort: Array | None = None
    """Each joint's share of its torque limit, shape (batch, joints)."""
    fault: str | None = None
    """Why the first robot of the batch must stop."""
    events: Sequence[Notice] = ()
    """What has just happened to the first robot of the batch."""


class Supervisor(Protocol):
    """Stands between a controller and the limits, as the fall guard and a tendon rig's watch do."""

    def reset(self, observation: Observation) -> None:
        """Begin a run, whose time counts from this observation."""

    def supervise(self, observation: Observation, proposal: Proposal) -> Intervention | None:
        """Answer one tick. None lets the proposal pass."""
