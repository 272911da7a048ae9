"""Robot descriptions: `robot.toml` beside an MJCF model."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, PathLike, check_format, read_text, read_toml, validate
from ukemi_core.types import Array

SHIPPED = Path(__file__).parent / "robots"
DEFAULT_ROBOT = "bioloid_gp"


class Joint(Document):
    """One hinge and its servo. The joint's angle is `direction * (shaft angle from centre - zero)`."""

    name: str = Field(min_length=1)
    id: int = Field(ge=0, le=252)
    servo: str
    direction: Literal[1, -1] = 1
    zero: float = 0.0
    limits: tuple[float, float]
    """Lowest and highest goal [rad]."""
    max_speed: float = Field(default=8.0, gt=0)
    """Fastest change of the goal [rad/s]."""
    torque_limit: float = Field(default=1.0, gt=0, le=1)
    """Share of the servo's full output."""
    gain: float | None = Field(default=None, gt=0)
    """The servo's gain register: compliance slope on AX, P gain on others. None is the factory value."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.limits[0] >= self.limits[1]:
            raise ValueError("limits must be [lowest, highest]")
        return self


class Imu(Document):
    """An IMU on the servo bus, with its axes along those of the model's root body."""

    id: int = Field(default=200, ge=0, le=252)
    position_in_torso: tuple[float, float, float] = (0.0, 0.0, 0.0)


class Leg(Document):
    """The joints of one leg by role. Zero is straight; roll turns about forward, pitch about left."""

    hip_roll: str
    hip_pitch: str
    knee: str
    ankle_pitch: str
    ankle_roll: str

    @property
    def joints(self) -> tuple[str, ...]:
        """Joint names from hip to foot."""
        return self.hip_roll, self.hip_pitch, self.knee, self.ankle_pitch, self.ankle_roll


class Biped(Document):
    """What the gait needs to know of the legs. Lengths in metres."""

    thigh: float = Field(gt=0)
    shank: float = Field(gt=0)
    left: Leg
    right: Leg


class Waypoint(Document):
    """A named pose, reached at `time` [s]."""

    time: float = Field(ge=0)
    pose: str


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
    max_temperature: float = Field(default=65.0, gt=0)
    joints: tuple[Joint, ...] = Field(min_length=1, max_length=253)
    poses: dict[str, dict[str, float]]
    exercise: tuple[Waypoint, ...] = ()
    imu: Imu | None = None
    biped: Biped | None = None

    @property
    def joint_names(self) -> tuple[str, ...]:
        """Joint names, in the order that all arrays use."""
        return tuple(joint.name for joint in self.joints)

    @property
    def leg_joint_names(self) -> tuple[str, ...]:
        """The left leg's joints, then the right's; empty without legs."""
        return self.biped.left.joints + self.biped.right.joints if self.biped else ()

    def indices(self, names: Sequence[str]) -> list[int]:
        """Return where the named joints stand in arrays."""
        return [self.joint_names.index(name) for name in names]

    def pose(self, name: str) -> Array:
        """Return a named pose [rad], shape (joints,). Joints that it leaves out are at zero."""
        if name not in self.poses:
            raise unknown(f"pose of {self.name}", name, self.poses)
        return np.array([self.poses[name].get(joint, 0.0) for joint in self.joint_names])

    @model_validator(mode="after")
    def _check_joints(self) -> Self:
        ids = [joint.id for joint in self.joints] + ([self.imu.id] if self.imu else [])
        for kind, counts in (("name", Counter(self.joint_names)), ("ID", Counter(map(str, ids)))):
            value, count = counts.most_common(1)[0]
            if count > 1:
                raise ValueError(f"joints: the {kind} {value} is used {count} times")
        for key, names in {"biped": self.leg_joint_names, **{f"poses.{k}": v for k, v in self.poses.items()}}.items():
            if strangers := set(names) - set(self.joint_names):
                raise ValueError(f"{key}: there is no joint {min(strangers)!r}")
        return self

    @model_validator(mode="after")
    def _check_poses(self) -> Self:
        needed = {"rest", *(waypoint.pose for waypoint in self.exercise), *(["stand"] if self.biped else [])}
        if missing := needed - set(self.poses):
            raise ValueError(f"poses: the pose {min(missing)!r} is missing")
        for name in self.poses:
            for joint, angle in zip(self.joints, self.pose(name), strict=True):
                if not joint.limits[0] <= angle <= joint.limits[1]:
                    raise ValueError(f"poses.{name}: {joint.name} = {angle} rad is outside its limits {joint.limits}")
        return self


class Robot(RobotFile):
    """A robot file together with its model."""

    model_xml: str
    folder: Path | None = Field(default=None, exclude=True)
    """Where the model's meshes are looked up. A robot read back from a trial has none."""

    def check_made_for(self, name: str, joints: Sequence[str], what: str) -> None:
        """Refuse `what` (a policy, bias or log), made for robot `name` with `joints`, unless it fits this robot."""
        if name != self.name:
            raise InputError(
                f"{what} was made for the robot {name!r}, not {self.name!r}. "
                f"Choose that robot with --robot, or use one made for {self.name!r}."
            )
        if tuple(joints) != self.joint_names:
            raise InputError(
                f"{what} was made for another version of {name!r}, with the joints {', '.join(joints)}; this one has "
                f"{', '.join(self.joint_names)}. Choose the matching robot file with --robot."
            )


def load_robot(robot: Robot | PathLike = DEFAULT_ROBOT) -> Robot:
    """Load a shipped robot by name, or a user's from its `robot.toml` or the folder that holds it."""
    if isinstance(robot, Robot):
        return robot
    shipped = {file.parent.name: file for file in SHIPPED.glob("*/robot.toml")}
    path = shipped.get(str(robot), Path(robot))
    if not path.exists():
        raise unknown("robot", str(robot), [*shipped, "the path of a robot.toml"])
    if path.is_dir():
        path /= "robot.toml"
    content = read_toml(path)
    check_format(content, "robot", 1, path)
    description = validate(RobotFile, content, path)
    model = path.parent / description.model
    return Robot(**dict(description), model_xml=read_text(model), folder=model.parent.resolve())
