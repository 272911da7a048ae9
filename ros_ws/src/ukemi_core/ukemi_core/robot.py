"""Robot descriptions: `robot.toml` beside an MJCF model."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from ukemi_core.calibration import Calibration
from ukemi_core.errors import InputError, unknown
from ukemi_core.files import Document, PathLike, check_format, explained, read_text, read_toml, validate
from ukemi_core.types import Array

SHIPPED = Path(__file__).parent / "robots"
DEFAULT_ROBOT = "bioloid_gp"
UNCHECKED = "unchecked"
"""As the context of a validation, it leaves `RobotFile.conflicts` to the caller."""
MAIN_BUS = "main"
LIBRARY = "fall.json"
"""A library of this name beside a robot file guards the robot, unless the file names another."""


class Joint(Document):
    """One hinge and its servo. The joint's angle is `direction * (shaft angle from centre - zero)`."""

    name: str = Field(min_length=1)
    id: int = Field(ge=0, le=252)
    servo: str
    bus: str = MAIN_BUS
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
    stiffness: float | None = Field(default=None, gt=0)
    """Asks for PD control [N m/rad], in place of `gain`."""
    damping: float | None = Field(default=None, ge=0)
    """[N m s/rad]. None is the motor's own."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.limits[0] >= self.limits[1]:
            raise ValueError("limits must be [lowest, highest]")
        if self.stiffness is None and self.damping is not None:
            raise ValueError("damping needs a stiffness")
        if self.stiffness and self.gain:
            raise ValueError("give either gain or stiffness, not both")
        return self


class Imu(Document):
    """An IMU on the servo bus, with its axes along those of the model's root body."""

    id: int = Field(default=200, ge=0, le=252)
    board: Literal["CM-730", "OpenCR"] = "CM-730"
    bus: str = MAIN_BUS
    position_in_torso: tuple[float, float, float] = (0.0, 0.0, 0.0)


class BusSettings(Document):
    """One port and the supply of the devices on it [V]."""

    baud_rate: int = Field(default=1_000_000, gt=0)
    voltage: float = Field(gt=0)
    min_voltage: float = Field(default=0.0, ge=0)


class Part(NamedTuple):
    """A device that should answer: a joint's servo or the IMU."""

    name: str
    id: int
    model: str
    bus: str

    def __str__(self) -> str:
        return f"{self.name} (ID {self.id})"


Role = Literal["hip_roll", "hip_pitch", "knee", "ankle_pitch", "ankle_roll"]
ROLES: tuple[Role, ...] = get_args(Role)


class Leg(Document):
    """The joints of one leg by role. Unless it says otherwise: zero is straight, roll about x and pitch about y."""

    hip_roll: str
    hip_pitch: str
    knee: str
    ankle_pitch: str
    ankle_roll: str | None = None
    reversed: tuple[Role, ...] = ()
    """Those that turn the other way."""
    straight: dict[Role, float] = {}
    """Their angles when the leg is straight and the sole level [rad]."""

    @property
    def joints(self) -> tuple[str, ...]:
        """Joint names from hip to foot."""
        return tuple(name for role in ROLES if (name := getattr(self, role)) is not None)


class Biped(Document):
    """What the gait needs to know of the legs. Lengths in metres."""

    thigh: float = Field(gt=0)
    shank: float = Field(gt=0)
    left: Leg
    right: Leg


class Contact(Document):
    """A node of the contact graph: a place on which the robot may land."""

    on: dict[str, tuple[float, float, float]] = Field(min_length=1, max_length=8)
    """A point [m] in each of the model's bodies that touch down together."""
    next: tuple[str, ...] = ()
    """The contacts that may follow this one."""


class Falling(Document):
    """What planning a fall needs to know, and the file of the library that guards the robot."""

    library: str | None = None
    head_in_torso: tuple[float, float, float]
    contacts: dict[str, Contact] = Field(min_length=1, max_length=32)

    @model_validator(mode="after")
    def _check_graph(self) -> Self:
        for name, contact in self.contacts.items():
            if strangers := set(contact.next) - set(self.contacts):
                raise ValueError(f"contacts.{name}: there is no contact {min(strangers)!r}")
        return self


class Tendon(Document):
    """The cord on a joint that is a spool. A positive angle winds it in; at zero it is just taut on the relaxed rig."""

    radius: float = Field(ge=0.001, le=0.2)
    """Of the spool [m]."""
    stiffness: float = Field(ge=1, le=1e6)
    """Of the cord with its series spring [N/m]."""
    tension: tuple[float, float]
    """At activation 0 and 1 [N]."""
    cap: float = Field(gt=0)
    """The servo must be unable to pull harder than this [N]."""

    @model_validator(mode="after")
    def _check_tension(self) -> Self:
        if not 0 < self.tension[0] < self.tension[1] < self.cap:
            raise ValueError("tension must be [lowest, highest], above 0 and below cap")
        return self


