"""`robot.toml` as a whole, and where its tables contradict each other."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, ValidationInfo, model_serializer, model_validator

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document
from ukemi_core.robot.entries import (
    MAIN_BUS,
    Biped,
    BusSettings,
    CameraSettings,
    Falling,
    Imu,
    Joint,
    LeRobotSettings,
    Part,
    Tendon,
    Waypoint,
)
from ukemi_core.types import Array

UNCHECKED = "unchecked"
"""As the context of a validation, it leaves `RobotFile.conflicts` to the caller."""
LIMIT_SLACK = 0.02
"""A measured angle that is sent back as a goal may lie this far outside its joint's limits [rad]."""


class RobotFile(Document):
    """The keys of `robot.toml`; see docs/formats.md."""

    format: Literal["ukemi.robot"] = "ukemi.robot"
    version: Literal[1] = 1
    name: str = Field(min_length=1)
    model: str
    rate: float = Field(ge=5, le=1000)
    baud_rate: int = Field(default=1_000_000, gt=0)
    voltage: float = Field(gt=0)
    min_voltage: float = Field(default=0.0, ge=0)
    buses: dict[str, BusSettings] = Field(default={}, max_length=8)
    """Those beyond the main one, which the three keys above describe."""
    max_temperature: float = Field(default=65.0, gt=0)
    joints: tuple[Joint, ...] = Field(min_length=1, max_length=253)
    poses: dict[str, dict[str, float]]
    exercise: tuple[Waypoint, ...] = ()
    imu: Imu | None = None
    biped: Biped | None = None
    feet: tuple[str, ...] = Field(default=(), max_length=16)
    """The model's bodies on which a legged robot stands, if it is no biped."""
    fall: Falling | None = None
    tendons: dict[str, Tendon] = {}
    """By the name of the spool's joint, which is also that of a spatial tendon in the model."""
    camera: CameraSettings | None = None
    policies: dict[str, str] = {}
    """For some tasks, the file of the untuned policy."""
    lerobot: LeRobotSettings | None = None

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Experiments and nodes know a robot by its digest, which a key that it does not use must not change."""
        return {key: value for key, value in write(self).items() if key not in ("feet", "lerobot") or value}

    @property
    def has_legs(self) -> bool:
        """Whether the robot stands on legs, and so can fall."""
        return bool(self.biped or self.feet)

    @property
    def joint_names(self) -> tuple[str, ...]:
        """Joint names, in the order that all arrays use."""
        return tuple(joint.name for joint in self.joints)

    @property
    def marker_names(self) -> tuple[str, ...]:
        """Marker names, in the order that all arrays use; empty without a camera."""
        return self.camera.markers if self.camera else ()

    @property
    def leg_joint_names(self) -> tuple[str, ...]:
        """The left leg's joints, then the right's; empty without legs."""
        return self.biped.left.joints + self.biped.right.joints if self.biped else ()

    @property
    def hip_yaw_names(self) -> tuple[str, ...]:
        """The joints that turn the legs about the vertical, the left first; empty if there are none."""
        legs = (self.biped.left, self.biped.right) if self.biped else ()
        return tuple(leg.hip_yaw.joint for leg in legs if leg.hip_yaw)

    @property
    def parts(self) -> tuple[Part, ...]:
        """The joints' servos, then the IMU."""
        imu = [self.imu.part] if self.imu else []
        return (*(Part(joint.name, joint.id, joint.servo, joint.bus) for joint in self.joints), *imu)

    @property
    def bus_names(self) -> tuple[str, ...]:
        """The buses that have a device, in the order in which their ports are named."""
        used = {part.bus for part in self.parts}
        return tuple(name for name in (MAIN_BUS, *self.buses) if name in used)

    @property
    def supply_shares(self) -> Array:
        """Each joint's rated supply over `voltage`, shape (joints,)."""
        return np.array([self.bus(joint.bus).voltage / self.voltage for joint in self.joints])

    @property
    def limits(self) -> Array:
        """The lowest and the highest goals [rad], shape (2, joints)."""
        return np.array([joint.limits for joint in self.joints]).T

    def joint(self, name: str) -> Joint:
        """Return a joint by its name."""
        return self.joints[self.joint_names.index(name)]

    def check_has_joints(self, names: Iterable[str]) -> None:
        """Refuse the first name that is no joint's."""
        for name in names:
            if name not in self.joint_names:
                raise unknown(f"joint of {self.name}", name[:80], self.joint_names)

    def check_within_limits(self, positions: Array, joints: Sequence[int] | None = None, slack: float = 0.0) -> None:
        """Refuse the first angle that lies outside its joint's limits.

        Args:
            positions: Angles [rad], shape (poses, joints).
            joints: The index of each column's joint; by default all, in order.
            slack: How far outside is let through, beyond `LIMIT_SLACK` [rad].
        """
        for column, index in zip(positions.T, range(len(self.joints)) if joints is None else joints, strict=True):
            joint = self.joints[index]
            lowest, highest = joint.limits
            for angle in (column.max(), column.min()):
                if not lowest - LIMIT_SLACK - slack <= angle <= highest + LIMIT_SLACK + slack:
                    hint = " Angles are in radians, not degrees." if abs(angle) > np.pi else ""
                    raise InputError(
                        f"{joint.name} = {angle:g} rad is outside its limits, {lowest:g} to {highest:g}.{hint}"
                    )

    def bus(self, name: str) -> BusSettings:
        """Return a bus's settings."""
        if name != MAIN_BUS:
            return self.buses[name]
        return BusSettings(baud_rate=self.baud_rate, voltage=self.voltage, min_voltage=self.min_voltage)

    def indices(self, names: Sequence[str]) -> list[int]:
        """Return where the named joints stand in arrays."""
        return [self.joint_names.index(name) for name in names]

    @property
    def home(self) -> str:
        """The name of the pose that a motion leaves its unused joints in: `stand` if there is one, or else `rest`."""
        return "stand" if "stand" in self.poses else "rest"

    def pose(self, name: str) -> Array:
        """Return a named pose [rad], shape (joints,). Joints that it leaves out are at zero."""
        if name not in self.poses:
            raise unknown(f"pose of {self.name}", name, self.poses)
        return np.array([self.poses[name].get(joint, 0.0) for joint in self.joint_names])

    def conflicts(self) -> Iterator[tuple[str, str]]:
        """Yield the key and the cause, wherever one part of the file contradicts another."""
        yield from self._wiring_conflicts()
        yield from self._rig_conflicts()
        if self.feet and (self.biped or self.tendons):
            yield "feet", "a biped's feet follow from its legs, and a tendon rig has none"
        if len(set(self.hip_yaw_names) - set(self.leg_joint_names)) != 2 and self.hip_yaw_names:
            yield "biped", "either both legs have a hip_yaw, which is a joint of its own, or neither has"
        named: dict[str, Iterable[str]] = {"biped": (*self.leg_joint_names, *self.hip_yaw_names)}
        named |= {f"poses.{name}": angles for name, angles in self.poses.items()}
        if self.lerobot:
            named["lerobot"] = (*self.lerobot.range_starts, *self.lerobot.early_zeros, *self.lerobot.early_reversed)
        for key, names in named.items():
            yield from ((key, f"there is no joint {name!r}") for name in names if name not in self.joint_names)
        needed = {"rest", *(waypoint.pose for waypoint in self.exercise), *(["stand"] if self.biped else [])}
        yield from (("poses", f"the pose {name!r} is missing") for name in sorted(needed - set(self.poses)))
        for name in self.poses:
            for joint, angle in zip(self.joints, self.pose(name), strict=True):
                if not joint.limits[0] <= angle <= joint.limits[1]:
                    yield f"poses.{name}", f"{joint.name} = {angle} rad is outside its limits {joint.limits}"

    def _wiring_conflicts(self) -> Iterator[tuple[str, str]]:
        if MAIN_BUS in self.buses or not all(name.isascii() and name.isidentifier() for name in self.buses):
            yield "buses", f"a name has letters, digits and underscores only, and is not {MAIN_BUS!r}"
        for name in sorted({part.bus for part in self.parts} - {MAIN_BUS, *self.buses}):
            yield "buses", f"there is no table [buses.{name}]"
        for name, count in Counter(self.joint_names).items():
            if count > 1:
                yield "joints", f"the name {name} is used {count} times"
        for (device, bus), count in Counter((part.id, part.bus) for part in self.parts).items():
            if count > 1:
                users = " and ".join(part.name for part in self.parts if (part.id, part.bus) == (device, bus))
                where = f" on {bus}" if self.buses else ""
                yield "joints", f"the ID {device}{where} is used {count} times, by {users}"

    def _rig_conflicts(self) -> Iterator[tuple[str, str]]:
        if bool(self.tendons) != bool(self.camera):
            yield "tendons", "a tendon rig needs both the tables [tendons] and [camera]"
        for name in sorted(set(self.tendons) ^ set(self.joint_names)) if self.tendons else ():
            yield "tendons", f"every joint of a rig is a spool with a tendon of its name, but not {name!r}"
        if self.tendons and (self.biped or self.imu):
            yield "tendons", "a rig is fixed to its bench, so it has no [biped] or [imu] table"
        if len(set(self.marker_names)) < len(self.marker_names):
            yield "camera.markers", "a name is used twice"

    @model_validator(mode="after")
    def _check_conflicts(self, info: ValidationInfo) -> Self:
        if info.context == UNCHECKED:
            return self
        conflict = next(self.conflicts(), None)
        if conflict:
            raise ValueError(": ".join(conflict))
        return self
