"""The tables of `robot.toml`, each checked on its own."""

from typing import Annotated, Literal, NamedTuple, Self, get_args

from pydantic import Field, model_validator

from ukemi_core.files import Document

MAIN_BUS = "main"
Role = Literal["hip_roll", "hip_pitch", "knee", "ankle_pitch", "ankle_roll"]
ROLES: tuple[Role, ...] = get_args(Role)


class Part(NamedTuple):
    """A device that should answer: a joint's servo or the IMU."""

    name: str
    id: int
    model: str
    bus: str

    def __str__(self) -> str:
        return f"{self.name} (ID {self.id})"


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
    """The damping of that PD control [N m s/rad]. None is the motor's own."""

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
    """An IMU on the servo bus. Unless a calibration says otherwise, its board is mounted as in ROBOTIS's robots."""

    id: int = Field(default=200, ge=0, le=252)
    board: Literal["CM-730", "CM-740", "OpenCR"] = "CM-730"
    bus: str = MAIN_BUS
    position_in_torso: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def part(self) -> Part:
        """The board, as a device that should answer."""
        return Part("the IMU", self.id, self.board, self.bus)


class BusSettings(Document):
    """One port and the supply of the devices on it [V]."""

    baud_rate: int = Field(default=1_000_000, gt=0)
    voltage: float = Field(gt=0)
    min_voltage: float = Field(default=0.0, ge=0)


class HipYaw(Document):
    """The joint that turns a leg about the vertical."""

    joint: str
    direction: Literal[1, -1] = 1
    """1 if a positive angle turns the toes to the left."""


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
    hip_yaw: HipYaw | None = None
    """At its angle in the pose `stand`, the toes point ahead. It is not among the `joints`."""

    @property
    def joints(self) -> tuple[str, ...]:
        """Joint names from hip to foot."""
        names = [getattr(self, role) for role in ROLES]
        return tuple(name for name in names if name is not None)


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
    """The spool's radius [m]."""
    stiffness: float = Field(ge=1, le=1e6)
    """The stiffness of the cord with its series spring [N/m]."""
    tension: tuple[float, float]
    """The tension at activation 0 and 1 [N]."""
    cap: float = Field(gt=0)
    """The servo must be unable to pull harder than this [N]."""

    @model_validator(mode="after")
    def _check_tension(self) -> Self:
        if not 0 < self.tension[0] < self.tension[1] < self.cap:
            raise ValueError("tension must be [lowest, highest], above 0 and below cap")
        return self


class CameraSettings(Document):
    """What watches a tendon rig. The markers are sites of the model, in the order of the camera's messages."""

    markers: tuple[str, ...] = Field(min_length=1, max_length=64)
    rate: float = Field(default=30.0, ge=5, le=1000)
    topic: str = Field(default="/camera/markers", min_length=1)
    tolerance: float = Field(default=0.012, gt=0)
    """How far a marker may be from where it should be before something is taken to be wrong [m]."""


class LeRobotSettings(Document):
    """How LeRobot knows the robot. Its joints have LeRobot's names, and their zeros in the middle of their ranges."""

    types: tuple[Annotated[str, Field(pattern=r"^[\w-]+$")], ...] = Field(min_length=1, max_length=16)
    """LeRobot's names for this kind of robot, under which it keeps calibrations and records data sets."""
    range_starts: dict[str, float] = {}
    """For a joint whose zero is elsewhere, such as a gripper, its angle at the start of its range [rad]."""
    early_zeros: dict[str, float] = {}
    """The joints' angles where LeRobot counted 0° before June 2025 [rad]. Those left out are 0."""
    early_reversed: tuple[str, ...] = ()
    """The joints that it then counted the other way."""


class Waypoint(Document):
    """A named pose, reached at `time` [s]."""

    time: float = Field(ge=0)
    pose: str
