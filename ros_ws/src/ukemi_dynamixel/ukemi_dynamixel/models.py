"""Device models and their data sheets, read from `tables/models.toml`."""

import math
from functools import cache

from ukemi_core.errors import InputError
from ukemi_core.files import Document, read_toml, validate
from ukemi_core.robot import Robot
from ukemi_dynamixel.table import TABLES, Table, load_table

IMU_MODEL = "CM-730"


class Compliance(Document):
    """The AX control law: nothing within `margin` ticks, then a step to the duty `punch`."""

    margin: int
    punch: float


class Motor(Document):
    """A servo's data sheet, at the output shaft and at the rated `voltage`. SI units unless named."""

    drive_train: str
    voltage: float
    stall_torque: float
    stall_current: float
    no_load_rpm: float
    armature: float
    gain: float
    """Factory value of the gain register."""
    tick: float
    """One step of the encoder [rad]."""
    max_duty: float = 1.0
    duty_per_radian: float = 0.0
    """For each unit of a P gain register. Servos with `compliance` have none."""
    compliance: Compliance | None = None

    @property
    def no_load_speed(self) -> float:
        """[rad/s]"""
        return self.no_load_rpm * math.pi / 30

    def duty_slope(self, gain: float | None) -> float:
        """Return the duty per radian of error for a value of the gain register."""
        gain = gain or self.gain
        if self.compliance is None:
            return self.duty_per_radian * gain
        ticks = 2 ** min(7, max(1, int(math.log2(gain))))  # The firmware rounds the slope down to a power of two.
        return (1 - self.compliance.punch) / (ticks * self.tick)


class Model(Document):
    """One kind of device. `defaults` holds the factory values that differ from its table's."""

    name: str
    number: int
    table: str | None = None
    defaults: dict[str, int] = {}
    motor: Motor | None = None


@cache
def models() -> dict[str, Model]:
    """Return all known models by name."""
    path = TABLES / "models.toml"
    return {name: validate(Model, {"name": name, **entry}, path) for name, entry in read_toml(path).items()}


def model_name(number: int) -> str:
    """Name the model that reports this number."""
    return next((model.name for model in models().values() if model.number == number), f"model number {number}")


def table_of(name: str) -> Table:
    """Return a model's control table, or refuse a model that cannot be driven."""
    model = models().get(name)
    if model is None or model.table is None:
        driven = [other.name for other in models().values() if other.table and other.motor]
        raise InputError(f"Ukemi cannot drive the servo {name!r} on a bus. It drives: {', '.join(driven)}.")
    return load_table(model.table)


def check_drivable(robot: Robot) -> None:
    """Refuse a robot with a servo that cannot be driven, before a port is opened for it."""
    for joint in robot.joints:
        table_of(joint.servo)