class Camera(Document):
    """What watches a tendon rig. The markers are sites of the model, in the order of the camera's messages."""

    markers: tuple[str, ...] = Field(min_length=1, max_length=64)
    rate: float = Field(default=30.0, ge=5, le=1000)
    topic: str = Field(default="/camera/markers", min_length=1)
    tolerance: float = Field(default=0.012, gt=0)
    """How far a marker may be from where it should be before something is taken to be wrong [m]."""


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
    buses: dict[str, BusSettings] = Field(default={}, max_length=8)
    """Those beyond the main one, which the three keys above describe."""
    max_temperature: float = Field(default=65.0, gt=0)
    joints: tuple[Joint, ...] = Field(min_length=1, max_length=253)
    poses: dict[str, dict[str, float]]
    exercise: tuple[Waypoint, ...] = ()
    imu: Imu | None = None
    biped: Biped | None = None
    fall: Falling | None = None
    tendons: dict[str, Tendon] = {}
    """By the name of the spool's joint, which is also that of a spatial tendon in the model."""
    camera: Camera | None = None
    policies: dict[str, str] = {}
    """For some tasks, the file of the untuned policy."""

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
    def parts(self) -> tuple[Part, ...]:
        """The joints' servos, then the IMU."""
        imu = [Part("the IMU", self.imu.id, self.imu.board, self.imu.bus)] if self.imu else []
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
        for key, names in {"biped": self.leg_joint_names, **{f"poses.{k}": v for k, v in self.poses.items()}}.items():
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
                yield "joints", f"the ID {device}{f' on {bus}' * bool(self.buses)} is used {count} times, by {users}"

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
        if info.context != UNCHECKED and (conflict := next(self.conflicts(), None)):
            raise ValueError(": ".join(conflict))
        return self


class Robot(RobotFile):
    """A robot file together with its model."""

    model_xml: str
    folder: Path | None = Field(default=None, exclude=True)
    """Where the model's meshes are looked up. A robot read back from a trial has none."""
    guard: Path | None = Field(default=None, exclude=True)
    """The library of falls that guards it: its file's `fall.library`, unless another was chosen."""
    calibration: Calibration | None = None
    """Of one copy of the robot. `connect` adds it, and trials carry it."""

    @property
    def calibrated_joints(self) -> tuple[Joint, ...]:
        """The joints with the calibration's zeros and directions, and within its limits as well as their own."""
        found = self.calibration.joints if self.calibration else {}

        def calibrated(joint: Joint) -> Joint:
            own = found[joint.name]
            lowest, highest = own.limits or joint.limits
            limits = max(lowest, joint.limits[0]), min(highest, joint.limits[1])
            if limits[0] >= limits[1]:
                raise InputError(f"The calibrated range of {joint.name} lies outside its limits. Calibrate it again.")
            return joint.model_copy(update={"zero": own.zero, "direction": own.direction, "limits": limits})

        return tuple(calibrated(joint) if joint.name in found else joint for joint in self.joints)

    def tendon_values(self, key: str) -> Array:
        """Return a key of every tendon as the robot file gives it, shape (joints,) or (joints, 2)."""
        return np.array([getattr(self.tendons[name], key) for name in self.joint_names])

    @property
    def digest(self) -> str:
        """A fingerprint of the whole description, to tell whether two computers have the same one."""
        return hashlib.sha256(self.model_dump_json(exclude={"calibration"}).encode()).hexdigest()[:16]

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


def plain_name(name: str) -> str:
    """Return what matters of a name in another program's file: its letters and numbers, without case."""
    return ".".join(
        "".join(filter(str.isalnum, part)).casefold()
        for part in re.split(r"(?<=\d)[\W_]+(?=\d)", unicodedata.normalize("NFKC", name))
    )


def robot_path(robot: PathLike) -> Path:
    """Return the file of a shipped robot's name, or of a user's `robot.toml` or the folder that holds it."""
    shipped = {file.parent.name: file for file in SHIPPED.glob("*/robot.toml")}
    path = shipped.get(str(robot), Path(robot))
    with explained("read", path):
        if not path.exists():
            raise unknown("robot", str(robot), [*shipped, "the path of a robot.toml"])
    if path.suffix.lower() in (".urdf", ".xml", ".xacro"):
        raise InputError(f"{path} is a model, and no robot file. Make one from it with `ukemi robot new`.")
    return path / "robot.toml" if path.is_dir() else path


def with_model(description: RobotFile, path: Path) -> Robot:
    """Complete the content of the robot file at `path` with the files that it names."""
    model = path.parent / description.model
    library = description.fall and (
        description.fall.library or (LIBRARY if (path.parent / LIBRARY).is_file() else None)
    )
    guard = (path.parent / library).resolve() if library else None
    files = {"model_xml": read_text(model), "folder": model.parent.resolve(), "guard": guard}
    return Robot.model_validate(dict(description) | files, context=UNCHECKED)


def load_robot(robot: Robot | PathLike = DEFAULT_ROBOT) -> Robot:
    """Load a shipped robot by name, or a user's from its `robot.toml` or the folder that holds it."""
    if isinstance(robot, Robot):
        return robot
    content = read_toml(path := robot_path(robot))
    check_format(content, "robot", 1, path)
    return with_model(validate(RobotFile, content, path), path)
