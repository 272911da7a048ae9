"""A trial in memory."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ukemi_core.files import Document
from ukemi_core.robot import Robot
from ukemi_core.types import Array, Sighting


class Header(Document):
    """The robot, the policy and the port that made a trial."""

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

    def describe(self) -> str:
        """Return a line for people."""
        shown = {key: value for key, value in self.details.items() if key not in ("count", "tendon", "wanted", "used")}
        told = list(map(str, shown.values()))
        if shown and self.kind in ("fall", "catch", "drop", "get_up"):
            told = [", ".join(f"{key} {value}" for key, value in shown.items())]
        return ": ".join([self.kind.replace("_", " ").capitalize(), *told])


@dataclass(frozen=True, kw_only=True)
class Health:
    """The state of the servos and the loop. Arrays have shape (joints,)."""

    voltage: Array
    """[V]"""
    temperature: Array
    """[°C]"""
    faults: tuple[tuple[str, ...], ...]
    """For each joint, the names of the faults that its servo reports."""
    lost_packets: Array
    """How many of each servo's replies were lost."""
    overruns: int = 0
    """How many ticks began more than half a period late."""
    rate: float | None = None
    """Ticks in the last second of the wall clock, if they were counted [Hz]."""
    trouble: str = ""
    """Why the robot may not move."""


class Temperatures(NamedTuple):
    """What the servos reported of their heat during a trial, about once a second."""

    time: Array
    """On the trial's clock [s], shape (readings,)."""
    degrees: Array
    """[°C], shape (readings, joints)."""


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
    """Whether the servos' torque was on, shape (ticks,)."""
    voltage: float
    """Typical supply during the run [V]. Other buses count in proportion to their rated voltage."""
    angular_velocity_in_torso: Array | None = None
    """Gyro [rad/s], shape (ticks, 3)."""
    acceleration_in_torso: Array | None = None
    """Accelerometer [m/s²], shape (ticks, 3)."""
    orientation_torso_in_world: Array | None = None
    """Estimated attitude as a quaternion (w, x, y, z), shape (ticks, 4)."""
    effort: Array | None = None
    """Each joint's share of its torque limit, shape (ticks, joints). None if the fall guard softened none."""
    load: Array | None = None
    """Servo output as a signed share of full drive, shape (ticks, joints). None in a log that lacks it."""
    temperatures: Temperatures | None = None
    """None in a log that lacks them, and in a part of a log."""
    markers: Sighting | None = None
    """Where a camera saw a rig's markers. None if it saw none."""
    commanded: tuple[bool, ...] | None = None
    """Which joints other software logged goals for, if not all. The rest have their measured angles as goals."""
    notes: tuple[str, ...] = ()
    """How a log of other software was read."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The `LogOptions` with which it can be read again, where they are not the defaults."""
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
        """The time from the first tick to the last [s]."""
        return float(self.time[-1])

    @property
    def counted(self) -> Array:
        """The indices of the joints whose goals are known, and which can therefore be compared with a simulation."""
        if self.commanded:
            return np.flatnonzero(self.commanded)
        return np.arange(self.position.shape[1])

    @property
    def fell(self) -> bool:
        """Whether the run ended in a fall."""
        return self.event("fall") is not None

    @property
    def digest(self) -> str:
        """A fingerprint of the measurements, which stays when the log is moved or renamed."""
        return hashlib.sha256(self.position.astype("<f8").tobytes()).hexdigest()[:16]

    def event(self, kind: str) -> Event | None:
        """Return the first event of a kind, or None if there is none."""
        return next((event for event in self.events if event.kind == kind), None)
