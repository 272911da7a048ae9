"""What pypot's configurations and LeRobot's calibrations say of a robot's servos."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_json, validate
from ukemi_core.robot import MAIN_BUS, Imu
from ukemi_dynamixel.models import models, servo_named, table_of


@dataclass(frozen=True)
class ServoEntry:
    """The keys of a joint, as far as they are known. Angles are in radians."""

    name: str
    id: int
    servo: str | None = None
    direction: int = 1
    zero: float = 0.0
    limits: tuple[float, float] | None = None
    bus: str = MAIN_BUS


@dataclass
class Wiring:
    """Servos, the rates of their buses where known, and an IMU that answered."""

    servos: list[ServoEntry]
    baud_rates: dict[str, int] = field(default_factory=dict)
    imu: Imu | None = None
    notes: list[str] = field(default_factory=list)


class _Motor(Document, extra="ignore"):
    id: int = Field(ge=0, le=252)
    type: str
    orientation: Literal["direct", "indirect"] = "direct"
    offset: float = 0.0
    angle_limit: tuple[float, float] | None = None
    wheel_mode: bool = False


class _Controller(Document, extra="ignore"):
    attached_motors: list[str]
    protocol: Literal[1, 2] = 1
    baudrate: int | None = Field(default=None, gt=0)


class _Pypot(Document, extra="ignore"):
    motors: dict[str, _Motor] = Field(min_length=1, max_length=253)
    motorgroups: dict[str, list[str]] = Field(default={}, max_length=1000)
    controllers: dict[str, _Controller] = Field(default={}, max_length=9)


class _Calibrated(Document, extra="ignore"):
    id: int = Field(ge=0, le=252)
    drive_mode: int = Field(ge=0, le=1)
    homing_offset: int
    range_min: int
    range_max: int


class _LeRobot(Document):
    motors: dict[str, _Calibrated] = Field(min_length=1, max_length=253)


class _EarlyLeRobot(Document, extra="ignore"):
    motor_names: list[str] = Field(min_length=1, max_length=252)
    homing_offset: list[int]
    drive_mode: list[Literal[0, 1]]


def read_servos(path: PathLike, servo: str | None = None) -> Wiring:
    """Read the servos in a pypot configuration or a LeRobot calibration.

    Args:
        path: The JSON file.
        servo: The servos' model, which gives the size of a LeRobot file's ticks. By default a turn has 4096.

    Returns:
        The servos, and notes of what was assumed.

    Raises:
        InputError: The file cannot be read, or is of neither kind.
    """
    content = read_json(path)
    if isinstance(content.get("motors"), dict):
        return _from_pypot(validate(_Pypot, content, path), Path(path))
    centre = 2048.0
    tick = math.tau / 4096
    if servo in models():
        centre = table_of(servo).centre
        tick = table_of(servo)["position"].unit
    if "motor_names" in content:
        return _from_early_lerobot(validate(_EarlyLeRobot, content, path), Path(path), centre, tick)
    if any(isinstance(entry, dict) and "homing_offset" in entry for entry in content.values()):
        return _from_lerobot(validate(_LeRobot, {"motors": content}, path), Path(path), centre, tick)
    raise InputError(f"{path} is no pypot configuration (with `motors`) or LeRobot calibration (with `homing_offset`).")


def _from_pypot(config: _Pypot, path: Path) -> Wiring:
    """pypot's angle is direction times the shaft's, less the offset. Its limits are the shaft's."""
    wiring = Wiring([])
    attached = dict[str, tuple[str, int]]()
    for index, (name, controller) in enumerate(config.controllers.items()):
        bus = re.sub(r"\W+", "_", name.removesuffix("_controller"), flags=re.ASCII).strip("_")
        bus = MAIN_BUS if not index else bus if bus.isidentifier() and bus != MAIN_BUS else f"bus_{index + 1}"
        attached |= dict.fromkeys(_members(config, controller.attached_motors, path), (bus, controller.protocol))
        wiring.baud_rates |= {bus: controller.baudrate} if controller.baudrate else {}
    left_out = []
    for name, motor in sorted(config.motors.items(), key=lambda entry: entry[1].id):
        if motor.wheel_mode or (config.controllers and name not in attached):
            left_out.append(name)
            continue
        (bus, protocol) = attached.get(name, (MAIN_BUS, 1))
        direction = 1 if motor.orientation == "direct" else -1
        lowest, highest = sorted(
            math.radians(direction * angle - motor.offset) for angle in motor.angle_limit or (0, 0)
        )
        limits = (lowest, highest) if lowest < highest else None
        zero = math.radians(direction * motor.offset)
        wiring.servos.append(
            ServoEntry(name, motor.id, servo_named(motor.type, protocol), direction, zero, limits, bus)
        )
    if left_out:
        wiring.notes.append(f"Left out, as wheels or on no controller: {', '.join(left_out)}.")
    if not wiring.servos:
        raise InputError(f"{path} has no motor that is a joint on a controller.")
    return wiring


def _members(config: _Pypot, names: list[str], path: Path) -> set[str]:
    """Return the motors in some groups, which may hold groups."""
    seen: set[str] = set()
    pending = list(names)
    while pending:
        if (name := pending.pop()) not in config.motors and name not in config.motorgroups:
            raise InputError(f"{path} cannot be used. controllers: {name!r} is neither a motor nor a group of them.")
        pending += config.motorgroups.get(name, []) if name not in seen else []
        seen.add(name)
    return seen & set(config.motors)


def _from_lerobot(calibration: _LeRobot, path: Path, centre: float, tick: float) -> Wiring:
    """LeRobot stores the homing offset and a Dynamixel's drive mode in the servo, so the range is in reported ticks."""
    servos = []
    for name, motor in calibration.motors.items():
        if motor.range_min >= motor.range_max:
            raise InputError(f"{path} cannot be used. {name}: range_min must be below range_max. Calibrate it again.")
        zero = (motor.range_min + motor.range_max) / 2 - centre
        half = (motor.range_max - motor.range_min) / 2 * tick
        servos.append(ServoEntry(name, motor.id, None, 1 - 2 * motor.drive_mode, zero * tick, (-half, half)))
    notes = [
        "Zero is the middle of each range, as in LeRobot. It holds while the servos keep LeRobot's homing offsets."
    ]
    if turned := [one.name for one in servos if one.direction < 0]:
        notes.append(f"Reversed: {', '.join(turned)}. If a servo's own drive_mode is 1 too, set its direction to 1.")
    return Wiring(servos, notes=notes)


def _from_early_lerobot(calibration: _EarlyLeRobot, path: Path, centre: float, tick: float) -> Wiring:
    """There the angle is direction times the ticks, plus the offset, and the IDs count from 1."""
    rows: Any = calibration.motor_names, calibration.drive_mode, calibration.homing_offset
    if len({len(row) for row in rows}) > 1:
        raise InputError(f"{path} cannot be used. motor_names, drive_mode and homing_offset must be equally long.")
    servos = [
        ServoEntry(
            name, device, None, 1 - 2 * mode, math.remainder(((2 * mode - 1) * offset - centre) * tick, math.tau)
        )
        for device, (name, mode, offset) in enumerate(zip(*rows, strict=True), 1)
    ]
    return Wiring(servos, notes=[f"{path} has no IDs, so they count from 1 in its order."])
