"""Reading a file that lists a robot's servos. pypot's and LeRobot's are read here, and the others beside it."""

import math
import re
from pathlib import Path
from typing import Literal

from pydantic import Field

from ukemi_core import lerobot
from ukemi_core.errors import InputError
from ukemi_core.files import Document, PathLike, read_json, validate
from ukemi_core.robot import MAIN_BUS
from ukemi_dynamixel.models import models, servo_named, table_of
from ukemi_sim.robots.robotis import read_robotis
from ukemi_sim.robots.servo_list import read_servo_list
from ukemi_sim.robots.wiring import ServoEntry, Wiring

_READERS = {".toml": read_servo_list, ".robot": read_robotis}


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


def read_servos(path: PathLike, servo: str | None = None) -> Wiring:
    """Read a file that lists servos.

    Args:
        path: Ukemi's own list (`.toml`), ROBOTIS's (`.robot`), or in JSON a pypot configuration or a LeRobot
            calibration.
        servo: The servos' model, which gives the size of a LeRobot file's ticks. By default a turn has 4096.

    Returns:
        The servos, and notes of what was assumed.

    Raises:
        InputError: The file cannot be read, or is of none of these kinds.
    """
    path = Path(path)
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    try:
        content = read_json(path)
    except InputError as error:
        hint = "" if path.suffix.lower() == ".json" else " Only a .toml or a .robot is read as something else."
        raise InputError(f"{error}{hint}") from None
    if isinstance(content.get("motors"), dict):
        return _from_pypot(validate(_Pypot, content, path), path)
    centre = lerobot.CENTRE
    tick = lerobot.TICK
    if servo in models():
        centre = table_of(servo).centre
        tick = table_of(servo)["position"].unit
    if lerobot.is_early_calibration(content):
        return _from_early_lerobot(lerobot.parse_early(content, path), path, centre, tick)
    if lerobot.is_calibration(content):
        return _from_lerobot(lerobot.parse_motors(content, path), centre, tick)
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


def _from_lerobot(motors: dict[str, lerobot.MotorCalibration], centre: float, tick: float) -> Wiring:
    """LeRobot stores the homing offset and a Dynamixel's drive mode in the servo, so the range is in reported ticks."""
    servos = []
    for name, motor in motors.items():
        joint = motor.joint(None, centre, tick)
        servos.append(ServoEntry(name, motor.id, None, motor.direction, joint.zero, joint.limits, is_centred=True))
    notes = [
        "Zero is the middle of each range, as in LeRobot. It holds while the servos keep LeRobot's homing offsets."
    ]
    if turned := [one.name for one in servos if one.direction < 0]:
        notes.append(f"Reversed: {', '.join(turned)}. If a servo's own drive_mode is 1 too, set its direction to 1.")
    return Wiring(servos, notes=notes)


def _from_early_lerobot(calibration: lerobot.EarlyCalibration, path: Path, centre: float, tick: float) -> Wiring:
    """There the angle is direction times the ticks, plus the offset, and the IDs count from 1."""
    servos = []
    rows = zip(calibration.motor_names, calibration.drive_mode, calibration.homing_offset, strict=True)
    for device, (name, drive_mode, offset) in enumerate(rows, 1):
        direction = -1 if drive_mode else 1
        zero = math.remainder((-direction * offset - centre) * tick, math.tau)
        servos.append(ServoEntry(name, device, None, direction, zero))
    return Wiring(servos, notes=[f"{path} has no IDs, so they count from 1 in its order."])
