"""Pendulum logs in the JSON format of Rhoban's BAM (Duclusaud et al., "Extended Friction Models for the Physics
Simulation of Servo Actuators")."""

from pathlib import Path

import numpy as np
from pydantic import AliasChoices, ConfigDict, Field

from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_json, validate
from ukemi_core.robot import Robot, load_robot
from ukemi_core.trial import Header, Trial
from ukemi_dynamixel.models import servo_named

_LONGEST_LOG = 3600.0
_MOST_TURNS = 4
_STEEL_DENSITY = 7850.0  # kg/m³

_MODEL = """<mujoco model="pendulum">
  <compiler angle="radian"/>
  <worldbody>
    <body name="arm" pos="0 0 {height}">
      <joint name="swing" axis="0 1 0"/>
      <inertial pos="0 0 {centre}" mass="{mass}" diaginertia="{inertia} {inertia} {inertia}"/>
      <geom type="capsule" size="0.004" fromto="0 0 0 0 0 {tip}"/>
      <geom type="sphere" size="0.015" pos="0 0 {tip}"/>
    </body>
  </worldbody>
</mujoco>
"""


class Bench(Document):
    """One set-up of the pendulum: a `mass` [kg] at `length` [m] on a uniform arm, and the servo's settings."""

    servo: str = Field(min_length=1, max_length=100)
    mass: float = Field(ge=0, le=100)
    arm_mass: float = Field(ge=0, le=100)
    length: float = Field(gt=0, le=3)
    gain: float = Field(gt=0)
    voltage: float = Field(gt=0, le=60)

    def robot(self) -> Robot:
        """Return the robot `pendulum`, rebuilt as this bench."""
        mass = max(self.mass + self.arm_mass, 1e-6)
        centre = (self.mass + self.arm_mass / 2) * self.length / mass
        # The log gives no shape, but no weight is a point, and a steel ball is about as compact as one gets.
        radius = (self.mass / _STEEL_DENSITY * 3 / (4 * np.pi)) ** (1 / 3)
        about_axis = (self.mass + self.arm_mass / 3) * self.length**2 + 0.4 * self.mass * radius**2
        inertia = max(about_axis - mass * centre**2, 1e-10)
        model = _MODEL.format(height=self.length + 0.08, centre=-centre, mass=mass, inertia=inertia, tip=-self.length)
        pendulum = load_robot("pendulum")
        joint = pendulum.joints[0].model_copy(update={"servo": self.servo, "gain": self.gain})
        changes = {"joints": (joint,), "voltage": self.voltage, "min_voltage": 0.0, "model_xml": model, "bench": self}
        return BenchRobot.model_validate(dict(pendulum) | changes)

    def __str__(self) -> str:
        return f"{self.servo}, {self.mass:g} kg at {self.length:g} m, gain {self.gain:g}, {self.voltage:g} V"


class BenchRobot(Robot):
    """A pendulum that was built from a log's header."""

    bench: Bench


class _Entry(Document):
    model_config = ConfigDict(extra="ignore")

    timestamp: float
    position: float
    goal_position: float
    speed: float = 0.0
    torque_enable: float = 1.0  # BAM's resampled logs hold fractions.


class _Log(Document):
    model_config = ConfigDict(extra="ignore")

    motor: str
    mass: float
    arm_mass: float = Field(default=0.0, validation_alias=AliasChoices("arm_mass", "arm-mass"))
    length: float
    kp: float
    vin: float
    entries: list[_Entry]


def load_bam(path: PathLike) -> Trial:
    """Read a raw or resampled BAM log. The supply is the header's `vin`: the entries' own vary in unit."""
    content = read_json(path)
    if "entries" not in content:
        found = f"it is a {content['format']}" if "format" in content else "it has no `entries`"
        raise InputError(f"{path} is not a log: {found}. Name a trial, a bag, a CSV file or a BAM file.")
    log = validate(_Log, content, path)
    header = log.model_dump(include={"mass", "arm_mass", "length"})
    bench = validate(Bench, header | {"servo": servo_named(log.motor), "gain": log.kp, "voltage": log.vin}, path)
    rows = np.array([[e.timestamp, e.position, e.speed, e.goal_position, e.torque_enable] for e in log.entries])
    if len(rows) < 2 or rows[0, 0] == rows[-1, 0]:
        raise InputError(f"{path} is empty: it has fewer than two samples. Record the run again.")
    steps = np.diff(rows[:, 0])
    if (steps < 0).any():
        raise InputError(f"{path}: time runs backwards at entry {(steps < 0).argmax() + 1}. Keep one run in a file.")
    time, position, speed, goal, enabled = rows[np.append(True, steps > 0)].T
    if time[-1] - time[0] > _LONGEST_LOG:
        raise InputError(f"{path} lasts longer than the limit of {_LONGEST_LOG:g} s. Is `timestamp` in seconds?")
    if np.abs([position, goal]).max() > _MOST_TURNS * 2 * np.pi:
        raise InputError(f"{path} has angles of more than {_MOST_TURNS} turns. They must be in radians.")
    return Trial(
        path=Path(path),
        header=Header(robot=bench.robot()),
        time=time - time[0],
        position=position[:, None],
        velocity=speed[:, None],
        age=np.zeros((len(time), 1)),
        goal=goal[:, None],
        torque_enabled=enabled > 0.5,
        voltage=bench.voltage,
    )
