"""How a station is set up, and what it says about itself."""

from typing import Any, Literal

from pydantic import Field

from ukemi_control.policy import Policy
from ukemi_core.files import Document

TICKET = r"^[0-9a-f]{16}$"
"""A client's own name for a trial, by which it finds the trial again after a crash."""

State = Literal[
    "limp",
    "rising",
    "holding",
    "moving",
    "walking",
    "resting",
    "awaiting_go_ahead",
    "trial",
    "awaiting_distance",
    "emergency_stop",
]
POWERED = ("holding", "moving", "walking")
"""The states in which the robot takes trajectories, velocities and targets."""


class Limits(Document):
    """On velocities: how long one holds [s], and the largest speed [m/s] and rate of turn [rad/s]."""

    command_timeout: float = Field(default=0.5, ge=0.05, le=5)
    max_speed: float = Field(default=0.1, ge=0, le=0.3)
    max_turn: float = Field(default=0.3, ge=0, le=1)


class StationSettings(Limits):
    """`connect` explains `port`, `seed`, `calibration`, `camera`, `real_joints`, `body` and `get_up`."""

    port: str = "virtual"
    seed: int = 0
    calibration: str | None = None
    camera: str | None = None
    real_joints: tuple[str, ...] = ()
    body: str = "virtual"
    policy: Policy | None = None
    """By default the untuned policy of the first task that suits the robot."""
    trials: str = "trials"
    yes: bool = False
    rehearses: bool = False
    """Whether the operator is asked about a virtual robot too, unless `yes`."""
    get_up: bool = False
    imu_source: str = ""
    """Names the feed that stands in for the IMU on the bus, if one does."""
    markers_source: str = ""
    """Names the feed that brings a rig's markers, if one does."""


class Status(Document, extra="ignore"):
    """Published at every change; docs/reference/ros-interfaces.md explains the keys."""

    robot: str
    description: str
    port: str = ""
    unit: int | None = None
    state: State = "limp"
    reason: str = ""
    fault: bool = False
    question: str = ""
    policy: str = ""
    task: str = ""
    gains: dict[str, float] = {}
    trial: str = ""
    trial_open: bool = False
    ticket: str = ""
    result: dict[str, Any] = {}
