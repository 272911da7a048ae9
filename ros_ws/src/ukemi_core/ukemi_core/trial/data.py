"""A trial in memory."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ukemi_core.files import Document
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Sighting


class Header(Document):
    """What made a trial."""

    format: Literal["ukemi.trial"] = "ukemi.trial"
    version: Literal[1] = 1
    robot: Robot
    policy: dict[str, Any] | None = None
    port: str = ""


class Event(Document):
    """Something that happened `time` seconds into a trial. docs/formats.md lists the kinds."""

    time: float
    kind: str
    details: dict[str, Any] = {}


@dataclass(frozen=True, kw_only=True)
class Health:
    """The state of the servos and the loop. Arrays have shape (joints,)."""

    voltage: Array
    """[V]"""
    temperature: Array
    """[°C]"""
    faults: tuple[tuple[str, ...], ...]
    lost_packets: Array
    overruns: int = 0
    rate: float | None = None
    """Ticks in the last second of the wall clock, if they were counted [Hz]."""
    trouble: str = ""
    """Why the robot may not move."""


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A recorded run. Arrays have the ticks on their first axis; the IMU's are None if there was none."""

    path: Path
    header: Header
    time: Array
    """When each command was sent, from the first [s]."""
    position: Array
    """Measured joint angles [rad], shape (ticks, joints)."""
    velocity: Array
    """Reported joint speeds [rad/s], shape (ticks, joints)."""
    age: Array
    """How long before `time` each joint was read [s], shape (ticks, joints)."""
    goal: Array
    """Goal angles as sent [rad], shape (ticks, joints)."""
    torque_enabled: Array
    """Shape (ticks,)."""
    voltage: float
    """Typical supply during the run [V]. Other buses count in proportion to their rated voltage."""
    angular_velocity_in_torso: Array | None = None
    acceleration_in_torso: Array | None = None
    orientation_torso_in_world: Array | None = None
    effort: Array | None = None
    """Each joint's share of its torque limit, shape (ticks, joints). None if the fall guard softened none."""
    markers: Sighting | None = None
    """None if no camera saw any."""
    commanded: tuple[bool, ...] | None = None
    """Which joints other software logged goals for, if not all. The rest have their measured angles as goals."""
    notes: tuple[str, ...] = ()
    """How a log of other software was read."""
    part_of: str | None = None
    """The digest of the whole log, if the user chose only a stretch of it."""
    events: tuple[Event, ...] = ()
    complete: bool = True
    """False if the recording was never closed, as after a crash."""

    @property
    def robot(self) -> Robot:
        """The robot that made the trial."""
        return self.header.robot

    @property
    def duration(self) -> float:
        """[s]"""
        return float(self.time[-1])

    @property
    def counted(self) -> Array:
        """The indices of the joints whose goals are known, and which can therefore be compared with a simulation."""
        return np.flatnonzero(self.commanded or [True] * self.position.shape[1])

    @property
    def fell(self) -> bool:
        """Whether the run ended in a fall."""
        return self.event("fall") is not None

    @property
    def digest(self) -> str:
        """A fingerprint of the measurements, which stays when the log is moved or renamed."""
        return hashlib.sha256(self.position.astype("<f8").tobytes()).hexdigest()[:16]

    def event(self, kind: str) -> Event | None:
        """Return the first event of a kind."""
        return next((event for event in self.events if event.kind == kind), None)
